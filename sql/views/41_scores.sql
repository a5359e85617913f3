-- Each method's hourly numbers, whether or not they raised an alarm.
create or replace view scores as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    score.method,               -- The detector.
    score.time,                 -- The start of the hour scored.
    score.observed,             -- The balance in L/s; for night_flow, the night's minimum.
    score.expected,             -- What the method expected, in L/s.
    score.threshold,            -- The flow in L/s above which the hour counts towards an alarm.
    (array['normal', 'anomaly', 'alarm'])[score.level + 1] as level,  -- normal, anomaly or alarm.
    score.band_top,             -- The top of the method's normal band, in L/s.
    score.model_id,             -- The row of models that scored it.
    score.run_id                -- The row of job_runs that scored it.
from store.score
join store.district on district.id = score.district_id
join store.site on site.id = district.site_id;
