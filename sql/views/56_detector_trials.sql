-- How small a burst each detector would catch, from each night's trial on a simulated copy of the site.
create or replace view detector_trials as
select
    site.name as site,          -- The measured site's name.
    district.name as district,  -- The district's name.
    trial.day,                  -- Of the trial.
    trial.method,               -- The detector.
    trial.smallest_lps,         -- From this flow up, it caught most bursts of each size within a day. Null if at none.
    trial.bursts,               -- How many it was tried on.
    trial.caught,               -- How many of them it called within a day.
    trial.median_delay_h,       -- From the onset to the call, of those caught.
    trial.false_per_month,      -- Its calls with no burst. A detector that cries wolf catches small bursts by luck.
    trial.day = max(trial.day) over (partition by trial.district_id) as latest,  -- Whether this is the last trial.
    trial.scenario_id,          -- The row of scenarios. Null once that is pruned.
    trial.run_id                -- The row of job_runs.
from store.trial
join store.district on district.id = trial.district_id
join store.site on site.id = district.site_id;
