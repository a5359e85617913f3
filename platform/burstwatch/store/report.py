"""What a report shows, read from the public views."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np
from sqlalchemy import Connection, text

from burstwatch.arrays import Array
from burstwatch.report.facts import Assets, DistrictSeries, ReportedAlarm, Row
from burstwatch.series.clock import to_time

BAND_METHODS = ("combined", "epr", "epr_published", "envelope")  # the first that scored a district gives its band

ALARMS = """
select alarms.id, district, status, rank, onset_at, raised_at, stopped_at, ended_at, flow_lps, flow_min_lps,
    flow_max_lps, lost_m3, probability, methods, reason, note, hours_gained,
    at_least, earliest_onset_at, withdrawn_reason, severity, assignee, snoozed_until, cause, works_id,
    likely_cause, advice, advice_reason, (select text from planned_works where id = works_id) as works_text
from alarms
left join (
    select id, rank() over (order by array_position(array['send', 'wait a night', 'ignore'], advice), flow_lps desc)
    from open_alarms where site = :site
) ranked using (id)
left join (select alarm_id as id, hours_gained from alarm_outcomes where site = :site {outcomes}) outcomes using (id)
where site = :site and {which}
order by rank, raised_at desc, id
"""
# A try that named pipes counts before a later one that had no readings.
LOCATIONS = """
select alarm_id, method, located_at, rank, pipe, x, y, flow_lps, probability, doubt
from (
    select *, dense_rank() over (partition by alarm_id order by pipe is null, located_at desc, method desc) as age
    from alarm_locations
    where alarm_id = any(:ids)
) tries
where age = 1 and (pipe is null or rank <= :most)
order by alarm_id, rank
"""
DISPATCHES = """
select distinct on (alarm_id) alarm_id, time, pipe, x, y, radius_m, probability
from dispatches
where alarm_id = any(:ids)
order by alarm_id, run_id desc, time desc
"""
REPAIRS = """
select alarm_id, repaired_at, result, left_lps, reason, outstanding, still_runs
from repair_checks
where site = :site and alarm_id = any(:ids) and latest
"""
DAILY_FLOWS = """
select alarm_id, day, best_m3 / (3.6 * hours) as flow_lps
from alarm_losses
where alarm_id = any(:ids) and hours > 0
"""
LINKS = """
select link, kind, district, start_node, end_node, length_m, diameter_mm, material, installed, closed, geometry
from link_versions
where site = :site and current
order by link
"""
NODES = "select node, kind, elevation_m, demand_lps, x, y from nodes where site = :site order by node"
SENSORS = """
select sensor, kind, element, status_now as status, last_at, flat, spikes, impossible, gaps, last_fault_at, note
from sensor_health
where site = :site
order by status_now = 'ok', sensor
"""
FITNESS = """
select zone, district, fit, loggers, given_m, misfit_m, text
from model_fitness
where site = :site
order by fit, loggers desc, zone
"""
PRESSURE_WATCH = "select loggers, limit_m from pressure_watch where site = :site"
DISTRICTS = """
select district, balanced_from, balanced_until, scored_until, ili, ili_caveat,
    state_now, state_reason, unwatched_reason, unwatched_now_since, watched_share,
    case when unwatched_reason is null then limit_lps end as limit_lps
from districts
left join (select district, ili, caveat as ili_caveat from leakage_index where site = :site) leakage using (district)
where site = :site and watched and (cast(:only as text) is null or district = :only)
order by district
"""
FLOWS = """
select array_agg(extract(epoch from time - :start)::int / 3600), array_agg(flow_lps)
from balances
where site = :site and district = :district and time >= :start and time < :end
"""
BANDS = """
select array_agg(extract(epoch from time - :start)::int / 3600), array_agg(expected), array_agg(band_top)
from scores
where site = :site and district = :district and method = :method and time >= :start and time < :end
"""
NIGHTS = """
select array_agg(day - :start), array_agg(flow_lps)
from night_flow
where site = :site and district = :district and day between :start and :last
"""
LOSSES = "select district, day, min_m3, best_m3, max_m3 from lost_volume_daily where site = :site order by day"
LOG = """
select log, district, time, latest_time, pipe, place, x, y, text
from log_entries
where site = :site and time >= :since and coalesce(district = cast(:only as text), true)
order by time, id
"""


def alarms(db: Connection, site: str, since: datetime, most_pipes: int) -> list[ReportedAlarm]:
    """The open alarms by rank, and then those that ended since then, latest first."""
    which = "(ended_at is null or ended_at >= :since)"
    rows = rows_of(db, ALARMS.format(which=which, outcomes=""), site=site, since=since)
    return _with_places(db, site, rows, most_pipes)


def chosen_alarms(db: Connection, site: str, ids: list[int], most_pipes: int) -> list[ReportedAlarm]:
    """Without the hours gained, which take the whole site's log to work out."""
    query = ALARMS.format(which="alarms.id = any(:ids)", outcomes="and false")
    return _with_places(db, site, rows_of(db, query, site=site, ids=ids), most_pipes)


def open_alarm_ids(db: Connection, site: str) -> list[int]:
    return [row["id"] for row in rows_of(db, "select id from open_alarms where site = :site", site=site)]


def _with_places(db: Connection, site: str, rows: Sequence[Row], most_pipes: int) -> list[ReportedAlarm]:
    ids = [row["id"] for row in rows]
    pipes, doubts = defaultdict(list), {}
    for place in rows_of(db, LOCATIONS, ids=ids, most=most_pipes):
        doubts[place["alarm_id"]] = place["doubt"]
        if place["pipe"] is not None:
            pipes[place["alarm_id"]].append(place)
    sent = {dispatch["alarm_id"]: dispatch for dispatch in rows_of(db, DISPATCHES, ids=ids)}
    daily_lps: dict[int, dict[date, float]] = defaultdict(dict)
    for loss in rows_of(db, DAILY_FLOWS, ids=ids):
        daily_lps[loss["alarm_id"]][loss["day"]] = loss["flow_lps"]
    repairs = {repair["alarm_id"]: repair for repair in rows_of(db, REPAIRS, site=site, ids=ids)}
    return [
        ReportedAlarm(row, pipes[n], doubts.get(n), sent.get(n), daily_lps[n], repairs.get(n))
        for n, row in zip(ids, rows, strict=True)
    ]


def assets(db: Connection, site: str) -> Assets:
    return Assets(*(rows_of(db, query, site=site) for query in (LINKS, NODES, SENSORS)))


def fitness(db: Connection, site: str) -> list[Row]:
    return rows_of(db, FITNESS, site=site)


def pressure_watch(db: Connection, site: str) -> Row | None:
    return next(iter(rows_of(db, PRESSURE_WATCH, site=site)), None)


def totals(db: Connection, site: str) -> Row:
    return rows_of(db, "select * from site_totals where site = :site", site=site)[0]


def districts(db: Connection, site: str, only: str | None = None) -> list[Row]:
    return rows_of(db, DISTRICTS, site=site, only=only)


def district_series(
    db: Connection, site: str, row: Row, hours: range, first_day: date, last_day: date
) -> DistrictSeries:
    key = {"site": site, "district": row["district"]}
    span = key | {"start": to_time(hours.start), "end": to_time(hours.stop)}
    (flow_lps,) = _series(db, FLOWS, len(hours), span)
    for method in BAND_METHODS:
        expected_lps, band_top_lps = _series(db, BANDS, len(hours), span | {"method": method})
        if np.isfinite(expected_lps).any():
            break
    (night_lps,) = _series(db, NIGHTS, (last_day - first_day).days + 1, key | {"start": first_day, "last": last_day})
    return DistrictSeries(row, flow_lps, expected_lps, band_top_lps, night_lps)


def losses(db: Connection, site: str) -> list[Row]:
    return rows_of(db, LOSSES, site=site)


def log(db: Connection, site: str, since: datetime, only: str | None = None) -> list[Row]:
    """For one district, also the entries that are tied to none."""
    return rows_of(db, LOG, site=site, since=since, only=only)


def rows_of(db: Connection, query: str, **parameters: object) -> list[Row]:
    return [dict(row) for row in db.execute(text(query), parameters).mappings()]


def _series(db: Connection, query: str, length: int, parameters: Row) -> Sequence[Array]:
    """For a query that gives an array of places, and then arrays of the values at them."""
    places, *columns = db.execute(text(query), parameters).one()
    series = np.full((len(columns), length), np.nan)
    if places:
        series[:, places] = columns
    return list(series)
