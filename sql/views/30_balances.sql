-- Each district's hourly water balance. An hour with a meter missing or sick has no row.
create or replace view balances as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    balance.time,               -- The start of the hour.
    balance.flow_lps            -- Inflows, less outflows, metered users and the filling of tanks.
from store.balance
join store.district on district.id = balance.district_id
join store.site on site.id = district.site_id;
