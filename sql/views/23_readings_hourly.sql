-- Each sensor's sound readings, summed up for each hour. On TimescaleDB's community edition these are kept ready, and
-- a late reading shows within the hour.
create or replace view readings_hourly as
select
    site.name as site,      -- The site's name.
    sensor.name as sensor,  -- The sensor's name.
    hourly.time,            -- The start of the hour.
    hourly.mean,            -- In the unit of the view readings. Each reading counts alike, whatever its step.
    hourly.lowest,          -- The lowest reading.
    hourly.highest,         -- The highest reading.
    hourly.readings         -- How many there were.
from store.reading_hourly hourly
join store.sensor on sensor.id = hourly.sensor_id
join store.site on site.id = sensor.site_id;
