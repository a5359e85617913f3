-- The bursts that are running now, the costliest first.
select id, site, district, onset_at, round(flow_lps::numeric, 2) as flow_lps,
       round(86.4 * flow_lps) as m3_a_day, round(lost_m3) as lost_m3, status, reason
from alarms
where ended_at is null
order by flow_lps desc;
