-- Each time that a detector called a burst after a day in which it had not: the alarm that it raised, or would have.
create or replace view method_calls as
with runs as (
    select *, coalesce(since > lag(until) over (partition by district_id, method order by since) + interval '1 day', true) as begins
    from store.call
),
spells as (
    select district_id, method, min(since) + interval '1 hour' as called_at, max(until) as until
    from (select *, count(*) filter (where begins) over (partition by district_id, method order by since) as spell from runs) numbered
    group by district_id, method, spell
)
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    spells.method,              -- The detector.
    spells.called_at,           -- The end of the first hour in which it called.
    spells.until,               -- The end of the last.
    matched.id as alarm_id,     -- The district's alarm that began before the call's end and had not ended by its start.
    matched.verdict             -- That alarm's: confirmed or dismissed.
from spells
join store.district on district.id = spells.district_id
join store.site on site.id = district.site_id
left join lateral (
    select coalesce(part_of, id) as id, verdict
    from store.alarm
    where district_id = district.id and (verdict is not null or not withdrawn)
        and onset_at < spells.until and spells.called_at <= coalesce(ended_at, 'infinity')
    order by greatest(onset_at - spells.called_at, spells.called_at - onset_at), id
    limit 1
) matched on true;
