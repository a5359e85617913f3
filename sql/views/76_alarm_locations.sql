-- The likeliest pipes for each alarm, each time that it was located. A try with no readings is one row with no pipe.
create or replace view alarm_locations as
select
    location.alarm_id,          -- The row of alarms.
    location.method,            -- The locator.
    location.located_at,        -- It saw only readings before this time.
    pipe.rank,                  -- 1 for the likeliest pipe.
    pipe.pipe,                  -- Its ID in the network.
    pipe.x,                     -- Of the pipe's middle, in the map's units.
    pipe.y,                     -- Of the pipe's middle, in the map's units.
    pipe.flow_lps,              -- The burst's flow, if it is on this pipe.
    pipe.probability,           -- That it is on this pipe, given that there is a burst.
    site.name as site,          -- The site's name.
    location.located_at = max(location.located_at) over (partition by location.alarm_id, location.method)
        as latest,              -- Whether this is the method's last word on the alarm so far.
    location.doubt,             -- Why the sensors cannot tell, if so.
    network.version as network_version,  -- The version of the network that was used.
    location.model_ids,         -- The rows of location_models that were used.
    location.run_id             -- The row of job_runs that located it.
from store.location
join store.alarm on alarm.id = location.alarm_id and alarm.run_id = location.alarm_run_id
join store.site on site.id = alarm.site_id
join store.network on network.id = location.network_id
left join store.located_pipe pipe on pipe.location_id = location.id
where alarm.verdict is not null
    or (not alarm.withdrawn and alarm.part_of is null and not exists (select from store.duplicate where duplicate.alarm_id = alarm.id));
