-- The pipes of each site's current network.
create or replace view pipes as
select
    site,          -- The site's name.
    version,       -- The network's version.
    link as pipe,  -- Its ID in the model.
    district,      -- The district whose meters enclose it.
    start_node,    -- Flow counts from this node.
    end_node,      -- Flow counts towards this node.
    length_m,      -- Its length.
    diameter_mm,   -- Its bore.
    roughness,     -- Hazen-Williams C, Darcy-Weisbach height in mm, or Manning's n, as the model has it.
    check_valve,   -- Whether it lets water through one way only.
    closed,        -- Whether it starts closed.
    material,      -- From the asset table.
    installed,     -- The year it was laid, from the asset table.
    extract(year from current_date)::int - installed as age_years,  -- This year less that one.
    geometry       -- Its line as WKT, in the model's own coordinates.
from link_versions
where current and kind = 'pipe';
