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
