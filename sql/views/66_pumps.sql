-- The pumps of each site's current network.
create or replace view pumps as
select
    site,              -- The site's name.
    version,           -- The network's version.
    link as pump,      -- Its ID in the model.
    start_node,        -- Its suction side.
    end_node,          -- Its delivery side.
    setting as speed,  -- Its relative speed at the start.
    closed,            -- Whether it starts switched off.
    geometry           -- Its line as WKT, in the model's own coordinates.
from link_versions
where current and kind = 'pump';
