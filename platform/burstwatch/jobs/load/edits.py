"""What a load did to a sensor's readings, kept so that it can be undone whatever was loaded after it.

An edit has the times of all the readings in the file, and only those values that the file replaced. Its own values are
in the store, or else in the edit of the load that replaced them in turn.
"""

import json
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.exports.volumes import total_to_flow
from burstwatch.series.trace import NO_READINGS, Trace

SAME, ADDED, CHANGED = 0, 1, 2  # these numbers, and the layout in `packed`, are in users' databases

Total = tuple[int, float]  # a cumulative meter's time in microseconds, and its count in m3


class Known(NamedTuple):
    """What the site knows of a sensor, and reads its next export by."""

    kind: str
    export_unit: str | None
    total: Total | None

    def after(self, kind: str, export_unit: str, totals: Sequence[Total]) -> "Known":
        """Once an export with these has been loaded."""
        latest = max([*totals[1:], *filter(None, [self.total])], key=lambda total: total[0], default=None)
        return Known(kind, export_unit, latest)


@dataclass(frozen=True, eq=False)
class Edit:
    earlier: Known
    kind: str
    export_unit: str
    totals: Sequence[Total]  # the file's first and last, if it is a cumulative meter's
    time_us: Indices
    outcome: NDArray[np.uint8]  # of each reading
    replaced: Array  # the values of those that were CHANGED

    def count(self, outcome: int) -> int:
        return int(np.count_nonzero(self.outcome == outcome))

    @property
    def span_us(self) -> range:
        """With the interval between a cumulative meter's exports, which the later one fills."""
        totals = [*self.totals, self.earlier.total] if self.totals else []
        times = [*self.time_us[:1].tolist(), *self.time_us[-1:].tolist(), *(total[0] for total in totals if total)]
        return range(min(times), max(times) + 1) if times else range(0)

    def bridge(self, known: Known) -> Trace:
        """The flow from the last count that is known to this file's first."""
        if not (self.totals and known.total and known.total[0] < self.totals[0][0]):
            return NO_READINGS
        time_us, total_m3 = map(np.array, zip(known.total, self.totals[0], strict=True))
        return Trace.unchecked(*total_to_flow(time_us, total_m3, 1.0)[:2])

    def undone(self, time_us: Indices, values: Array) -> Array:
        """The values at these times before it was loaded, given those after. NaN is no reading."""
        values = np.where(np.isin(time_us, self.time_us[self.outcome == ADDED]), np.nan, values)
        replaced = Trace.unchecked(self.time_us[self.outcome == CHANGED], self.replaced).at(time_us)
        return np.where(np.isnan(replaced), values, replaced)

    def revised(self, time_us: Indices, own: Array, before: Array) -> "Edit":
        """As if at these times it had held the values `own`, and had found those `before`."""
        kept, held = ~np.isin(self.time_us, time_us), np.isfinite(own)
        replaced = np.zeros(len(self.time_us))
        replaced[self.outcome == CHANGED] = self.replaced
        times_us = np.append(self.time_us[kept], time_us[held])
        order = np.argsort(times_us)
        outcome = np.append(self.outcome[kept], outcomes(own, before)[held])[order]
        olds = np.append(replaced[kept], before[held])[order]
        return replace(self, time_us=times_us[order], outcome=outcome, replaced=olds[outcome == CHANGED])


def outcomes(values: Array, before: Array) -> NDArray[np.uint8]:
    return np.where(np.isnan(before), np.uint8(ADDED), np.uint8(CHANGED) * (values != before))


def without(edit: Edit, later: Sequence[tuple[Edit, Known]], stored: Trace) -> tuple[Trace, list[Edit]]:
    """Take an edit out from under later ones, each given with what would then have been known before it.

    Returns the readings to store, with NaN for one to delete, and the later edits as they would have been.
    """
    differing = edit.time_us[edit.outcome != SAME]
    totals = [known.total for one, new in later if new != one.earlier for known in (one.earlier, new)]
    bridged = np.array([total[0] for total in totals if total], np.int64)
    time_us = np.union1d(differing[np.isin(differing, stored.time_us)], bridged)  # the others have been pruned
    values, held = stored.at(time_us), []
    for one, _ in reversed(later):
        held.append(np.where(np.isin(time_us, one.time_us), values, np.nan))
        values = one.undone(time_us, values)
    values, revised = edit.undone(time_us, values), []
    for (one, known), own in zip(later, reversed(held), strict=True):
        if one.totals and known.total != one.earlier.total:
            own = np.where(time_us < one.totals[0][0], one.bridge(known).at(time_us), own)
        revised.append(replace(one.revised(time_us, own, values), earlier=known))
        values = np.where(np.isnan(own), values, own)
    return Trace.unchecked(time_us, values), revised


def packed(edits: Mapping[int, Edit]) -> bytes:
    """A load's edits, by sensor id. Times at an even step take next to no space."""
    heads = [
        (key, len(edit.time_us), len(edit.replaced), edit.earlier, edit.kind, edit.export_unit, edit.totals)
        for key, edit in edits.items()
    ]
    stream = zlib.compressobj(1)
    parts = [stream.compress(json.dumps(heads, separators=(",", ":")).encode() + b"\n")]
    for edit in edits.values():
        steps_us = np.diff(edit.time_us, prepend=0).astype("<i8", copy=False)
        parts += [stream.compress(array.tobytes()) for array in (steps_us, edit.outcome, edit.replaced.astype("<f8"))]
    return b"".join([*parts, stream.flush()])


def unpacked(content: bytes, only: Collection[int] | None = None) -> dict[int, Edit]:
    content = zlib.decompress(content)
    start, edits = content.index(b"\n") + 1, {}
    for key, count, changed, (kind, unit, total), *own, totals in json.loads(content[:start]):
        if only is None or key in only:
            edits[key] = Edit(
                Known(kind, unit, total and tuple(total)),
                own[0],
                own[1],
                [tuple(one) for one in totals],
                np.frombuffer(content, "<i8", count, start).cumsum(),
                np.frombuffer(content, np.uint8, count, start + 8 * count).copy(),
                np.frombuffer(content, "<f8", changed, start + 9 * count).copy(),
            )
        start += 9 * count + 8 * changed
    return edits
