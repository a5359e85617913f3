-- Every model that was fitted.
create or replace view models as
select
    model.id,                   -- What scores and alarms name as their model_id.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    model.method,               -- The detector.
    rank() over (partition by site.name, district.name, model.method order by model.trained_until)
        as version,             -- 1 for this district's first model of this method.
    model.trained_until,        -- It saw nothing from this time on, and scores the week that follows.
    model.description,          -- What it learned, in words; for EPR, its formulas.
    model.cod,                  -- For EPR, the coefficient of determination on its training weeks.
    model.parameters,           -- All that it learned.
    model.run_id,               -- The row of job_runs that fitted it.
    model.learned_from,         -- It was fitted on the district's readings from this time to trained_until. Null for an older release's.
    model.trained_model_id,     -- The row of trained_models that it also rests on, if any.
    trained.scenario_ids        -- The rows of scenarios that this learned from.
from store.model
join store.district on district.id = model.district_id
join store.site on site.id = district.site_id
left join store.trained_model trained on trained.id = model.trained_model_id;
