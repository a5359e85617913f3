-- The leaks that the tracker follows or has followed. Each is one row of alarms.
create or replace view leaks as
select
    leak.alarm_id,              -- The row of alarms.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district that its pipe lies in, if any.
    leak.onset_at,              -- When it seems to have begun. For a leak that grew, this is rough.
    leak.stopped_at,            -- When it seems to have been repaired. Null while it runs.
    leak.sudden,                -- Whether it began as a burst, and not by growing from nothing.
    leak.pipe,                  -- The pipe at the middle of the best search.
    leak.x,                     -- Of that pipe's middle, in the map's units.
    leak.y,                     -- Of that pipe's middle, in the map's units.
    leak.probability,           -- That it is within the site's search radius of that pipe.
    leak.flow_lps,              -- Its flow at the last review, or when it stopped.
    leak.growth_lps_a_day,      -- How fast that was rising.
    leak.evidence,              -- The natural logarithm of the odds on it, against there being no such leak.
    successor.alarm_id as merged_into,  -- The alarm whose leak it turned out to be part of.
    leak.reviewed_at,           -- All this is from the readings before then.
    leak.run_id                 -- The row of job_runs that last wrote it.
from store.leak
join store.site on site.id = leak.site_id
left join store.district on district.id = leak.district_id
left join store.leak successor on (successor.site_id, successor.number) = (leak.site_id, leak.merged_into);
