-- The water that each district lost to bursts, by month.
select site, district, to_char(day, 'YYYY-MM') as month,
       round(sum(min_m3)) as min_m3, round(sum(best_m3)) as best_m3, round(sum(max_m3)) as max_m3
from lost_volume_daily
group by site, district, month
order by site, district, month;
