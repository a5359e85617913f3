"""Keeping districts' balances in step with their meters' readings."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.series.balance import Storage, at_full_scale, sudden_rise, water_balance
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H, Clock, to_hour
from burstwatch.series.fine import FineBalance
from burstwatch.series.hourly import covered_until, covered_until_min, hourly_mean
from burstwatch.series.trace import Trace
from burstwatch.store import balances, corrections, networks, readings
from burstwatch.store.sites import BALANCE_ROLES, District, Sensor, Site

READINGS_AT_ONCE = 2_000_000  # bounds the memory
STEP_CONTEXT_H = WEEK_H + 2 * DAY_H  # an hour's mean needs its logger's usual step, which comes from this long before
DECIMALS = 6  # of L/s; sums taken over different spans then agree

Hourly = Callable[[Trace, int, int], Array]


def update_balances(db: Connection, site: Site, changed: Mapping[str, range]) -> list[District]:
    """Work out again the hours that changed readings bear on. Returns the districts whose past this corrected."""
    corrected = []
    for district in site.districts.values():
        spans = [changed[name] for name in district.sensors(*BALANCE_ROLES) if changed.get(name)]
        if not spans:
            continue
        start = min(span.start for span in spans) // HOUR_US
        end = max(span.stop for span in spans) // HOUR_US + 2 * DAY_H
        # Any hour that had a balance may be scored by now, or be in the hands of a job that is running.
        past = range(max(start, district.balanced.start), min(end, district.balanced.stop))
        before = balances.load(db, district, past.start, past.stop) if past else None
        _update(db, site, district, start, end)
        if before is not None:
            after = balances.load(db, district, past.start, past.stop)
            differing = np.flatnonzero(~np.isclose(before, after, rtol=0, atol=0, equal_nan=True).all(axis=0))
            if len(differing):
                corrections.note(db, district, past[differing[0] : differing[-1] + 1])
                corrected.append(district)
    return corrected


def rebuild_balance(db: Connection, site: Site, district: District) -> None:
    balances.clear(db, district)
    covered = _covered(site, district)
    _update(db, site, district, covered.start, covered.stop)


def sensor_hours(db: Connection, sensor: Sensor, start: int, end: int, hourly: Hourly = hourly_mean) -> Array:
    """A sensor's hourly means, or whatever else `hourly` gives."""
    return np.hstack([hourly(_trace(db, sensor, *part), *part) for part in _parts(start, end, [sensor])])


def fine_balance(db: Connection, site: Site, district: District, start: int, end: int) -> FineBalance | None:
    """None for a district with a tank, whose level is too coarse a measure for so short a time."""
    if district.sensors("storage"):
        return None
    inflows = [site.sensors[name] for name in district.sensors("inflow")]
    outflows = [site.sensors[name] for name in district.sensors("outflow", "metered")]

    def sums(start: int, end: int) -> Array:
        def traces(meters: list[Sensor]) -> list[Trace]:
            return [readings.load(db, meter, start * HOUR_US, end * HOUR_US, with_previous=False) for meter in meters]

        return FineBalance.of(traces(inflows), traces(outflows), start, end).sums

    return FineBalance(start, np.concatenate([sums(*part) for part in _parts(start, end, inflows + outflows)]))


def balanced_until_min(site: Site, district: District) -> int:
    """The first minute for which some meter's reading is still due."""
    meters = [site.sensors[name] for name in district.sensors(*BALANCE_ROLES)]
    return min(covered_until_min(one.last_at, one.step_s or 3600) if one.last_at else 0 for one in meters)


def _covered(site: Site, district: District) -> range:
    """The hours from when all the district's meters had begun until the first of them falls silent."""
    starts, ends = [], []
    for meter in (site.sensors[name] for name in district.sensors(*BALANCE_ROLES)):
        if not (meter.first_at and meter.last_at and meter.step_s):
            return range(0)
        starts.append(to_hour(meter.first_at))
        ends.append(covered_until(meter.last_at, meter.step_s))
    return range(max(starts), min(ends))


def _update(db: Connection, site: Site, district: District, start: int, end: int) -> None:
    covered = _covered(site, district)
    balances.note_extent(db, district, covered)
    if covered.stop > district.balanced.stop:  # hours that waited for this meter
        start, end = min(start, district.balanced.stop), covered.stop
    start, end = max(start, covered.start), min(end, covered.stop)
    if start >= end:
        return

    clock = Clock.between(start - DAY_H - 1, end + DAY_H + 1, site.timezone)
    days = clock.start + np.flatnonzero(
        (clock.day >= clock.day[start - clock.start]) & (clock.day <= clock.day[end - 1 - clock.start])
    )
    clock = clock.window(int(days[0]), min(int(days[-1]) + 1, covered.stop))
    network = networks.load(db, site) if district.sensors("storage") else None
    parts = _parts(clock.start, clock.end, [site.sensors[name] for name in district.sensors(*BALANCE_ROLES)])
    hourly = np.hstack([_balance(db, site, district, network, *part) for part in parts]).round(DECIMALS)
    balances.replace(db, district, clock, *hourly)


def _balance(db: Connection, site: Site, district: District, network: Network | None, start: int, end: int) -> Array:
    def traces(*roles: str) -> list[Trace]:
        return [_trace(db, site.sensors[name], start, end) for name in district.sensors(*roles)]

    tanks = {network.node_names[tank.node]: tank for tank in network.tanks} if network else {}
    shapes = [tanks[str(site.sensors[name].element)].volume_m3 for name in district.sensors("storage")]
    storage = [Storage(level, volume_m3) for level, volume_m3 in zip(traces("storage"), shapes, strict=True)]
    flows = traces("inflow"), traces("outflow", "metered")
    rise_lps = np.full(end - start, np.nan) if storage else sudden_rise(*flows, start, end)
    return np.array([water_balance(*flows, storage, start, end), rise_lps, at_full_scale(flows[0], start, end)])


def _trace(db: Connection, sensor: Sensor, start: int, end: int) -> Trace:
    return readings.load(db, sensor, (start - STEP_CONTEXT_H) * HOUR_US, end * HOUR_US)


def _parts(start: int, end: int, sensors: list[Sensor]) -> Iterator[tuple[int, int]]:
    per_hour = sum(3600 / (sensor.step_s or 3600) for sensor in sensors)
    hours = max(int(READINGS_AT_ONCE / per_hour), WEEK_H)
    return ((first, min(first + hours, end)) for first in range(start, end, hours))
