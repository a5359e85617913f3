"""Does a file look like another site's? Does a new sensor look like the replacement of one that has stopped?"""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.exports.units import STORE_UNITS
from burstwatch.jobs.load.loaded import Loaded
from burstwatch.series.clock import DAY_US, HOUR_US, to_hour, to_time, to_us
from burstwatch.series.trace import Trace
from burstwatch.site.members import FOREVER, Member
from burstwatch.site.writing import members_line
from burstwatch.store import readings, sites
from burstwatch.store.sites import Sensor, Site
from burstwatch.words import listing

VERY_DIFFERENT = {"flow": 0.25, "pressure": 0.1, "level": 0.1}  # of the sensor's mean
VERY_DIFFERENT_M = 5.0  # for a head, whose datum is arbitrary
MUCH_SHARE, MUCH_US = 0.5, 6 * HOUR_US  # of the readings that the file repeats, and the least time that they span
LIKE = 1.5  # the most that a replacement's mean may be over or under the old meter's
OVERLAP_US, PAUSE_US, COMPARED_US = DAY_US, 31 * DAY_US, 7 * DAY_US  # between the one's end and the other's start


def is_rewritten(new: Trace, before: Array, kind: str) -> bool:
    """Whether these readings differ greatly from most of those that were at their times."""
    repeated = np.isfinite(before)
    limit = VERY_DIFFERENT_M if kind == "head" else VERY_DIFFERENT.get(kind, np.inf) * np.abs(before[repeated]).mean()
    time_us = new.time_us[np.abs(new.value - before) > limit]
    return bool(len(time_us) >= MUCH_SHARE * repeated.sum() and time_us[-1] - time_us[0] >= MUCH_US)


def why_wrong(db: Connection, site: Site, loaded: Loaded) -> str | None:
    """`site` is as it was before. A correction alone is no sign, and nor is a new sensor."""
    unknown = [change.name for change in loaded.changes if change.is_new]
    if unknown and loaded.rewritten:
        return (
            f"it gives very different values for much of the past of {listing(loaded.rewritten)}, "
            f"and has sensors that the site has not ({listing(unknown)})"
        )
    is_all_new = site.sensors and len(unknown) == len(loaded.changes) > 1
    for other in sites.having_sensors(db, unknown, STORE_UNITS) if is_all_new else ():
        if other != site.name:
            return f"the site has none of its sensors, and site {other} has them all ({listing(unknown)})"
    return None


def replacements(db: Connection, before: Site, site: Site) -> Iterator[str]:
    """For each sensor that has begun as a like one has stopped, what to write in the site file."""
    was_read = {name for name, sensor in before.sensors.items() if sensor.last_at}
    if not was_read:
        return
    declared = {member.sensor for one in site.districts.values() if one.declared for member in one.members}
    stopped = [site.sensors[name] for name in sorted(was_read)]
    for new in (sensor for name, sensor in site.sensors.items() if name not in was_read | declared):
        misfits = {old.name: _misfit(db, old, new) for old in stopped if _follows(old, new)}
        if misfits and misfits[name := min(misfits, key=misfits.__getitem__)] < np.log(LIKE):
            stopped.remove(site.sensors[name])
            yield from _suggestions(site, name, new)


def _follows(old: Sensor, new: Sensor) -> bool:
    if not (old.kind == new.kind and old.last_at and new.first_at and new.last_at and old.last_at < new.last_at):
        return False
    return -OVERLAP_US < to_us(new.first_at) - to_us(old.last_at) < PAUSE_US


def _misfit(db: Connection, old: Sensor, new: Sensor) -> float:
    """The logarithm of the ratio of their means, over the same hours of the day."""
    assert old.last_at and new.first_at
    end_us, start_us = to_us(old.last_at) + 1, to_us(new.first_at)
    last = readings.load(db, old, end_us - COMPARED_US, end_us, with_previous=False).sound()
    first = readings.load(db, new, start_us, start_us + COMPARED_US, with_previous=False).sound()
    last = last[np.isin(last.time_us % DAY_US // HOUR_US, first.time_us % DAY_US // HOUR_US)]
    if not len(last) or (product := last.value.mean() * first.value.mean()) <= 0:
        return np.inf
    return abs(float(np.log(product / last.value.mean() ** 2)))


def _suggestions(site: Site, old: str, new: Sensor) -> Iterator[str]:
    assert new.first_at
    hour = to_hour(new.first_at)
    when = f"{to_time(hour).astimezone(ZoneInfo(site.timezone)):%Y-%m-%d %H:%M}"
    for district in site.districts.values():
        for ended in (member for member in district.members if member.sensor == old and member.until == FOREVER):
            members = [member for member in district.members if member.role == ended.role and member != ended]
            members += [Member(old, ended.role, ended.since, hour), Member(new.name, ended.role, hour)]
            yield (
                f"{old} has stopped, and {new.name} begins on {when} with like readings. If it is the replacement, "
                f"give district {district.name} this line in the site file, which `burstwatch site --show` prints:\n"
                f"  {members_line(members, site.timezone)}"
            )
