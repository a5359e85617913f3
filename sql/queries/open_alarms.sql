-- The bursts that are running now, the costliest first.
select id, site, district, onset_at, round(m3_a_day) as m3_a_day, round(lost_m3) as lost_m3,
       round(probability::numeric, 2) as probability, status, reason
from open_alarms
order by m3_a_day desc;
