-- Contacts and repairs together.
create or replace view log_entries as
select
    coalesce(entry.first_id, entry.id) as id,  -- Unique among contacts and repairs.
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
from store.log_entry entry
join store.site on site.id = entry.site_id
left join pipes on (pipes.site, pipes.pipe) = (site.name, entry.pipe)
left join (
    select site_id, min(name) as name from store.district where watched group by site_id having count(*) = 1
) sole on sole.site_id = site.id
where not entry.replaced;
