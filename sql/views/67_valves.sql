-- The valves of each site's current network.
create or replace view valves as
select
    site,           -- The site's name.
    version,        -- The network's version.
    link as valve,  -- Its ID in the model.
    kind,           -- prv, psv, pbv, fcv, tcv or gpv.
    start_node,     -- Its upstream side.
    end_node,       -- Its downstream side.
    diameter_mm,    -- Its bore.
    setting,        -- Metres of pressure, L/s for an fcv, or the loss coefficient of a tcv.
    closed,         -- Whether it starts closed.
    geometry        -- Its line as WKT, in the model's own coordinates.
from link_versions
where current and kind not in ('pipe', 'pump');
