"""The hour that comes twice when the clocks go back, in exports that are cut within it.

A file that holds both passes shows which is which. One that begins in the second looks as if it began in the first,
and only the readings already stored can tell.
"""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from burstwatch.exports.readings import SensorSeries
from burstwatch.progress import log
from burstwatch.series.clock import to_instant
from burstwatch.series.trace import Trace
from burstwatch.store import readings
from burstwatch.store.sites import Site


def in_its_pass(db: Connection, site: Site, series: SensorSeries, timezone: str) -> SensorSeries:
    """Move the first readings to the second pass, if the first pass has other readings at those times."""
    time_us, zone = series.trace.time_us, ZoneInfo(timezone)
    sensor, count = site.sensors.get(series.name), 0
    while sensor and count < len(time_us) and _repeats_in_us(time_us[count], zone):
        count += 1
    if not (sensor and count):
        return series
    shift_us = _repeats_in_us(time_us[0], zone)
    if count < len(time_us) and time_us[count] <= time_us[count - 1] + shift_us:
        return series
    stored = (
        readings.load_measured(db, sensor, int(time_us[0]), int(time_us[count - 1]) + 1).measured().since(time_us[0])
    )
    if Trace.unchecked(stored.time_us, stored.value).agrees(series.trace).all():
        return series
    log.info("%s begins in the hour that the clocks repeated, and is taken to begin in its second pass.", series.name)
    return replace(series, times=(time_us + shift_us * (np.arange(len(time_us)) < count)).view("datetime64[us]"))


def _repeats_in_us(time_us: int, zone: ZoneInfo) -> int:
    """How much later the clocks will show this time again; 0 if they will not."""
    local = to_instant(time_us).astimezone(zone)
    now, again = (time.utcoffset() or timedelta() for time in (local, local.replace(fold=1)))
    return (now - again) // timedelta(microseconds=1)
