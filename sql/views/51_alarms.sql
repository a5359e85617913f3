-- One row for each incident, however many hours and methods saw it.
create or replace view alarms as
select
    alarm.id,                   -- What `burstwatch alarm confirm` and `dismiss` take. A replay keeps it.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name. Null if the alarm is tied to none.
    alarm.raised_at,            -- The end of the hour whose readings raised it.
    alarm.onset_at,             -- The start of the hour in which the burst seems to have begun.
    coalesce(alarm.ended_at, dismissed.at) as ended_at,  -- When it was seen to be over, or dismissed. Null while open.
    alarm.flow_lps,             -- The burst's flow over its latest two days.
    alarm.methods,              -- The detectors that saw it. The first raised it.
    coalesce(alarm.verdict, case when alarm.ended_at is null then 'open' else 'ended' end)
        as status,              -- open, ended, confirmed or dismissed. A confirmed one may still be running.
    coalesce(alarm.stopped_at, dismissed.at) as stopped_at,  -- When the burst seems to have stopped.
    greatest(alarm.flow_lps - alarm.margin_lps, 0) as flow_min_lps,  -- The bottom of the flow's range.
    alarm.flow_lps + alarm.margin_lps as flow_max_lps,  -- The top of the flow's range.
    coalesce((select sum(best_m3) from alarm_losses where alarm_id = alarm.id), 0) as lost_m3,  -- Lost so far.
    alarm.probability,          -- That it is a burst, by the strongest evidence so far.
    alarm.reason,               -- Why it was raised.
    alarm.note,                 -- The operator's note.
    alarm.model_id,             -- The row of models that raised it.
    alarm.run_id                -- The row of job_runs that raised it.
from store.alarm
join store.site on site.id = alarm.site_id
left join store.district on district.id = alarm.district_id
cross join lateral (select case alarm.verdict when 'dismissed' then alarm.judged_at end as at) dismissed
where not alarm.withdrawn or alarm.verdict is not null;
