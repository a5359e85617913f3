-- Where the readings say that a site's model or its gauges are wrong, as of the tracker's last review.
create or replace view calibration as
select
    site.name as site,  -- The site's name.
    finding.kind,       -- misfit, shut, valving, resistance, demand, reservoir, valve, offset, fault or noise.
    finding.element,    -- The link, node or sensor.
    finding.value,      -- How far it is out, or how much it scatters. Null for shut and valving.
    finding.unit,       -- m, L/s, or times the model's.
    finding.text,       -- The same in words.
    (select max(reviewed_at) from store.track where site_id = site.id) as reviewed_at  -- From the readings before then.
from store.finding
join store.site on site.id = finding.site_id;
