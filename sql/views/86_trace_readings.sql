-- Every reading of the high-rate traces. Choose by trace_id or sensor, since a filter on time unpacks them all.
create or replace view trace_readings as
select
    trace.id as trace_id,       -- The row of traces.
    site.name as site,          -- The site's name.
    sensor.name as sensor,      -- The logger's name.
    trace.started_at + reading.offset_us * interval '1 microsecond' as time,  -- By the logger's clock.
    reading.value_m             -- Metres of pressure or head, as the trace's kind says.
from store.trace
join store.sensor on sensor.id = trace.sensor_id
join store.site on site.id = sensor.site_id
cross join lateral unnest(trace.offsets_us, trace.values_m) as reading (offset_us, value_m)
where not trace.replaced;
