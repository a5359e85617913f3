-- Each district's states through time, as they were known at the end of each hour. The last runs to districts.state_at.
create or replace view district_states as
with steps as (
    select district_id, since, 0 as opened from store.coverage
    union all
    select id, scored_until, 0 from store.district where trouble is not null and scored_until < checked_until
    union all
    select district.id, step.since, step.opened
    from store.district_alarm alarms
    join store.site on site.name = alarms.site
    join store.district on (district.site_id, district.name) = (site.id, alarms.district)
    cross join lateral (values (raised_at, 1), (ended_at, -1)) step (since, opened)
    where step.since is not null and status <> 'withdrawn'
),
edges as (
    select district_id, since, sum(sum(opened)) over (partition by district_id order by since) > 0 as is_open
    from steps
    group by 1, 2
),
states as (
    select
        site.name as site, district.name as district, edges.since,
        greatest(district.checked_until, district.scored_until, edges.since) as last,
        case when is_open then 'alarm' when trouble.reason is not null or cover.cause is not null then 'unwatched' else 'clear' end
            as state,
        case when is_open then 'An alarm is open.' else coalesce(trouble.reason, cover.reason) end as reason
    from edges
    join store.district on district.id = edges.district_id
    join store.site on site.id = district.site_id
    join lateral (
        select * from store.coverage where district_id = district.id and since <= edges.since order by since desc limit 1
    ) cover on true
    cross join lateral (select case when edges.since >= district.scored_until then district.trouble end as reason) trouble
),
changes as (
    select *, reason is distinct from lag(reason) over (partition by site, district order by since) as is_change from states
)
select
    site,      -- The site's name.
    district,  -- The district's name.
    since,     -- When the state began.
    lead(since, 1, last) over (partition by site, district order by since) as until,  -- When the next began.
    state,     -- clear, alarm or unwatched.
    reason     -- Why, in a sentence.
from changes
where is_change;
