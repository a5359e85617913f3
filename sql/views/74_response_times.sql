-- How long each confirmed burst ran, in the IWA's three parts: awareness, location and repair.
create or replace view response_times as
select
    alarms.id as alarm_id,  -- The row of alarms.
    site,                   -- The site's name.
    district,               -- The district's name.
    onset_at,               -- When it seems to have begun.
    raised_at,              -- When the alarm was raised.
    found.found_at,         -- When the crew found it, if that was recorded.
    ends.repaired_at,       -- As recorded, or else when the flow shows that it stopped.
    extract(epoch from raised_at - onset_at)::float / 3600 as awareness_h,          -- From the onset to the alarm.
    extract(epoch from found_at - least(raised_at, found_at))::float / 3600 as location_h,  -- From the alarm until it was found.
    extract(epoch from case when ends.repaired_at < found_at then '0' else ends.repaired_at - found_at end)::float / 3600
        as repair_h,        -- From then to the repair.
    extract(epoch from ends.repaired_at - onset_at)::float / 3600 as run_h,         -- From the onset to the repair.
    found.error_m as location_error_m,  -- Between the pipe that was named and the true one, along the mains.
    flow_lps,               -- Its flow. A repair saves 86.4 m3 a day for each L/s.
    lost_m3,                -- The water that it lost.
    case when ended_at is null then 0 else 86.4 * (flow_lps - coalesce(repair.left_lps, 0)) end
        as saved_m3_a_day   -- The flow that has stopped: none while the alarm runs, and not what a repair has left.
from alarms
left join store.handling found on found.alarm_id = alarms.id
left join (select site, alarm_id as id, left_lps from repair_checks where outstanding offset 0) repair using (site, id)
cross join lateral (select coalesce(found.repaired_at, stopped_at) as repaired_at) ends
where status = 'confirmed';
