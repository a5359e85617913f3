-- Each district's minimum night flow, for nights with at least four hours of balance.
create or replace view night_flow as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    night.day,                  -- The local day that the night begins.
    night.flow_lps              -- The lowest hourly balance between midnight and 06:00.
from store.night
join store.district on district.id = night.district_id
join store.site on site.id = district.site_id;

-- The assumptions of the night-flow method for each district. The defaults are those of site/file.py.
create or replace view store.leakage_facts as
select
    district.id as district_id,
    coalesce(own.night_use_lps, own.connections * coalesce(own.night_use_per_connection_lph, every.night_use_per_connection_lph, 1.7) / 3600)
        as night_use_lps,
    coalesce(own.night_use_share, every.night_use_share, 0.2) as night_use_share,
    case when own.night_use_lps is not null then 'given' when own.connections is not null then 'connections' else 'share' end
        as night_use_basis,
    coalesce(own.hour_to_day_factor, every.hour_to_day_factor, 24) as hour_to_day,
    (18 * own.mains_km + 0.8 * own.connections + 25 * coalesce(own.private_pipe_km, 0)) * own.mean_pressure_m / 1000
        as unavoidable_m3_a_day,
    coalesce(every.water_price_per_m3, 0.8) as price
from store.district
join store.site on site.id = district.site_id
cross join jsonb_to_record(district.settings) as own (
    mains_km float, connections int, private_pipe_km float, mean_pressure_m float, night_use_lps float,
    night_use_per_connection_lph float, night_use_share float, hour_to_day_factor float
)
cross join jsonb_to_record(site.settings) as every (
    night_use_per_connection_lph float, night_use_share float, hour_to_day_factor float, water_price_per_m3 float
);

-- Where the night use is not given, it is a share of the mean use, which is the mean flow less the mean leakage.
create or replace function store.night_leakage_lps(night float, mean float, use float, share float, hour_to_day float)
returns float language sql immutable as $$
    select case when coalesce(use, mean) + night is not null then
        greatest(least(coalesce(night - use, (night - share * mean) / (1 - share * hour_to_day / 24)), night), 0)
    end
$$;
