"""The readings of the past, kept as a few dozen mean snapshots: day by day of late, and ever coarser before."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from burstwatch.arrays import Array, Indices, Mask

CLASSES = 4  # of hours: night or day, with the pumps off or on; with no metered pump, the quarters of the day
LONG_H = 6 * 24
SAMPLES = 4  # times that stand for a snapshot's span


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Each row is the mean of one class of hours within a span, or is a single hour."""

    start: Indices  # of the span, in hours since 1970
    end: Indices
    kind: Indices  # the class
    time: Array  # the mean of its hours' middles
    week: Array  # (snapshot, hour of the week): how many hours it holds of each
    inputs: Array
    unread: Array  # (snapshot, input): the share of its hours in which no gauge gave it
    measures: Array  # 0 where there are none
    count: Array  # (snapshot, measure): the hours behind it
    bend: Array  # how far the model's mean over the hours is from its answer for their mean

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Mask | Indices | slice) -> "Snapshots":
        return Snapshots(*(getattr(self, part.name)[rows] for part in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Snapshots"]) -> "Snapshots":
        return cls(*(np.concatenate([getattr(part, name.name) for part in parts]) for name in fields(cls)))

    @property
    def hours(self) -> Array:
        return self.week.sum(axis=1)

    @cached_property
    def edges(self) -> Indices:
        """The start of each span."""
        return np.unique(self.start)

    @cached_property
    def onsets(self) -> list[int]:
        """The hours at which a leak is tried for having begun: the start of each span, and the middle of a long one."""
        middles = ((self.start + self.end) // 2)[self.end - self.start > LONG_H]
        return np.union1d(self.start, middles).tolist()

    def times(self, since: float = -np.inf, until: float = np.inf) -> tuple[Array, Array]:
        """Times (snapshot, sample) spread over what each span holds of a period, and the share that it holds."""
        if (since, until) not in self._times:
            self._times[since, until] = self._spread(since, until)
        return self._times[since, until]

    @cached_property
    def _times(self) -> dict[tuple[float, float], tuple[Array, Array]]:
        return {}

    def _spread(self, since: float, until: float) -> tuple[Array, Array]:
        first, last = np.clip(self.start, since, until), np.clip(self.end, since, until)
        share = (last - first) / (self.end - self.start)
        lag = (self.time - (self.start + self.end) / 2) * share
        times = (first + lag)[:, None] + (last - first)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES
        return np.clip(times, since, until), share

    def pooled(self, start: int, end: int) -> "Snapshots":
        """One span, with a mean snapshot for each class."""
        kinds = np.unique(self.kind)
        member = 1.0 * (self.kind == kinds[:, None])
        weight = member * self.hours / (member @ self.hours)[:, None]
        count = member @ self.count
        return Snapshots(
            np.full(len(kinds), start),
            np.full(len(kinds), end),
            kinds,
            weight @ self.time,
            member @ self.week,
            weight @ self.inputs,
            weight @ self.unread,
            member @ (self.measures * self.count) / np.maximum(count, 1),
            count,
            weight @ self.bend,
        )
