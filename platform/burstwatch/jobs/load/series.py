"""Writing a sensor's readings, with the quality flags that they and their neighbours then have."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.progress import Advance
from burstwatch.series import quality
from burstwatch.series.adjustments import adjusted, as_measured
from burstwatch.series.clock import HOUR_US, SECOND_US, to_us
from burstwatch.series.trace import Trace
from burstwatch.spread import batched_by_size
from burstwatch.store import readings
from burstwatch.store.readings import Span
from burstwatch.store.sites import Sensor

READINGS_AT_ONCE = 1_000_000  # bounds the memory


def write(db: Connection, sensor: Sensor, whole: Trace) -> tuple[range, Array]:
    """A value of NaN deletes a reading. Returns the microseconds that changed, and the values that were there."""
    return write_all(db, [(sensor, whole)])[0]


def write_all(
    db: Connection, traces: Sequence[tuple[Sensor, Trace]], advance: Advance = lambda _: None
) -> list[tuple[range, Array]]:
    """The same for many sensors, each given once. Their readings are read and written together."""
    changed = {sensor.id: range(0) for sensor, _ in traces}
    before = {sensor.id: np.empty(len(whole)) for sensor, whole in traces}
    for first in range(0, max((len(whole) for _, whole in traces), default=0), READINGS_AT_ONCE):
        places = slice(first, first + READINGS_AT_ONCE)
        parts = [(_context(db, sensor, whole[places]), whole[places]) for sensor, whole in traces if len(whole) > first]
        for batch in batched_by_size(parts, lambda part: part[0].size + len(part[1]), READINGS_AT_ONCE):
            for (span, new), changed_us, values in zip(batch, *_write_parts(db, batch), strict=True):
                changed[span.sensor.id] = hull(changed[span.sensor.id], changed_us)
                before[span.sensor.id][places] = values
                advance(len(new))
    for sensor, whole in traces:
        if (deleted := np.isnan(whole.value)).any():
            readings.narrow_extent(db, sensor, int(whole.time_us[deleted][0]))
    return [(changed[sensor.id], before[sensor.id]) for sensor, _ in traces]


def _context(db: Connection, sensor: Sensor, new: Trace) -> Span:
    """The stored readings that are needed to check these.

    New readings can end a gap or change a flag just before them, and are the past of those after them.
    """
    since_us = (int(new.time_us[0]) - quality.LONGEST_FILL_US) // HOUR_US * HOUR_US
    return Span(sensor, since_us - quality.CONTEXT_US, _reach_us(db, sensor, int(new.time_us[-1])))


def _write_parts(db: Connection, parts: Sequence[tuple[Span, Trace]]) -> tuple[list[range], list[Array]]:
    """For each part: the microseconds that changed, and the values that were there."""
    extents, changes, before = [], [], []
    for (span, new), stored in zip(parts, readings.each_measured(db, [span for span, _ in parts]), strict=True):
        sensor, since_us = span.sensor, span.start_us + quality.CONTEXT_US
        measured = stored.measured()
        before.append(measured.at(new.time_us))
        merged = measured.updated(new)
        merged = checked = merged[np.isfinite(merged.value)]
        if len(merged):
            checked = quality.check(adjusted(merged, sensor.adjustments), sensor.kind, since_us)
            checked = as_measured(checked, merged, sensor.adjustments)
            extents.append((sensor, merged))
        last_us = max([new.time_us[-1], *merged.time_us[-1:]])  # a gap after this is filled from a reading not in hand
        changes.append((sensor, stored.during(since_us, last_us + 1), checked))
    readings.note_extents(db, extents)
    return readings.replace(db, changes), before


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
