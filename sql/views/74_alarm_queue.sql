-- What waits for an analyst: the running alarms, those whose repair has not worked, and those with no verdict that
-- ended in the site's last week or were handled in the last week, and the withdrawn ones that somebody still has.
create or replace view alarm_queue as
select
    row_number() over (
        partition by site
        order by array_position('{new, withdrawn, taken, ended, snoozed, planned}', stage),
            at_stake_m3 desc, flow_lps desc, raised_at, district, alarms.id
    ) as position,    -- 1 is the first to look at: by stage, then at_stake_m3.
    alarms.id,        -- The row of alarms.
    site,             -- The site's name.
    district,         -- The district's name.
    stage,            -- new; withdrawn; taken, if it has an assignee or is confirmed; ended; snoozed; or planned. A repair that has not worked makes it new again.
    severity,         -- major, moderate or minor.
    status,           -- open, ended, confirmed or withdrawn.
    raised_at,        -- When it was raised.
    flow_lps,         -- Its flow.
    at_least,         -- Whether that is a lower bound.
    lost_m3,          -- Lost so far.
    probability,      -- That it is a leak.
    alarms.assignee,  -- Who has it in hand.
    alarms.snoozed_until,  -- It comes back then, or sooner if it becomes major.
    reason,           -- Why it was raised.
    ended_at,         -- Null while it runs.
    likely_cause,     -- burst, growing leak, draw, season, transfer or meter.
    advice,           -- send, wait a night or ignore.
    send_at,          -- When the advice became send.
    advice_reason,    -- Why, in a sentence.
    at_stake_m3,      -- The water at stake times the probability: a day of the flow that runs, or what an ended alarm lost.
    repair.result as repair_result,  -- partial or failed, if its last repair has not worked.
    repair.left_lps   -- The flow that this repair has left.
from alarms
left join (
    select site, alarm_id as id, repaired_at, result, left_lps
    from repair_checks
    where outstanding
    offset 0
) repair using (site, id)
left join store.handling on handling.alarm_id = alarms.id
join (select site, read_until from sites offset 0) latest using (site)
cross join lateral (
    select case
        when status = 'withdrawn' then 'withdrawn'
        when works_id is not null then 'planned'
        when repair.repaired_at <> coalesce(repair_seen_at, '-infinity') then 'new'
        when alarms.snoozed_until > now() and (snoozed_as_major or severity <> 'major') then 'snoozed'
        when ended_at is not null and repair.result is null then 'ended'
        when alarms.assignee is not null or status = 'confirmed' then 'taken'
        else 'new'
    end as stage
) state
cross join lateral (
    -- A flow that is not known counts as the least of its severity.
    -- Where a method gives no probability, or the pressures call for a crew, it is at least that at which one is advised.
    select
        case
            when status = 'withdrawn' then 0
            when repair.result is not null then 86.4 * repair.left_lps
            when ended_at is not null then lost_m3
            when flow_lps > 0 then 86.4 * flow_lps
            else 86.4 * case severity when 'major' then 20 else 5 end
        end * case
            when status = 'confirmed' then 1
            when probability is null or exists (select from store.dispatch where alarm_id = alarms.id) then greatest(probability, 0.8)
            else probability
        end as at_stake_m3
) stake
where ended_at is null
    or repair.result is not null
    or (status in ('ended', 'withdrawn') and alarms.assignee is not null)
    or (status = 'ended' and (
        alarms.snoozed_until > now() - interval '7 days'
        or alarms.id in (select alarm_id from store.alarm_event where what in ('reopened', 'released') and time > now() - interval '7 days')
        -- The date is tested first, since works_id is slow to work out for every past alarm.
        or (ended_at > coalesce(read_until, now()) - interval '7 days' and works_id is null)
    ));
