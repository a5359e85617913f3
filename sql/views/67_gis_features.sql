-- The mains, valves, hydrants and customers of each site whose current network is made from GIS layers.
create or replace view gis_features as
select
    networks.site,                  -- The site's name.
    feature.kind,                   -- main, valve, hydrant or customer. A main that is cut has a row for each part.
    feature.name as feature,        -- Its id in the GIS.
    feature.link,                   -- Its pipe or valve in the network, or the pipe that it is on. Null if it is off the mains.
    feature.x,                      -- On the site's map. For a main, its middle.
    feature.y,                      -- On the site's map. For a main, its middle.
    feature.status,                 -- As its layer has it.
    feature.area as district_drawn  -- The name of the district's polygon that holds it.
from store.feature
join networks on networks.id = feature.network_id
where networks.current;
