-- The IWA's unavoidable losses and infrastructure leakage index, for districts whose site file gives mains_km,
-- connections and mean_pressure_m. Leakage is taken from the night flow, as if pressure were the same all day.
create or replace view leakage_index as
select
    site.name as site,           -- The site's name.
    district.name as district,   -- The district's name.
    nights.day,                  -- The last of the seven days that it rests on.
    nights.flow_lps as night_flow_lps,  -- Their median night flow.
    facts.night_use_lps,         -- Customers' use at night: the site file's, or 1.7 L/h for each connection.
    losses.leakage_m3_a_day,     -- The night flow less that use, over a day.
    losses.unavoidable_m3_a_day, -- (18 x mains km + 0.8 x connections + 25 x private pipe km) x metres of pressure, in L.
    losses.leakage_m3_a_day / losses.unavoidable_m3_a_day as ili  -- The one over the other. 1 is the best achievable.
from store.district
join store.site on site.id = district.site_id
cross join jsonb_to_record(district.settings)
    as given (mains_km float, connections int, private_pipe_km float, mean_pressure_m float, night_use_lps float)
cross join lateral (select coalesce(given.night_use_lps, given.connections * 1.7 / 3600) as night_use_lps) facts
cross join lateral (
    select max(day) as day, percentile_cont(0.5) within group (order by flow_lps) as flow_lps
    from store.night
    where district_id = district.id and day > (select max(day) - 7 from store.night where district_id = district.id)
) nights
cross join lateral (
    select
        86.4 * (nights.flow_lps - least(facts.night_use_lps, nights.flow_lps)) as leakage_m3_a_day,
        (18 * given.mains_km + 0.8 * given.connections + 25 * coalesce(given.private_pipe_km, 0))
            * given.mean_pressure_m / 1000 as unavoidable_m3_a_day
) losses
where district.watched and losses.unavoidable_m3_a_day is not null;
