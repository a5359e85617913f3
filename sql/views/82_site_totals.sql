-- How each site stands now: the figures at the head of the desk's queue and of the report.
create or replace view site_totals as
select
    site.name as site,       -- The site's name.
    sites.read_until,        -- Its latest reading, apart from the weather. The alarms are as of then.
    alarms.running,          -- Its open alarms, without those that planned works explain.
    alarms.planned,          -- The open alarms that planned works explain.
    alarms.losing_m3_a_day,  -- What its open alarms lose, without those whose advice is to ignore them.
    alarms.at_least,         -- Whether that is a lower bound.
    counts.districts,        -- Those that the site has now.
    counts.clear,            -- Those whose state_now is clear.
    counts.unwatched,        -- Those in which a new burst might not be seen now, with or without an alarm.
    exists (
        select from pressure_watch
        where pressure_watch.site = site.name and watched and scored_until > coalesce(late_before, '-infinity')
    ) as pressures_watched   -- Whether a fall in its pressures would be seen now.
from store.site
join sites on sites.site = site.name
join store.site_lateness on site_lateness.site_id = site.id
cross join lateral (
    select
        count(*) filter (where works_id is null) as running,
        count(works_id) as planned,
        coalesce(sum(losing_m3_a_day order by flow_lps), 0) as losing_m3_a_day,
        coalesce(bool_or(at_least and advice <> 'ignore'), false) as at_least
    from open_alarms
    where open_alarms.site = site.name
) alarms
cross join lateral (
    select count(*) as districts, count(*) filter (where state_now = 'clear') as clear, count(unwatched_reason) as unwatched
    from districts
    where districts.site = site.name and watched
) counts;
