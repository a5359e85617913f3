"""A leak that is being followed, and the ways in which its flow may run over time."""

from dataclasses import dataclass, field

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.series.clock import DAY_H
from burstwatch.track.snapshots import Snapshots

# A flow is a sum of ramps, each with a Gaussian size. Times are shares of the leak's age, and sizes of its flow.
BENDS = np.array([0.0, 0.25, 0.5, 0.7, 0.85, 0.94])  # where its growth may change
BEND_SIZES = np.array([1.0, 1.0, 1.0, 0.8, 0.7, 0.6])
RISES, RISE_SIZE = np.array([0.04, 0.12, 0.35]), 0.4  # early growth that levels off
TENT_SIZE = 0.05
STEADY = 0.05  # how much of this freedom a sudden burst has, if it does not grow
KEPT_PLACES = 100
SETTLED_H = 6 * DAY_H  # so long after its repair was seen, a leak is no longer revised
YOUNGEST_H = 3 * DAY_H  # a younger leak is taken to be this old, lest its growth be read from a few hours


@dataclass(frozen=True)
class Course:
    onset: int
    sudden: bool
    growing: bool
    stopped: int | None = None

    def ramps(self, time: Array, now: int, middles: Array) -> Array:
        """The parts of the flow at times while it runs, on a new last axis."""
        age = ((time - self.onset) / max((self.stopped or now) - self.onset, YOUNGEST_H))[..., None]
        growth = [np.maximum(age - BENDS, 0) * BEND_SIZES, RISE_SIZE * np.clip(age / RISES, 0, 1) ** 1.5]
        if self.growing:  # a tent about the middle of each span lets it turn more sharply than that
            within = np.flatnonzero((middles > self.onset) & (middles < (self.stopped or now)))
            tents = [np.interp(time, middles, np.arange(len(middles)) == span) for span in within]
            growth.append(TENT_SIZE * np.minimum(2 * age, 1) * np.moveaxis(np.reshape(tents, (-1, *time.shape)), 0, -1))
        freedom = 1.0 if self.growing else STEADY
        return np.concatenate([np.full_like(age, self.sudden), freedom * np.concatenate(growth, axis=-1)], axis=-1)

    def during(self, snapshots: Snapshots) -> tuple[Array, Array]:
        return snapshots.times(self.onset, self.stopped or np.inf)


@dataclass(eq=False)
class Leak:
    """Its place may also be a gauge, which then reads wrong by the "flow"."""

    number: int
    place: int
    course: Course
    found: int  # the hour
    knots: Array  # times, from its onset to a little after the last review
    flows: Array  # L/s at each knot
    margins: Array  # one standard deviation of each
    places: list[int] = field(default_factory=list)  # the likeliest
    odds: list[float] = field(default_factory=list)  # the probability of each
    evidence: float = 0.0  # the logarithm of the odds on it, against there being no such leak
    revised: int = 0  # the hour at which its place was last weighed
    raised: int | None = None  # the hour of its alarm
    ended: int | None = None  # the hour at which it was seen to have stopped, or to be no leak of its own
    merged_into: int | None = None
    searched: dict[str, int] = field(default_factory=dict)  # the pipes that crews were sent to, and the hours

    @property
    def size(self) -> float:
        return float(np.abs(self.flows).max())

    def is_open(self, now: int) -> bool:
        return self.ended is None or now < self.ended + SETTLED_H

    def rank(self, places: Indices, probability: Array) -> None:
        best = np.argsort(-probability, kind="stable")[:KEPT_PLACES]
        self.places, self.odds = places[best].tolist(), probability[best].tolist()

    def flow_at(self, time: Array | float) -> Array:
        return np.asarray(np.interp(time, self.knots, self.flows))

    def flow_during(self, snapshots: Snapshots) -> Array:
        times, share = self.course.during(snapshots)
        return share * self.flow_at(times).mean(axis=1)
