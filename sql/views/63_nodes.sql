-- The nodes of each site's current network.
create or replace view nodes as
select
    site,         -- The site's name.
    version,      -- The network's version.
    node,         -- Its ID in the model.
    kind,         -- junction, reservoir or tank.
    elevation_m,  -- For a reservoir its head, and for a tank its floor.
    demand_lps,   -- Its base demand.
    x,            -- In the model's own coordinates; null if it has none.
    y,            -- In the model's own coordinates; null if it has none.
    'POINT(' || x || ' ' || y || ')' as geometry  -- Its place as WKT.
from node_versions
where current;
