-- The Pareto front of each of MCS-EPR's searches: the formulas with the best CoD for their numbers of inputs and terms.
create or replace view epr_fronts as
select
    model.id as model_id,       -- The row of models that made the search.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    model.method,               -- epr or epr_published.
    model.trained_until,        -- When it searched.
    days,                       -- working days or weekends.
    front.formula,              -- Its coefficients differ from week to week.
    front.cod,                  -- Its coefficient of determination on the training weeks.
    front.inputs,               -- How many it uses. Each appearance counts.
    front.terms,                -- How many it adds up.
    front.formula = model.parameters #>> array[days, 'formula'] as chosen  -- Whether the model uses it.
from store.model
join store.district on district.id = model.district_id
join store.site on site.id = district.site_id
cross join unnest(array['working days', 'weekends']) as days
cross join jsonb_to_recordset(model.parameters #> array[days, 'formulas']) as front (formula text, cod float, inputs int, terms int)
where model.method in ('epr', 'epr_published');
