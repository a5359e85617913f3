-- Customer contacts.
create or replace view contacts as
select
    id,         -- Unique among contacts and repairs.
    site,       -- The site's name.
    district,   -- The file's, or else its pipe's, or else the site's only one.
    time,       -- When the customer called, or the start of that local day.
    time = latest_time as has_time,  -- False where the file gives only the day.
    pipe,       -- The file's, or else the one at its coordinates.
    place,      -- The address.
    x,          -- As the file gives it.
    y,          -- As the file gives it.
    text,       -- The file's free text.
    reference   -- The file's own ID for it.
from log_entries
where log = 'contacts';
