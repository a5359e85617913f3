-- The water that each district lost to bursts, for the days on which an alarm ran.
create or replace view lost_volume_daily as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name. Null for tracked leaks outside every district.
    day,                        -- The local day.
    sum(min_m3 order by min_m3) as min_m3,     -- The least that was lost.
    sum(best_m3 order by best_m3) as best_m3,  -- The best estimate.
    sum(max_m3 order by max_m3) as max_m3      -- The most that was lost.
from alarm_losses
join store.alarm on alarm.id = alarm_losses.alarm_id
join store.site on site.id = alarm.site_id
left join store.leak on leak.alarm_id = alarm.id and leak.measures
left join store.district on district.id = coalesce(leak.district_id, alarm.district_id)
group by 1, 2, 3;
