-- The districts, each with the meters that make up its balance.
create or replace view districts as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    district.watched,           -- False once the site file no longer has it.
    member.inflow,              -- The meters that are added.
    member.outflow,             -- The meters that are taken off.
    member.metered,             -- The large users that are taken off.
    member.storage,             -- The level sensors of the tanks whose filling is taken off.
    member.pressure,            -- The pressure sensors inside it.
    district.balanced_from,     -- The first hour in which all its meters had begun.
    district.balanced_until,    -- The end of the last hour that all its meters have reached.
    district.scored_until       -- The end of the last hour scored.
from store.district
join store.site on site.id = district.site_id
cross join lateral (
    select
        array_agg(sensor.name order by sensor.name) filter (where role = 'inflow') as inflow,
        array_agg(sensor.name order by sensor.name) filter (where role = 'outflow') as outflow,
        array_agg(sensor.name order by sensor.name) filter (where role = 'metered') as metered,
        array_agg(sensor.name order by sensor.name) filter (where role = 'storage') as storage,
        array_agg(sensor.name order by sensor.name) filter (where role = 'pressure') as pressure
    from store.district_sensor
    join store.sensor on sensor.id = sensor_id
    where district_id = district.id
) member;
