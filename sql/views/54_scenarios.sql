-- How each simulated site was made.
create or replace view scenarios as
select
    scenario.id,                 -- Changes when the scenario is simulated again.
    site.name as site,           -- The simulated site that holds its readings.
    tested.name as tested_site,  -- The site that the nightly trial made it for. Such scenarios are pruned.
    scenario.seed,               -- With the same inputs, it gives the same series.
    scenario.parameters,         -- Every key of the scenario file, with the defaults filled in.
    job_run.started_at as made_at,  -- When it was simulated.
    scenario.run_id              -- The row of job_runs that made it.
from store.scenario
join store.site on site.id = scenario.site_id
join store.job_run on job_run.id = scenario.run_id
left join store.site tested on tested.id = scenario.tested_site_id;
