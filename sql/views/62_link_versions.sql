-- The pipes, pumps and valves of every version of each network.
create or replace view link_versions as
select
    networks.site,      -- The site's name.
    networks.version,   -- The network's version.
    networks.current,   -- Whether that version is in use.
    link.name as link,  -- Its ID in the model.
    link.kind,          -- pipe, pump, prv, psv, pbv, fcv, tcv or gpv.
    link.start_node,    -- Flow counts from this node.
    link.end_node,      -- Flow counts towards this node.
    link.length_m,      -- 0 for a pump or valve.
    link.diameter_mm,   -- 0 for a pump.
    link.roughness,     -- Hazen-Williams C, Darcy-Weisbach height in mm, or Manning's n, as the model has it.
    link.check_valve,   -- Whether a pipe lets water through one way only.
    link.closed,        -- Whether it starts closed.
    link.setting,       -- A pump's speed, or a valve's metres, L/s or loss coefficient.
    link.material,      -- From the asset table.
    link.installed,     -- The year it was laid, from the asset table.
    link.district,      -- The district whose meters enclose it.
    link.geometry,      -- Its line as WKT, in the model's own coordinates.
    link.network_id     -- The row of networks.
from store.link
join networks on networks.id = link.network_id;
