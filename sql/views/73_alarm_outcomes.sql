-- Each alarm beside what else is known of it: its district's contacts and repairs from six hours before its onset
-- to three days after its end, and the change in night flow.
create or replace view alarm_outcomes as
with logged as (
    select
        alarms.id,
        count(*) filter (where log = 'contacts') as contacts,
        min(time) filter (where log = 'contacts') as first_contact_at,
        count(*) filter (where log = 'repairs') as repairs,
        min(time) filter (where log = 'repairs') as repaired_at
    from alarms
    join log_entries entry using (site, district)
    where entry.latest_time >= alarms.onset_at - interval '6 hours'
        and entry.time <= coalesce(alarms.ended_at + interval '3 days', 'infinity')
    group by alarms.id
)
select
    alarms.id as alarm_id,  -- The row of alarms.
    alarms.site,            -- The site's name.
    alarms.district,        -- The district's name.
    alarms.raised_at,       -- When the alarm was raised.
    alarms.status,          -- open, ended, confirmed or dismissed.
    alarms.flow_lps,        -- The burst's flow, by the alarm.
    coalesce(logged.contacts, 0) as contacts,  -- How many customers called.
    logged.first_contact_at,                   -- When the first did.
    extract(epoch from logged.first_contact_at - alarms.raised_at)::float / 3600
        as hours_gained,    -- From the alarm to that call, or to the start of its day. Negative if the call came first.
    coalesce(logged.repairs, 0) as repairs,    -- How many repairs were logged.
    logged.repaired_at,                        -- When the first was.
    nights.before as night_flow_before_lps,    -- The mean of the seven nights before the onset.
    nights.during as night_flow_during_lps,    -- The mean of the whole nights in which it ran.
    nights.after as night_flow_after_lps,      -- The mean of the three nights after it stopped.
    nights.during - nights.before as night_flow_change_lps  -- A real burst raises the night flow by about its own.
from alarms
join store.site on site.name = alarms.site
left join store.district on (district.site_id, district.name) = (site.id, alarms.district)
left join logged on logged.id = alarms.id
cross join lateral (
    select
        avg(flow_lps order by day)
            filter (where dawn <= alarms.onset_at and dawn > alarms.onset_at - interval '7 days') as before,
        avg(flow_lps order by day)
            filter (where dusk >= alarms.onset_at and dawn <= coalesce(alarms.stopped_at, dawn)) as during,
        avg(flow_lps order by day)
            filter (where dusk >= alarms.stopped_at and dusk < alarms.stopped_at + interval '3 days') as after
    from store.night
    cross join lateral (
        select
            day::timestamp at time zone site.timezone as dusk,
            (day + time '06:00') at time zone site.timezone as dawn
    ) edges
    where district_id = district.id
        and day between alarms.onset_at::date - 9 and coalesce(alarms.stopped_at::date + 5, 'infinity')
) nights;
