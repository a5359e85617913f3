-- The junctions, reservoirs and tanks of every version of each network.
create or replace view node_versions as
select
    networks.site,      -- The site's name.
    networks.version,   -- The network's version.
    networks.current,   -- Whether that version is in use.
    node.name as node,  -- Its ID in the model.
    node.kind,          -- junction, reservoir or tank.
    node.elevation_m,   -- For a reservoir its head, and for a tank its floor.
    node.demand_lps,    -- Its base demand.
    node.x,             -- In the model's own coordinates; null if it has none.
    node.y,             -- In the model's own coordinates; null if it has none.
    node.min_level_m,   -- A tank's lowest level.
    node.max_level_m,   -- A tank's highest level.
    node.capacity_m3,   -- What a tank holds at its highest level.
    node.network_id     -- The row of networks.
from store.node
join networks on networks.id = node.network_id;
