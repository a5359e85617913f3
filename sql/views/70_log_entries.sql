-- Contacts and repairs together. A repair that was recorded with an alarm is one too, unless a file has it.
create or replace view log_entries as
select
    entry.id,           -- Unique among contacts and repairs.
    site.name as site,  -- The site's name.
    entry.log,          -- contacts or repairs.
    coalesce(entry.district, pipes.district, sole.name)
        as district,    -- The file's, or else its pipe's, or else the site's only one.
    entry.time,         -- When it happened, or the start of that local day.
    entry.time + case when entry.has_time then interval '0' else interval '1 day' end
        as latest_time, -- The same, or the end of that day.
    entry.ended_at,     -- When the work was done, if the file says.
    entry.pipe,         -- The file's, or else the one at its coordinates.
    entry.place,        -- The address.
    entry.x,            -- As the file gives it.
    entry.y,            -- As the file gives it.
    entry.text,         -- The file's free text.
    entry.reference     -- The file's own ID for it.
from (
    select coalesce(first_id, id) as id, site_id, log, district, time, has_time, ended_at, pipe, place, x, y, text, reference
    from store.log_entry
    where not replaced
    union all
    select -alarm.id, alarm.site_id, 'repairs', district.name, repaired_at, true, repaired_at, pipe, place, x, y, note,
        'alarm ' || alarm.id
    from store.handling
    join store.alarm on alarm.id = alarm_id
    left join store.district on district.id = district_id
    where repaired_at is not null and not exists (
        select from store.log_entry logged
        where (logged.site_id, log, logged.pipe) = (alarm.site_id, 'repairs', handling.pipe) and not replaced
            and time between alarm.onset_at - interval '1 day' and repaired_at + interval '3 days'
    )
) entry
join store.site on site.id = entry.site_id
left join pipes on (pipes.site, pipes.pipe) = (site.name, entry.pipe)
left join (
    select site_id, min(name) as name from store.district where watched group by site_id having count(*) = 1
) sole on sole.site_id = site.id;
