-- The repairs that no alarm preceded: none was open in their district then, or had ended within three days before.
create or replace view missed_repairs as
select
    id as repair_id,  -- The row of repairs.
    site,             -- The site's name.
    district,         -- Null if unknown; then an alarm anywhere on the site counts.
    time,             -- When it was logged, or the start of that local day.
    pipe,             -- The file's, or else the one at its coordinates.
    place,            -- The address.
    text,             -- The file's free text.
    exists (
        select from scores
        where scores.site = repair.site
            and scores.district = coalesce(repair.district, scores.district)
            and scores.time between repair.time - interval '1 day' and repair.latest_time
    ) as watched      -- Whether any hour of the day before it was scored at all.
from log_entries repair
-- Each alarm is listed under its district and under none, so that a repair finds its own by equal names.
where log = 'repairs' and not exists (
    select
    from alarms
    cross join unnest(array[alarms.district, '']) as covers (district)
    where alarms.site = repair.site
        and alarms.status <> 'withdrawn'
        and covers.district = coalesce(repair.district, '')
        and alarms.raised_at <= repair.latest_time
        and repair.time <= coalesce(alarms.ended_at + interval '3 days', 'infinity')
);
