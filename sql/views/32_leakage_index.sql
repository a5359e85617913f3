-- The IWA's unavoidable losses and infrastructure leakage index, for districts whose site file gives mains_km,
-- connections and mean_pressure_m. Leakage is taken from the night flow.
create or replace view leakage_index as
select
    site.name as site,           -- The site's name.
    district.name as district,   -- The district's name.
    nights.day,                  -- The last of the seven days that it rests on.
    nights.flow_lps as night_flow_lps,  -- Their median night flow.
    facts.night_use_lps,         -- Customers' use at night: the site file's, or so much for each connection.
    losses.leakage_m3_a_day,     -- The night flow less that use, times the hour-to-day factor.
    facts.unavoidable_m3_a_day,  -- (18 x mains km + 0.8 x connections + 25 x private pipe km) x metres of pressure, in L.
    losses.leakage_m3_a_day / facts.unavoidable_m3_a_day as ili   -- The one over the other. 1 is the best achievable.
from store.district
join store.site on site.id = district.site_id
join store.leakage_facts facts on facts.district_id = district.id
cross join lateral (
    select max(day) as day, percentile_cont(0.5) within group (order by flow_lps) as flow_lps
    from store.night
    where district_id = district.id and day > (select max(day) - 7 from store.night where district_id = district.id)
) nights
cross join lateral (
    select 3.6 * facts.hour_to_day * (nights.flow_lps - least(facts.night_use_lps, nights.flow_lps)) as leakage_m3_a_day
) losses
where district.watched and facts.unavoidable_m3_a_day is not null;
