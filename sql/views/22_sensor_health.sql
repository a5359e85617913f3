-- Each sensor's state at the time of its site's latest reading, and its faults so far.
create or replace view sensor_health as
select
    site.name as site,      -- The site's name.
    sensor.name as sensor,  -- The sensor's name.
    sensor.kind,            -- flow, pressure, head, level, temperature or rain.
    judged.status,          -- ok, flat, impossible, spiking (five in its last day), or silent while others report. For a pressure logger also: too high or misplaced, if it is left out; clock, unit or level, if it is corrected.
    sensor.element,         -- Its node or link in the network.
    sensor.first_at,        -- Its first reading.
    sensor.last_at,         -- Its last reading.
    sensor.step_s,          -- Its usual step in seconds, of late.
    fault.flat,             -- Readings on a flat line.
    fault.spikes,           -- Readings that leapt away and came straight back.
    fault.impossible,       -- Readings that cannot be true.
    fault.gaps,             -- Gaps too long to fill.
    fault.filled,           -- Readings filled in across short gaps.
    fault.last_fault_at,    -- The last flat, spiking or impossible reading, or the end of the last long gap.
    checked.note,           -- What the check against the other loggers and the model has found, in words.
    case
        when not place.is_left and sensor.last_at + make_interval(secs => coalesce(sensor.step_s, 0)) <= late_before then 'silent'
        else judged.status
    end as status_now       -- The status by the wall clock: silent also if its next reading is late_hours overdue.
from store.sensor
join store.site on site.id = sensor.site_id
join store.site_lateness using (site_id)
left join (
    select site_id, max(last_at) as time from store.sensor where kind not in ('temperature', 'rain') group by site_id
) latest using (site_id)
cross join lateral (
    select
        count(*) filter (where quality = 1) as gaps,
        count(*) filter (where quality = 2) as filled,
        count(*) filter (where quality in (4, 7)) as flat,
        count(*) filter (where quality = 5) as spikes,
        count(*) filter (where quality in (6, 8)) as impossible,
        count(*) filter (where quality = 5 and time > sensor.last_at - interval '1 day') as recent_spikes,
        max(time) filter (where quality in (4, 7)) as flat_at,
        max(time) filter (where quality in (6, 8)) as impossible_at,
        max(time) filter (where quality not in (2, 3)) as last_fault_at
    from store.reading
    where sensor_id = sensor.id and quality <> 0
        and not (quality = 8 and exists (
            select from store.district_sensor own join store.district_sensor other using (district_id)
            where own.sensor_id = sensor.id and other.sensor_id <> sensor.id and other.role <> 'pressure'
        ))
) fault
cross join lateral (
    select (array_agg(kind order by kind = 'clock'))[1] as kind, string_agg(text, ' ' order by kind = 'clock') as note
    from store.logger_fault
    where sensor_id = sensor.id and until is null
) checked
cross join lateral (
    -- No readings are due from a place that its logger has left.
    select exists (
        select from store.move later left join store.move own on own.sensor_id = sensor.id
        where later.logger_id = coalesce(own.logger_id, sensor.id)
            and later.since > coalesce(own.since, '-infinity') and later.since <= latest.time
    ) as is_left
) place
cross join lateral (
    select case
        when place.is_left then 'ok'
        when sensor.last_at is null
            or latest.time - sensor.last_at > make_interval(secs => greatest(3 * sensor.step_s, 3 * 3600)) then 'silent'
        when fault.flat_at = sensor.last_at then 'flat'
        when fault.impossible_at = sensor.last_at then 'impossible'
        when fault.recent_spikes >= 5 then 'spiking'
        else coalesce(checked.kind, 'ok')
    end as status
) judged;
