"""What the desk's pages list, read from the public views."""

from sqlalchemy import Connection

from burstwatch.report.facts import Row
from burstwatch.store.columns import LARGEST_ID
from burstwatch.store.report import rows_of

QUERIES = {
    "queue": """
        select id, district, stage, severity, status, raised_at, ended_at, flow_lps, at_least, lost_m3, probability,
            assignee, snoozed_until, likely_cause, advice, at_stake_m3, repair_result, left_lps
        from alarm_queue where site = :site order by position""",
    "next": """
        with waiting as (select id, position from alarm_queue where site = :site and stage in ('new', 'ended'))
        select id from waiting where id <> :id
        order by position < coalesce((select position from waiting where id = :id), 0), position limit 1""",
    "alarms": """
        select id, district, raised_at, ended_at, status, cause, works_id, flow_lps, at_least, lost_m3, assignee, note
        from alarms
        where site = :site and :status in ('', status) and :district in ('', district)
            and tstzrange(:start, null) @> raised_at and tstzrange(null, :end) @> raised_at
        order by raised_at desc, id desc offset :skipped limit :most""",
    "totals": "select * from site_totals where site = :site",
    "districts": """
        select district, state_now, state_reason, unwatched_reason, unwatched_now_since, watched_share, scored_until,
            case when unwatched_reason is null then limit_lps end as limit_lps
        from districts where site = :site and watched
        order by unwatched_reason is null, state_now = 'clear', state_now, district""",
    "unwatched": """
        select district, unwatched_reason, unwatched_now_since from districts
        where site = :site and watched and unwatched_reason is not null order by district limit 3""",
    "running_works": """
        select open_alarms.district, works_id, text
        from open_alarms join planned_works on planned_works.id = works_id where open_alarms.site = :site""",
    "editors": "select name from desk_users where role = 'editor' order by name",
    "loads": "select * from loads where site = :site order by id desc limit 500",
    "pressure_watch": "select * from pressure_watch where site = :site",
    "history": "select * from alarm_history where alarm_id = :id order by id desc",
    "trail": "select time, method, text from findings where alarm_id = :id order by time desc, method limit 20",
    "method_calls": """
        select method, min(called_at) as called_at from method_calls
        where site = :site and district = :district and alarm_id = :id group by 1 order by 2, 1""",
    "district_alarms": """
        select id, raised_at, status, cause, works_id, severity, flow_lps, lost_m3 from alarms
        where site = :site and district = :district order by raised_at desc limit 100""",
    "weekly": "select * from leakage_weekly where site = :site and district = :district order by week desc limit 53",
    "league": """
        select rank, district, day, night_use_basis, floor_basis, burst_m3_a_day, change_m3_a_day,
            leakage_now_m3_a_day as leakage_m3_a_day, recoverable_m3_a_day, recoverable_cost_a_year,
            leakage_now_m3_a_day - recoverable_m3_a_day as floor_m3_a_day
        from leakage_league where site = :site order by rank, district""",
    "response": """
        select count(*) as bursts, sum(saved_m3_a_day) as saved_m3_a_day,
            percentile_cont(0.5) within group (order by awareness_h) as awareness_h,
            percentile_cont(0.5) within group (order by location_h) as location_h,
            percentile_cont(0.5) within group (order by repair_h) as repair_h
        from response_times where site = :site and coalesce(repaired_at, 'infinity') > :since""",
    "works": """
        select *, (select min(since) from planned_periods where works_id = id and until > now()) as next_at
        from planned_works where site = :site order by next_at, starts_at desc limit 500""",
    "last_scoring": """
        select status, detail from job_runs
        where id = (select max(id) from store.job_run where site = :site and job in ('score', 'replay'))""",
}
# Not the nightly trial's own. The measured come first, and of those the one with the most running.
SITES = """
select site, origin, coalesce(running, 0) as running
from sites
left join (select site, count(*) as running from open_alarms where works_id is null group by 1) alarms using (site)
where not exists (select from scenarios where scenarios.site = sites.site and tested_site is not null)
order by origin, running desc nulls last, site"""


def listed(db: Connection, query: str, **parameters: object) -> list[Row]:
    return rows_of(db, QUERIES[query], **parameters)


def sites(db: Connection) -> list[Row]:
    return rows_of(db, SITES)


def is_scoring(db: Connection, site: str) -> bool:
    return any(row["scoring"] for row in rows_of(db, "select scoring from sites where site = :site", site=site))


def place_of_alarm(db: Connection, alarm_id: int) -> Row | None:
    query = "select site, district from alarms where id = :id"
    return next(iter(rows_of(db, query, id=alarm_id)), None) if abs(alarm_id) <= LARGEST_ID else None
