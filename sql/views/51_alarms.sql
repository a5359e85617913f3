-- One row for each incident, however many hours and methods saw it. A tracked leak's is as the tracker has it.
create or replace view alarms as
select
    alarm.id,                   -- What `burstwatch alarm confirm` and `dismiss` take. A replay keeps it.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name. Null if the alarm is tied to none.
    alarm.raised_at,            -- The end of the hour whose readings raised it.
    coalesce(leak.onset_at, alarm.onset_at) as onset_at,  -- The start of the hour in which it seems to have begun.
    coalesce(state.ended_at, state.dismissed_at) as ended_at,  -- When it was seen to be over, or dismissed. Null while open.
    state.flow_lps,             -- The burst's flow of late.
    alarm.methods || array(
        select distinct method from (
            select 'tracker' where leak.id is not null
            union all
            select unnest(other.methods) from store.duplicate join store.alarm other on other.id = duplicate.alarm_id
            where duplicate.leak_id = leak.id
        ) seen (method) where method <> all(alarm.methods) order by 1
    ) as methods,               -- The methods that saw it. The first raised it.
    coalesce(alarm.verdict, case
        when leak.merged_into is not null then 'merged' when state.ended_at is null then 'open' else 'ended'
    end) as status,             -- open, ended, merged, confirmed or dismissed. A confirmed one may still be running.
    coalesce(state.stopped_at, state.dismissed_at) as stopped_at,  -- When the burst seems to have stopped.
    greatest(state.flow_lps - state.margin_lps, 0) as flow_min_lps,  -- The bottom of the flow's range.
    state.flow_lps + state.margin_lps as flow_max_lps,  -- The top of the flow's range.
    coalesce((select sum(best_m3 order by day) from alarm_losses where alarm_id = alarm.id), 0)
        as lost_m3,             -- Lost so far.
    alarm.probability,          -- That it is a burst, by the strongest evidence in the flow so far.
    alarm.reason,               -- Why it was raised.
    alarm.note,                 -- The operator's note.
    alarm.model_id,             -- The row of models that raised it.
    alarm.run_id                -- The row of job_runs that raised it.
from store.alarm
join store.site on site.id = alarm.site_id
left join store.leak on leak.alarm_id = alarm.id
left join store.district on district.id = coalesce(leak.district_id, alarm.district_id)
cross join lateral (
    select
        case when leak.id is null then alarm.ended_at else leak.ended_at end as ended_at,
        case when leak.id is null then alarm.stopped_at else leak.stopped_at end as stopped_at,
        case alarm.verdict when 'dismissed' then alarm.judged_at end as dismissed_at,
        coalesce(leak.flow_lps, alarm.flow_lps) as flow_lps,
        coalesce(leak.margin_lps, alarm.margin_lps) as margin_lps
) state
where alarm.verdict is not null
    or (not alarm.withdrawn and not exists (select from store.duplicate where duplicate.alarm_id = alarm.id));
