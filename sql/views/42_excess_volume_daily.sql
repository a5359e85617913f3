-- Each day's possible loss as Laucelli et al. reckon it (eq. 6 and 7), with or without an alarm. Noise counts too.
create or replace view excess_volume_daily as
select
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name.
    score.method,               -- epr, epr_published or envelope.
    (score.time at time zone site.timezone)::date as day,  -- The local day.
    3.6 * sum(greatest(observed::float - band_top, 0) order by time) as min_m3,  -- The water above the top of the band.
    3.6 * sum(greatest(observed::float - expected, 0) order by time) as max_m3   -- The water above the band's mean.
from store.score
join store.district on district.id = score.district_id
join store.site on site.id = district.site_id
where score.method in ('epr', 'epr_published', 'envelope')
group by 1, 2, 3, 4;
