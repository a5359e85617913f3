-- How fast each district's night flow has risen over its latest eight weeks, the fastest first.
select site, district, count(*) as nights, round(avg(flow_lps)::numeric, 2) as mean_lps,
       round(7 * regr_slope(flow_lps, day - last_day)::numeric, 3) as rise_lps_a_week
from (select *, max(day) over (partition by site, district) as last_day from night_flow) nights
where day > last_day - 56
group by site, district
order by rise_lps_a_week desc nulls last;
