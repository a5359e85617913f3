-- The sites.
create or replace view sites as
select
    name as site,  -- The site's name.
    timezone,      -- The clock that its days, nights and weekends follow.
    origin,        -- measured or simulated. The two never share a site.
    read_options   -- The options of `ingest` that the site remembers.
from store.site;
