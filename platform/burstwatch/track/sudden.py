"""Between reviews: has anything suddenly changed, and in which hour?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burstwatch.arrays import MAD_TO_SIGMA, Array, Indices
from burstwatch.series.clock import DAY_H
from burstwatch.track.hours import Explained
from burstwatch.track.leak import Leak

SHORTEST_H, LONGEST_H = 5, DAY_H  # a step must have lasted so long; anything briefer may be a legitimate use
BEFORE_H = DAY_H
STEP_SIGMAS = 6.5
STILL_THERE = 0.6  # the share of a step that its last hour must show
WOBBLE, PACE = 0.02, 0.3  # a running leak's own steps: of its flow, and of what it grew in a day


@dataclass(frozen=True, eq=False)
class _Sums:
    """Running sums over the hours, for a leak at each place. A flow is a ratio of their differences."""

    pull: Array
    weight: Array

    @classmethod
    def of(cls, explained: Explained, since: int) -> "_Sums":
        gaps = explained.gaps
        pull, weight = np.zeros((2, len(gaps) + 1, explained.signatures.shape[2]))
        for kind, signatures in enumerate(explained.signatures):
            past = (gaps.start < since) & (gaps.kind == kind)
            usual = gaps.measures[past].sum(axis=0) / np.maximum(gaps.count[past].sum(axis=0), 1)
            rows, (first, second) = np.flatnonzero(gaps.kind == kind), np.triu_indices(len(signatures))
            pull[rows + 1] = np.vecmat(gaps.measures[rows] - usual, explained.precision[rows]) @ signatures
            pairs = explained.precision[rows][:, first, second] * np.where(first == second, 1, 2)
            weight[rows + 1] = pairs @ (signatures[first] * signatures[second])
        return cls(pull.cumsum(axis=0), weight.cumsum(axis=0))

    def step(self, onset: Indices, first: Indices | int, last: Indices | int) -> tuple[Array, Array]:
        """The flow in the rows from `first` to `last` less that before the onset, and its variance."""
        (now, variance), (then, variance_then) = self._flow(first, last), self._before
        return now - then[onset], variance + variance_then[onset]

    @cached_property
    def _before(self) -> tuple[Array, Array]:
        rows = np.arange(len(self.pull))
        return self._flow(np.maximum(rows - BEFORE_H, 0), rows)

    def _flow(self, first: Indices | int, last: Indices | int) -> tuple[Array, Array]:
        variance = 1 / np.maximum(self.weight[last] - self.weight[first], 1e-9)
        return (self.pull[last] - self.pull[first]) * variance, variance


class StepScan:
    """The hours before `since` say how much noise to expect. No hour's test looks at a later one."""

    def __init__(self, explained: Explained, leaks: Sequence[Leak], since: int) -> None:
        self.first, self.since = int(explained.gaps.start[0]), since
        self.sums = _Sums.of(explained, since)
        tried = np.arange(BEFORE_H // 2, since - self.first - 2 * SHORTEST_H)
        step, variance = self.sums.step(tried, tried, tried + 2 * SHORTEST_H)
        self.scale = np.maximum(MAD_TO_SIGMA * np.median(np.abs(step) / np.sqrt(variance), axis=0), 1.0)
        self.least = _wobble(explained.until(since), leaks, since)

    def onset(self, now: int) -> int | None:
        """Of the clearest step that is still there in the hour before `now`, if the last review did not see it."""
        last = now - self.first
        onsets = np.arange(last - LONGEST_H, last)
        step, variance = self.sums.step(onsets, onsets, last)
        score = step**2 / (variance * self.scale**2 + self.least**2)
        best, place = np.unravel_index(score.argmax(), score.shape)
        onset = self.first + int(onsets[best])
        if score[best, place] > STEP_SIGMAS**2 and onset > self.since - SHORTEST_H:
            latest = self.sums.step(onsets[[best]], last - 1, last)[0][0, place]
            return onset if latest / step[best, place] > STILL_THERE else None
        return None


def _wobble(explained: Explained, leaks: Sequence[Leak], now: int) -> Array:
    """For each place, the step that the running leaks could seem to make there merely by changing their pace."""
    signatures = explained.signatures[-1]
    solved = explained.precision.mean(axis=0) @ signatures
    variance = np.zeros(signatures.shape[1])
    for leak in leaks:
        if not leak.course.stopped:
            before, today = leak.flow_at(np.array([now - DAY_H, now]))
            variance += ((WOBBLE * abs(today) + PACE * abs(today - before)) * (signatures[:, leak.place] @ solved)) ** 2
    return np.sqrt(variance) / np.maximum(np.vecdot(signatures.T, solved.T), 1e-12)
