-- Each period of planned works, with those that repeat written out.
create or replace view planned_periods as
select
    period.works_id,  -- The row of planned_works.
    works.site,       -- The site's name.
    works.district,   -- The district's name. Null for the whole site.
    period.since,     -- When it begins.
    period.until      -- When it ends.
from store.works_period period
join planned_works works on works.id = period.works_id;

-- The night flows that no planned works bear on, each with its day's mean flow unless works bear on that.
create or replace view store.unplanned_night as
select
    night.district_id, night.day, night.flow_lps,
    case when planned.at_night is null then nullif(night.mean_lps, 'NaN')::float end as mean_lps
from store.night
left join (
    select district.id as district_id, day::date, bool_or(period.since < (day + interval '6 hours') at time zone site.timezone) as at_night
    from store.district
    join store.site on site.id = district.site_id
    join store.works on works.site_id = site.id and coalesce(works.district_id, district.id) = district.id
    join store.works_period period on period.works_id = works.id and period.since < district.balanced_until
    cross join generate_series(
        date_trunc('day', period.since at time zone site.timezone), (period.until - interval '1 second') at time zone site.timezone, '1 day'
    ) day
    group by 1, 2
) planned on (planned.district_id, planned.day) = (night.district_id, night.day)
where planned.at_night is not true;
