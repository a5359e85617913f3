-- The districts, each with its state, and with the meters that make up its balance at balanced_until.
create or replace view districts as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    district.watched,           -- False once the site file no longer has it.
    member.inflow,              -- The meters that are added.
    member.outflow,             -- The meters that are taken off.
    member.metered,             -- The large users that are taken off.
    member.storage,             -- The level sensors of the tanks whose filling is taken off.
    member.pressure,            -- The pressure sensors inside it.
    district.balanced_from,     -- The first hour in which all its meters had begun.
    district.balanced_until,    -- The end of the last hour that all its meters have reached.
    district.scored_until,      -- The end of the last hour scored.
    case when running.ids is not null then 'alarm' when blind.reason is not null then 'unwatched' else 'clear' end
        as state,               -- alarm; clear, if a burst of limit_lps would have been seen; or else unwatched.
    concat_ws(' ', 'Open alarm: ' || running.ids || '.', coalesce(blind.reason, case when running.ids is null then latest.reason end))
        as state_reason,        -- Why, in a sentence.
    district.checked_until as state_at,  -- The time that the state is of: that of the last score, or a replay's end.
    case when blind.reason is not null then coalesce(latest.blind_since, district.scored_until, district.checked_until) end
        as unwatched_since,     -- Since when a new burst might not be seen, even under an alarm. Null while it would, or if never scored.
    case when blind.reason is null then latest.limit_lps end as limit_lps,  -- The detection limit that holds now.
    (
        select extract(epoch from coalesce(sum(until - since) filter (where cause is null), '0'))::float
            / nullif(extract(epoch from greatest(district.checked_until, district.scored_until) - min(since))::float, 0)
        from (
            select since, cause, lead(since, 1, district.scored_until) over (order by since) as until
            from store.coverage where district_id = district.id
        ) spell
    ) as watched_share,         -- Of the hours from the first that was scored to state_at, those that were watched.
    case
        when running.needs_answer then 'alarm'
        when present.blind_reason is not null then 'unwatched'
        when running.ids is not null then 'planned'
        else 'clear'
    end as state_now,           -- The state by the wall clock, as the desk and the report show it. It is planned if works explain all its alarms.
    present.blind_reason as unwatched_reason,  -- Why a new burst might not be seen now, even under an alarm. Null if it would be.
    least(
        case when blind.reason is not null then coalesce(latest.blind_since, district.scored_until, district.checked_until) end,
        case when age.is_late then district.balanced_until end
    ) as unwatched_now_since    -- Since when that has been so.
from store.district
join store.site on site.id = district.site_id
join (select site, scoring from sites offset 0) jobs on jobs.site = site.name
join store.site_lateness on site_lateness.site_id = site.id
cross join lateral (
    select
        array_agg(sensor.name order by sensor.name) filter (where role = 'inflow') as inflow,
        array_agg(sensor.name order by sensor.name) filter (where role = 'outflow') as outflow,
        array_agg(sensor.name order by sensor.name) filter (where role = 'metered') as metered,
        array_agg(sensor.name order by sensor.name) filter (where role = 'storage') as storage,
        array_agg(sensor.name order by sensor.name) filter (where role = 'pressure') as pressure
    from store.district_sensor
    join store.sensor on sensor.id = sensor_id
    where district_id = district.id and tstzrange(since, until) @> coalesce(district.balanced_until, now())
) member
left join (
    select site, district, string_agg(distinct id::text, ', ') as ids,
        bool_or(not exists (select from store.planned_alarm where alarm_id = district_alarm.id offset 0)) as needs_answer
    from store.district_alarm
    where ended_at is null
    group by 1, 2
) running on (running.site, running.district) = (site.name, district.name)
left join lateral (
    select * from store.coverage where district_id = district.id order by since desc limit 1
) latest on true
left join store.job_run checked on checked.id = district.checked_run_id
left join lateral (
    select * from store.job_run where job = 'score' and job_run.site = site.name and failed is not null order by id desc limit 1
) site_run on true
cross join lateral (
    select case
        when not district.watched then 'The site file no longer has it.'
        when district.replayed_until > district.scored_until then 'A replay has not finished: run it again, or run score.'
        when site_run.failed and site_run.id > coalesce(checked.id, 0) then 'Scoring failed: ' || site_run.detail || '.'
        when district.trouble is not null then district.trouble
        when latest.since is null or checked.id is null then 'It has not been scored yet.'
        when district.balanced_until > district.checked_balance + interval '3 hours'
            then 'Scoring is behind: its new readings have not been scored.'
        when district.scored_until < least(district.checked_until, district.checked_balance) - interval '3 hours'
            then 'Scoring is behind: it has gone back for a change, and has not caught up yet.'
        when site.origin = 'measured' and coalesce(checked.finished_at, now()) < now() - interval '3 hours'
            then 'Scoring is behind: no job has scored it for over 3 hours.'
        when latest.cause is not null then latest.reason
    end as reason
) blind
cross join lateral (select district.balanced_until <= late_before as is_late) age
cross join lateral (
    select nullif(concat_ws(
        ' ',
        case when jobs.scoring and blind.reason ~ '^(A replay has not|It has not been scored|Scoring is behind)'
            then 'Scoring is under way.' else blind.reason end,
        case when age.is_late and district.trouble is null then 'Its last readings are too old to show a new burst.' end
    ), '') as blind_reason
) present;
