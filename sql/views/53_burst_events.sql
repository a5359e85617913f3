-- Bursts that are known to be real: the alarms that an operator confirmed, and those of simulated sites' scenarios.
create or replace view burst_events as
select
    site,                    -- The site's name.
    district,                -- The district's name.
    onset_at as started_at,  -- When it began.
    stopped_at as ended_at,  -- When it stopped. Null while it runs.
    flow_lps,                -- Its flow; of a leak that grew, once it had grown.
    lost_m3,                 -- The water that it lost.
    'confirmed' as source,   -- How it is known: confirmed or simulated.
    id as alarm_id,          -- The row of alarms, if confirmed.
    null::int as scenario_id,    -- The row of scenarios, if simulated.
    null::int as burst,          -- Its number in the scenario.
    found.pipe,                  -- The pipe that broke, if that is known.
    null::text as node,          -- The end of that pipe at which the water leaves, if simulated. So with the crack and its growth.
    found.x,                     -- Of that node, or of the place that the crew found.
    found.y,                     -- Of that node, or of the place that the crew found.
    null::float8 as grow_days,   -- How long it takes to reach its full size; 0 if sudden.
    null::text as crack,         -- longitudinal, spiral or circumferential.
    null::float8 as crack_mm,    -- The crack's length.
    null::float8 as area_mm2,    -- Its area under no pressure.
    null::float8 as slope_mm2_per_m,  -- The area that it gains for each metre of pressure.
    found.place,             -- The address that the crew gave.
    found.repaired_at,       -- When the crew repaired it.
    found.named_pipe,        -- The pipe of the last dispatch, or else the likeliest, when the true one was recorded.
    found.error_m as location_error_m  -- Between the middles of the two pipes, along the mains.
from alarms
left join store.handling found on found.alarm_id = alarms.id
where status = 'confirmed'
union all
select
    site.name, district, started_at, ended_at, flow_lps, lost_m3, 'simulated', null,
    scenario_id, burst, pipe, node, x, y, grow_days, crack, crack_mm, area_mm2, slope_mm2_per_m, null, null, null, null
from store.scenario_burst
join store.scenario on scenario.id = scenario_id
join store.site on site.id = scenario.site_id;
