-- Which sensors make up each district, and when.
create or replace view district_members as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    sensor.name as sensor,      -- The sensor's name.
    member.role,                -- inflow, outflow, metered, storage or pressure.
    member.since,               -- From when it counts. Null if from the start.
    member.until                -- When it no longer counts. Null if it still does.
from store.district_sensor member
join store.sensor on sensor.id = member.sensor_id
join store.district on district.id = member.district_id
join store.site on site.id = district.site_id;
