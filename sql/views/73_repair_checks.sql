-- Whether each repair of an alarm has worked, by its district's own flow in the three nights after it.
create or replace view repair_checks as
select
    repair.alarm_id,            -- The row of alarms.
    repair.site,                -- The site's name.
    district.name as district,  -- The district's name.
    repair.repaired_at,         -- As recorded with the alarm or in the log, or the end of the day that the log gives.
    repair.repair_id,           -- The row of repairs. Null if it was recorded with the alarm.
    repair.latest,              -- Whether it is the alarm's last repair, which is the one that the queue goes by.
    judged.result,              -- verified, partial or failed; pending until the nights are in; or cannot tell.
    run.flow_lps,               -- The leak's flow before the repair.
    case when judged.result in ('verified', 'partial', 'failed') and is_measured then left_lps end
        as left_lps,            -- The flow that is left. Null if it could not be measured.
    flows.nights,               -- How many nights after the repair it rests on, or days if the nights have no supply.
    case judged.result
        when 'pending' then case
            when since_repair.still_runs then 'The repair has not stopped it: the flow is still up. Three nights will show how much is left.'
            else 'The repair is not yet checked, which takes up to three nights with readings.'
        end
        when 'verified' then 'The repair is verified: the flow has fallen back.'
        when 'cannot tell' then 'The flow cannot tell whether the repair worked: ' || case
            when district.id is null then 'the alarm is in no district.'
            when events.has_new_baseline then 'the district has a new baseline.'
            when events.has_relapsed then 'the flow fell, but a new alarm of about the same size followed.'
            when not run.flow_lps > 0 then 'the flow of the leak is not known.'
            when margin_lps is null or flows.nights < 2 then 'too few nights have readings, and are free of works and of other alarms.'
            else 'the nights vary too much for a leak of this size.'
        end
        else format(
            case judged.result
                when 'failed' then 'The repair has failed, or was of another leak: %s of %s L/s still runs.'
                else 'The repair is partial: %s of %s L/s still runs.'
            end,
            round(left_lps::numeric, 1), round(run.flow_lps::numeric, 1)
        )
    end as reason,              -- The result in a sentence.
    is_current and judged.result in ('partial', 'failed')
        as outstanding,         -- Whether it has not worked and holds its alarm in the queue.
    due.third_dawn as due_at,   -- The end of the third night.
    since_repair.still_runs     -- Whether the alarm is open, with over half its flow in three hours or more since the repair.
from (
    select
        *,
        repaired_at = max(repaired_at) over (partition by site, alarm_id) as latest,
        min(repaired_at) over (partition by site, alarm_id order by repaired_at range '28 days' preceding) as first_at
    from store.alarm_repair
) repair
join store.alarm_run run using (alarm_id)
join store.site on site.id = run.site_id
left join store.district on district.id = run.district_id
left join store.handling using (alarm_id)
cross join lateral (
    select count(*) >= 3 and avg(loss.flow_lps) > run.flow_lps / 2 as still_runs
    from store.loss
    where loss.alarm_id = run.alarm_id and time >= repair.repaired_at and run.stopped_at is null and run.ended_at is null
) since_repair
cross join lateral (
    -- An earlier repair may have taken away a part, so the leak's whole flow is that before the first of the last weeks.
    select
        least(first_at, case when repair_seen_at > repair.repaired_at - interval '28 days' then repair_seen_at end) as untouched_until,
        ((repair.repaired_at - interval '1 second') at time zone site.timezone)::date + 1 as first_day
) times
cross join lateral (
    select
        (run.onset_at at time zone site.timezone)::date as onset_day,
        (untouched_until at time zone site.timezone)::date as untouched_day,
        (first_day + 2 + time '06:00') at time zone site.timezone as third_dawn,
        (first_day + 7)::timestamp at time zone site.timezone as week_ends
) due
cross join lateral (
    -- An alarm that ended later on was repaired after all. One that ended with the repair is kept in sight for a time.
    select repair.latest and (run.ended_at is null or (
        run.ended_at < week_ends and repair.repaired_at > district.scored_until - interval '14 days'
    )) as is_current
) standing
cross join lateral (
    select
        coalesce(run.stopped_at <= third_dawn and run.likely_cause <> 'season', false) as has_fallen,
        exists (
            select from unnest(district.new_baselines || site.new_baselines) since
            where since between untouched_until - interval '7 days' and third_dawn
        ) as has_new_baseline,
        exists (
            select from store.alarm_run later
            where later.district_id = district.id and later.onset_at between run.stopped_at and third_dawn
                and later.flow_lps between run.flow_lps / 2 and run.flow_lps * 2
                and (later.verdict = 'confirmed' or (later.verdict is null and later.likely_cause in ('burst', 'growing leak')))
        ) as has_relapsed
    offset 0
) events
cross join lateral (
    with nights as (
        -- If hardly a night could hold a part of the leak, the district has no supply then, and whole days are used.
        select *, count(*) filter (where flow_lps > run.flow_lps / 4) over () < 2 as is_dry
        from (
            select * from store.unplanned_night
            where district_id = district.id and day between onset_day - 7 and first_day + 6
            offset 0
        ) night
        where (day >= first_day or day between untouched_day - 7 and untouched_day or day <= onset_day)
            and (day + time '06:00') at time zone site.timezone <= district.scored_until
    ),
    others as materialized (
        select tstzrange(onset_at, greatest(onset_at, coalesce(stopped_at, ended_at, 'infinity'))) as span
        from store.alarm_run other
        where other.district_id = district.id and other.alarm_id <> run.alarm_id
    ),
    periods as (
        select day, since, until, case when not is_dry then flow_lps else (
            -- The mean of the hours with supply, which are those with over 3 % of the day's mean flow.
            select avg(balance.flow_lps order by time) from store.balance
            where district_id = district.id and time >= since and time < until and balance.flow_lps > 0.03 * mean_lps
        ) end as lps
        from nights
        cross join lateral (
            select
                day::timestamp at time zone site.timezone as since,
                (day + case when is_dry then interval '1 day' else interval '6 hours' end) at time zone site.timezone as until
        ) edges
    ),
    comparable as materialized (
        -- The other alarms stand as they did at the repair, and this one neither began nor stopped in the period.
        select
            day, until,
            lps - case when since >= run.onset_at and until <= least(run.stopped_at, untouched_until) then run.flow_lps else 0 end
                as lps
        from periods
        where lps is not null and until <= district.scored_until
            and not (since < run.onset_at and run.onset_at < until)
            and not coalesce(since < run.stopped_at and run.stopped_at < until, false)
            and not exists (select from others where (span && tstzrange(since, until)) <> (span @> repair.repaired_at))
    )
    -- The standard error of a median is 1.25 times that of a mean, and the margin is one-sided at 95 %.
    select
        after.nights, after.lps - before.lps as above_lps, after.lps - origin.lps as above_origin_lps,
        1.645 * 1.25 * before.sigma_lps * sqrt(1.0 / nullif(before.nights, 0) + 1.0 / nullif(after.nights, 0))::float as margin_lps
    from (
        select count(*) as nights, percentile_cont(0.5) within group (order by lps) as lps
        from (select lps from comparable where day between first_day and first_day + 6 order by day limit 3) first_three
    ) after, (
        select count(*) as nights, percentile_cont(0.5) within group (order by lps) as lps, stddev(lps order by day) as sigma_lps
        from comparable where until <= untouched_until and until > untouched_until - interval '7 days'
    ) before, (
        select percentile_cont(0.5) within group (order by lps) as lps
        from comparable where until <= run.onset_at and until > run.onset_at - interval '7 days'
    ) origin
) flows
cross join lateral (
    -- If the alarm has seen the flow fall, a return to the level before the leak is enough.
    select
        least(greatest(least(above_lps, case when has_fallen then above_origin_lps end), 0), run.flow_lps) as left_lps,
        greatest(run.flow_lps / 4, margin_lps) as tolerance_lps,
        coalesce(margin_lps < run.flow_lps / 2, false) as is_measured
) leak
cross join lateral (
    select case
        when district.id is null or has_new_baseline or (has_fallen and has_relapsed) then 'cannot tell'
        when has_fallen and is_measured and left_lps <= tolerance_lps then 'verified'
        when coalesce(district.scored_until < third_dawn, true) then 'pending'
        when is_measured and flows.nights >= 2 then case
            when left_lps <= tolerance_lps then 'verified'
            when left_lps < run.flow_lps - tolerance_lps then 'partial'
            else 'failed'
        end
        when has_fallen and not is_measured then 'verified'
        when flows.nights < 2 and district.scored_until < week_ends then 'pending'
        else 'cannot tell'
    end as result
    offset 0
) judged;
