-- The tanks of each site's current network.
create or replace view tanks as
select
    site,          -- The site's name.
    version,       -- The network's version.
    node as tank,  -- Its ID in the model.
    elevation_m,   -- Of its floor.
    min_level_m,   -- Its lowest level.
    max_level_m,   -- Its highest level.
    capacity_m3,   -- What it holds at its highest level.
    x,             -- In the model's own coordinates.
    y,             -- In the model's own coordinates.
    'POINT(' || x || ' ' || y || ')' as geometry  -- Its place as WKT.
from node_versions
where current and kind = 'tank';
