"""A known error of a sensor, taken out of its readings for a period. The stored values stay as measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.series.clock import to_us
from burstwatch.series.trace import Trace


@dataclass(frozen=True)
class Adjustment:
    """The true value is the measured one times `scale`, plus `offset` in the store's unit."""

    scale: float = 1.0
    offset: float = 0.0
    since: datetime | None = None
    until: datetime | None = None

    @property
    def span_us(self) -> range:
        return range(to_us(self.since) if self.since else 0, to_us(self.until) if self.until else 2**62)


def adjusted(trace: Trace, adjustments: Sequence[Adjustment]) -> Trace:
    if not adjustments:
        return trace
    scale, offset = _factors(trace.time_us, adjustments)
    return replace(trace, value=trace.value * scale + offset)


def as_measured(trace: Trace, measured: Trace, adjustments: Sequence[Adjustment]) -> Trace:
    """The reverse. Readings that are in `measured` get their values back exactly."""
    if not adjustments:
        return trace
    scale, offset = _factors(trace.time_us, adjustments)
    known = measured.at(trace.time_us)
    return replace(trace, value=np.where(np.isnan(known), (trace.value - offset) / scale, known))


def _factors(time_us: Indices, adjustments: Sequence[Adjustment]) -> tuple[Array, Array]:
    scale, offset = np.ones(len(time_us)), np.zeros(len(time_us))
    for one in adjustments:
        during = slice(*np.searchsorted(time_us, [one.span_us.start, one.span_us.stop]))
        scale[during], offset[during] = one.scale, one.offset
    return scale, offset
