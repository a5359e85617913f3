-- The high-rate pressure traces that are loaded: one row for each unbroken run of a logger.
create or replace view traces as
select
    trace.id,                   -- What trace_readings calls trace_id.
    site.name as site,          -- The site's name.
    sensor.name as sensor,      -- The logger's name.
    sensor.element as node,     -- Where it is. A trace with no node is not examined.
    trace.kind,                 -- pressure or head.
    trace.started_at,           -- The time of its first reading.
    trace.ended_at,             -- The time of its last reading.
    cardinality(trace.values_m) as readings,  -- How many it has.
    trace.examined,             -- Whether score or replay has looked for waves in it.
    trace.run_id                -- The row of job_runs that loaded it.
from store.trace
join store.sensor on sensor.id = trace.sensor_id
join store.site on site.id = sensor.site_id
where not trace.replaced;
