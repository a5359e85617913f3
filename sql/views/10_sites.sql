-- The sites.
create or replace view sites as
select
    name as site,  -- The site's name.
    timezone,      -- The clock that its days, nights and weekends follow.
    origin,        -- measured or simulated. The two never share a site.
    read_options,  -- The options of `ingest` that the site remembers.
    (select max(last_at) from store.sensor where site_id = site.id and kind not in ('temperature', 'rain'))
        as read_until,  -- Its latest reading, apart from the weather.
    exists (
        select from pg_locks
        where (locktype, classid, objid) = ('advisory', 62770003, site.id::oid)
            and database = (select oid from pg_database where datname = current_database())
    ) as scoring   -- Whether a job is scoring it now.
from store.site;

-- Readings that end before late_before say nothing of the present. A simulated site has no present but its own.
create or replace view store.site_lateness as
select
    id as site_id,
    case when origin = 'measured' then now() - coalesce((settings ->> 'late_hours')::int, 6) * interval '1 hour' end as late_before
from store.site;
