"""Writing a sensor's readings, with the quality flags that they and their neighbours then have."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.progress import Advance
from burstwatch.series import quality
from burstwatch.series.adjustments import adjusted, as_measured
from burstwatch.series.clock import HOUR_US, SECOND_US, to_us
from burstwatch.series.hourly import latest_step_us
from burstwatch.series.trace import Trace
from burstwatch.store import readings
from burstwatch.store.sites import Sensor

READINGS_AT_ONCE = 1_000_000  # bounds the memory


def write(db: Connection, sensor: Sensor, whole: Trace, advance: Advance = lambda _: None) -> tuple[range, Array]:
    """A value of NaN deletes a reading. Returns the microseconds that changed, and the values that were there."""
    changed, before = range(0), np.empty(len(whole))
    for first in range(0, len(whole), READINGS_AT_ONCE):
        new = whole[first : first + READINGS_AT_ONCE]
        # New readings can end a gap or change a flag just before them, and are the past of those after them.
        since_us = (int(new.time_us[0]) - quality.LONGEST_FILL_US) // HOUR_US * HOUR_US
        until_us = _reach_us(db, sensor, int(new.time_us[-1]))
        stored = readings.load_measured(db, sensor, since_us - quality.CONTEXT_US, until_us)
        measured = stored.measured()
        before[first : first + len(new)] = measured.at(new.time_us)
        merged = measured.updated(new)
        merged = checked = merged[np.isfinite(merged.value)]
        if len(merged):
            checked = quality.check(adjusted(merged, sensor.adjustments), sensor.kind, since_us)
            checked = as_measured(checked, merged, sensor.adjustments)
            readings.note_extent(db, sensor, int(merged.time_us[0]), int(merged.time_us[-1]), latest_step_us(merged))
        last_us = max([new.time_us[-1], *merged.time_us[-1:]])  # a gap after this is filled from a reading not in hand
        changed = hull(changed, readings.replace(db, sensor, stored.during(since_us, last_us + 1), checked))
        advance(len(new))
    if (deleted := np.isnan(whole.value)).any():
        readings.narrow_extent(db, sensor, int(whole.time_us[deleted][0]))
    return changed, before


def measured_in_parts(db: Connection, sensor: Sensor, since_us: int) -> Iterator[Trace]:
    """All its readings from this time on."""
    if sensor.first_at and sensor.last_at:
        length_us = int(READINGS_AT_ONCE * (sensor.step_s or 1) * SECOND_US) + 1
        end_us = to_us(sensor.last_at) + 1
        for start_us in range(max(since_us, to_us(sensor.first_at)), end_us, length_us):
            yield readings.load_measured(db, sensor, start_us, min(start_us + length_us, end_us), False).measured()


def hull(one: range, other: range) -> range:
    return range(min(one.start, other.start), max(one.stop, other.stop)) if one and other else one or other


def _reach_us(db: Connection, sensor: Sensor, time_us: int) -> int:
    """The end of the readings whose flags depend on the one at this time. The next one's do, however far off."""
    if sensor.last_at and to_us(sensor.last_at) >= time_us + quality.CONTEXT_US - HOUR_US:
        time_us = readings.first_from(db, sensor, time_us + 1) or time_us
    return (time_us + quality.CONTEXT_US) // HOUR_US * HOUR_US
