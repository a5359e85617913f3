-- One row for each incident, however many hours and methods saw it.
create or replace view alarms as
select
    alarm.id,                   -- What `burstwatch alarm confirm` and `dismiss` take. A replay keeps it.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name. Null if the alarm is tied to none.
    state.raised_at,            -- The end of the hour whose readings raised it, or of the reading if it was raised within the hour.
    state.onset_at,             -- The start of the hour in which it seems to have begun.
    coalesce(state.ended_at, state.dismissed_at) as ended_at,  -- When it was seen to be over, or dismissed. Null while open.
    state.flow_lps,             -- The burst's flow of late.
    state.methods,              -- The methods that saw it. The first raised it.
    coalesce(alarm.verdict, case
        when alarm.retraction is not null then 'withdrawn'
        when account.is_merged then 'merged' when state.ended_at is null then 'open' else 'ended'
    end) as status,             -- open, ended, merged, withdrawn, confirmed or dismissed. A confirmed one may still run.
    coalesce(state.stopped_at, state.dismissed_at) as stopped_at,  -- When the burst seems to have stopped.
    greatest(state.flow_lps - state.margin_lps, 0) as flow_min_lps,  -- The bottom of the flow's range.
    case when not state.at_least then state.flow_lps + state.margin_lps end
        as flow_max_lps,        -- The top of the flow's range. Null if at_least.
    coalesce((select sum(best_m3 order by day) from alarm_losses where alarm_id = alarm.id), 0)
        as lost_m3,             -- Lost so far.
    alarm.probability,          -- That it is a leak, by the flow so far. Null if its method gives none.
    alarm.reason,               -- Why it was raised.
    alarm.note,                 -- The operator's note.
    alarm.model_id,             -- The row of models that raised it.
    alarm.run_id,               -- The row of job_runs that raised it.
    least(alarm.earliest_at, state.onset_at)
        as earliest_onset_at,   -- It began between this and onset_at. They differ if it was seen only after a gap.
    state.at_least,             -- Whether its flow and volume are lower bounds: a meter was at full scale, the pressure collapsed, or pressures alone gave no flow.
    alarm.retraction as withdrawn_reason,  -- Why corrected readings no longer support it.
    case
        when state.at_least and alarm.falls_m is not null then 'moderate'
        when state.at_least or state.flow_lps >= least(20, 0.5 * abs(alarm.mean_lps)) then 'major'
        when state.flow_lps >= least(5, 0.15 * abs(alarm.mean_lps)) then 'moderate'
        else 'minor'
    end as severity,            -- major from 20 L/s or half the district's mean flow; moderate from 5 L/s or 15 %, or if the flow is not known; or minor.
    handling.assignee,          -- Who has it in hand.
    handling.taken_at,          -- When it was first acknowledged or assigned, by the wall clock.
    handling.snoozed_until,     -- Until when it was put aside.
    case alarm.verdict when 'confirmed' then 'burst' else handling.cause end
        as cause,               -- With a verdict: burst, legitimate use, meter or works. Null if none was given.
    known.works_id,             -- The row of planned_works that explains it, so that it is not sent.
    known.likely_cause,         -- burst, growing leak, draw, season, transfer or meter. A confirmed or tracked one is a leak.
    advised.advice,             -- send, wait a night or ignore. One that ended as a leak keeps the advice send, if it had it.
    case when advised.advice = 'send' then greatest(state.raised_at, least(
        state.send_at, case alarm.verdict when 'confirmed' then alarm.judged_at end
    )) end as send_at,          -- When the advice became send. Null while it is another.
    (
        select reason from store.advice_reason
        where advice = advised.advice and ground = coalesce(aside.why, case
            when state.ended_at is not null and (known.likely_cause in ('burst', 'growing leak') or advice = 'send') then 'ended'
            when alarm.verdict = 'confirmed' then 'confirmed'
            when account.by_pressures then 'pressures'
            else known.likely_cause
        end)
    ) as advice_reason          -- Why, in a sentence.
from store.alarm
join store.site on site.id = alarm.site_id
left join store.handling on handling.alarm_id = alarm.id
left join store.account on account.alarm_id = alarm.id
left join store.district on district.id = coalesce(account.district_id, alarm.district_id)
cross join lateral (
    -- An open alarm stays open until a replay has come to it, which one that fails never does.
    select alarm.withdrawn and alarm.open_before_replay and alarm.retraction is null as is_awaited,
        alarm.raised_at - make_interval(mins => alarm.early_min) as raised_at
) own
cross join lateral (
    -- What the reducer has decided: the joint account if there is one, and else the alarm's own row.
    -- The offset keeps each expression from being copied to all its uses, which makes planning slow.
    select
        coalesce(account.raised_at, own.raised_at) as raised_at,
        coalesce(account.onset_at, alarm.onset_at) as onset_at,
        case when own.is_awaited then null when account.alarm_id is null then alarm.ended_at else account.ended_at end as ended_at,
        case when own.is_awaited then null when account.alarm_id is null then alarm.stopped_at else account.stopped_at end as stopped_at,
        coalesce(account.at_least, alarm.at_least) as at_least,
        coalesce(account.flow_lps, alarm.flow_lps) as flow_lps,
        coalesce(account.margin_lps, alarm.margin_lps) as margin_lps,
        coalesce(account.methods, alarm.methods) as methods,
        coalesce(account.likely_cause, alarm.likely_cause) as likely_cause,
        coalesce(account.advice, alarm.advice) as advice,
        coalesce(account.send_at, case alarm.advice when 'send' then coalesce(alarm.advised_at, own.raised_at) end) as send_at,
        case alarm.verdict when 'dismissed' then alarm.judged_at end as dismissed_at
    offset 0
) state
-- What people have said comes on top of that: their verdicts, and their planned works.
cross join lateral (
    select
        (select works_id from store.planned_alarm where alarm_id = alarm.id) as works_id,
        case
            when alarm.verdict = 'confirmed' and state.likely_cause <> 'growing leak' then 'burst' else state.likely_cause
        end as likely_cause
    offset 0
) known
cross join lateral (
    select case
        when alarm.verdict = 'dismissed' then 'dismissed'
        when alarm.verdict = 'confirmed' then null
        when alarm.retraction is not null then 'withdrawn'
        when account.is_merged then 'merged'
        when known.works_id is not null then 'planned'
    end as why
) aside
cross join lateral (
    select case
        when aside.why is not null then 'ignore'
        when state.advice = 'send' then 'send'
        when state.ended_at is not null then 'ignore'
        when alarm.verdict = 'confirmed' then 'send'
        else state.advice
    end as advice
) advised
where alarm.part_of is null and (
    alarm.verdict is not null
    or alarm.retraction is not null
    or own.is_awaited
    or (alarm.withdrawn and alarm.in_doubt is not null)
    or (not alarm.withdrawn and not exists (select from store.duplicate where duplicate.alarm_id = alarm.id))
);

create or replace view store.district_alarm as
select id, site, district, raised_at, ended_at, status from alarms
union all
select alarms.id, site, district.name, part.raised_at - make_interval(mins => part.early_min), alarms.ended_at, status
from alarms
join store.alarm part on part.part_of = alarms.id
join store.district on district.id = part.district_id;
