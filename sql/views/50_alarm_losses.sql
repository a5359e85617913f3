-- The water that each alarm lost on each day. A dismissed alarm lost none.
create or replace view alarm_losses as
with daily as (
    select
        alarm.id as alarm_id,
        (loss.time at time zone site.timezone)::date as day,
        count(*) as hours,
        greatest(sum(loss.flow_lps / sigma_lps ^ 2 order by time) / sum(1 / sigma_lps ^ 2 order by time), 0)
            as flow_lps,
        sqrt(alarm.margin_lps ^ 2 + 1.645 ^ 2 / sum(1 / sigma_lps ^ 2 order by time)) as margin_lps,
        count(*) filter (where loss.time in (alarm.onset_at, alarm.stopped_at - interval '1 hour')) as ends
    from store.loss
    join store.alarm on alarm.id = loss.alarm_id
    join store.site on site.id = alarm.site_id
    where loss.time < coalesce(alarm.stopped_at, 'infinity')
        and (alarm.verdict = 'confirmed' or (alarm.verdict is null and not alarm.withdrawn))
    group by alarm.id, 2
    having not exists (select from store.leak where leak.alarm_id = alarm.id)
        and not exists (select from store.duplicate where duplicate.alarm_id = alarm.id)
    union all
    select leak.alarm_id, day, hours, leak_day.flow_lps, leak_day.margin_lps, 0
    from store.leak_day
    join store.leak on leak.id = leak_id
    join store.alarm on alarm.id = leak.alarm_id
    where alarm.verdict = 'confirmed' or (alarm.verdict is null and not alarm.withdrawn)
)
select
    alarm_id,  -- The row of alarms.
    day,       -- The local day.
    hours,     -- For how long it ran that day.
    3.6 * greatest(flow_lps - margin_lps, 0) * greatest(hours - ends, 0)
        as min_m3,  -- With the flow at the bottom of its range, and an hour less at either end.
    3.6 * flow_lps * hours as best_m3,  -- The tracker's fit, or else the day's excess over the baseline.
    3.6 * (flow_lps + margin_lps) * (hours + ends) as max_m3  -- At the top of its range, and an hour more.
from daily;
