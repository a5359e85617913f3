"""The odds on a leak of any course at any place, given the calibration's uncertainties and the other leaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from burstwatch.arrays import Array, Indices
from burstwatch.track.fit import LinearFit
from burstwatch.track.leak import Course, Leak

LEAST_SIZE_LPS = 0.1
RIVALS = 4  # other places whose signatures a leak may partly have, so that a wrong place is not taken for a new leak
ALONG = 0.5  # how far from its pipe's middle a leak may be, in half lengths
EXPONENT = 0.3  # the doubt over the power of pressure that its flow follows
ANCHORED = 0.05  # the doubt over the flow that an old leak had when the snapshots begin


@dataclass(frozen=True, eq=False)
class Odds:
    """What the readings say of a leak at each of some places, whose flow is given for each snapshot."""

    places: Indices
    information: Array  # (place, snapshot, snapshot), in single precision
    freed: Array  # (place, snapshot, column): the root of the further information from leaving a leak out
    pull: Array  # (place, snapshot)

    def at(self, rows: Indices) -> "Odds":
        return Odds(self.places[rows], self.information[rows], self.freed[rows], self.pull[rows])

    def weigh(self, ramps: Array, known: Array) -> tuple[Array, Array]:
        """For a flow that is `known` and a Gaussian sum of these columns: its log odds, and the likeliest weights."""
        flows = np.column_stack([ramps, known])
        single = flows.astype(np.float32)
        inner = (self.information.reshape(-1, len(flows)) @ single).reshape(len(self.places), *flows.shape)
        freed = flows.T @ self.freed
        information = single.T @ inner + freed @ np.ascontiguousarray(freed.mT)  # (place, flow, flow)
        precision = np.eye(ramps.shape[1]) + information[:, :-1, :-1]
        pull = self.pull @ ramps - information[:, :-1, -1]
        weights: Array = np.asarray(np.linalg.solve(precision, pull[..., None])[..., 0], np.float64)
        of_ramps = np.vecdot(pull, weights) - np.linalg.slogdet(precision)[1]
        of_known = 2 * self.pull @ known - information[:, -1, -1]
        return (of_ramps + of_known) / 2, weights


@dataclass(frozen=True, eq=False)
class _Entry:
    """A leak as it was put in."""

    columns: Array  # its ramps' effects on the measures, and then those of the uncertainties over its place
    size_lps: float
    anchor_lps: float
    known: Array  # the effect of that


class Posterior:
    """Leaks are put in and taken out by updates of low rank, which cost far less than a new fit."""

    def __init__(self, fit: LinearFit, leaks: Sequence[Leak], now: int) -> None:
        self.fit, self.now = fit, now
        self.snapshots, self.signatures = fit.snapshots, fit.slopes.places
        self._middles = np.unique((self.snapshots.start + self.snapshots.end) / 2)
        self._ramp_means: dict[Course, Array] = {}
        self._entries = {leak: self._entry(leak) for leak in leaks}
        self.excess = fit.excess.ravel() - sum(entry.known for entry in self._entries.values())
        columns = [np.empty((self.excess.size, 0)), *(entry.columns for entry in self._entries.values())]
        self.precision = fit.precision(np.hstack(columns))
        self.weights = self.precision @ self.excess
        self._solved: dict[Leak, Array] = {}
        self._information: Array | None = None

    def is_anchored(self, course: Course) -> bool:
        """Whether it began before the snapshots did. The flow that it had by then is taken as known."""
        return bool(course.onset < self.snapshots.start[0])

    def anchor_lps(self, leak: Leak) -> float:
        return self._entries[leak].anchor_lps

    def mean_ramps(self, leak: Leak, course: Course) -> Array:
        """(snapshot, ramp), in L/s."""
        return self._entries[leak].size_lps * self._mean_ramps(course)

    def flow(self, leak: Leak, time: Array) -> tuple[Array, Array]:
        """Its likeliest flow at times while it runs, and the standard deviation of that."""
        entry = self._entries[leak]
        ramps = entry.size_lps * self._ramps(leak.course, time)
        columns, solved = entry.columns[:, : ramps.shape[1]], self._solve(leak)[:, : ramps.shape[1]]
        variance = np.sum(ramps**2, axis=1) - np.sum(ramps @ (columns.T @ solved) * ramps, axis=1)
        return entry.anchor_lps + ramps @ (self.weights @ columns), np.sqrt(np.maximum(variance, 0))

    def odds(self, without: Leak | None = None, places: Indices | None = None) -> Odds:
        """On a further leak; or, with one left out, on that one."""
        information, signatures, weights = self._informed(), self.signatures, self.weights
        if places is None:
            places = np.arange(len(information))
        else:
            information, signatures = information[places], signatures[..., places]
        root = self._root(without, -1) if without else np.empty((len(weights), 0))
        seen = _seen(signatures, np.column_stack([root, weights + root @ (self.excess @ root)]))
        return Odds(places, information, seen[..., :-1], np.ascontiguousarray(seen[..., -1]))

    def add(self, leak: Leak) -> None:
        self._entries[leak] = self._entry(leak)
        self.excess -= self._entries[leak].known
        self._update(self._root(leak, 1), 1)

    def remove(self, leak: Leak) -> None:
        self.excess += self._entries[leak].known
        self._update(self._root(leak, -1), -1)
        del self._entries[leak], self._solved[leak]

    def _ramps(self, course: Course, time: Array) -> Array:
        if not self.is_anchored(course):
            return course.ramps(time, self.now, self._middles)
        since = Course(int(self.snapshots.start[0]), True, course.growing, course.stopped)
        ramps = since.ramps(time, self.now, self._middles)
        ramps[..., 0] *= ANCHORED
        return ramps

    def _mean_ramps(self, course: Course) -> Array:
        if course not in self._ramp_means:
            times, share = course.during(self.snapshots)
            self._ramp_means[course] = share[:, None] * self._ramps(course, times).mean(axis=1)
        return self._ramp_means[course]

    def _entry(self, leak: Leak) -> _Entry:
        slopes, here = self.fit.slopes, self.signatures[..., [leak.place]]
        size_lps = max(leak.size, LEAST_SIZE_LPS)
        columns = [size_lps * here * self._mean_ramps(leak.course)[:, None]]
        if leak.place < slopes.along.shape[2]:
            rivals = (self.signatures[..., leak.places[: RIVALS + 1]] - here) * np.sqrt(leak.odds[: RIVALS + 1])
            swing = EXPONENT * here * slopes.swing[:, None, [leak.place]]
            unsure = np.concatenate([rivals, ALONG * slopes.along[..., [leak.place]], swing], axis=-1)
            columns.append(unsure * leak.flow_during(self.snapshots)[:, None, None])
        anchor_lps = float(leak.flow_at(self.snapshots.start[0])) * self.is_anchored(leak.course)
        known = anchor_lps * here[..., 0] * leak.course.during(self.snapshots)[1][:, None] * (self.snapshots.count > 0)
        return _Entry(np.concatenate(columns, axis=-1).reshape(known.size, -1), size_lps, anchor_lps, known.ravel())

    def _solve(self, leak: Leak) -> Array:
        """The precision times its columns. One product for all the leaks costs less than one for each."""
        if leak not in self._solved:
            due = {other: entry.columns for other, entry in self._entries.items() if other not in self._solved}
            due = {other: columns for other, columns in due.items() if other is leak or other.is_open(self.now)}
            ends = np.cumsum([columns.shape[1] for columns in due.values()])
            solved = self.precision @ np.hstack([*due.values()])
            self._solved.update(zip(due, np.hsplit(solved, ends[:-1]), strict=True))
        return self._solved[leak]

    def _root(self, leak: Leak, sign: int) -> Array:
        """To put it in (1) or take it out (-1) takes `sign` times this root's square off the precision (Woodbury)."""
        columns, solved = self._entries[leak].columns, self._solve(leak)
        values, vectors = np.linalg.eigh(np.eye(columns.shape[1]) + sign * columns.T @ solved)
        return solved @ (vectors / np.sqrt(np.maximum(values, 1e-9)))

    def _update(self, root: Array, sign: int) -> None:
        self.precision = blas.dgemm(-sign, root, root, 1.0, self.precision.T, trans_b=True, overwrite_c=True).T
        self.weights = self.precision @ self.excess
        self._solved = {
            leak: solved - sign * root @ (root.T @ self._entries[leak].columns) for leak, solved in self._solved.items()
        }
        if self._information is not None:
            seen = np.ascontiguousarray(_seen(self.signatures, root), np.float32)
            self._information -= sign * seen @ seen.mT

    def _informed(self) -> Array:
        if self._information is None:
            count, measures, places = self.signatures.shape
            information, signatures = np.empty((count, count, places), np.float32), self.signatures.astype(np.float32)
            for row, own in enumerate(signatures):
                strip = self.precision[row * measures : (row + 1) * measures, row * measures :].astype(np.float32)
                solved = (strip.T @ own).reshape(-1, measures, places)
                both = np.einsum("smp,smp->sp", solved, signatures[row:])
                information[row, row:] = information[row:, row] = both
            self._information = np.ascontiguousarray(information.transpose(2, 0, 1))
        return self._information


def _seen(signatures: Array, columns: Array) -> Array:
    """(place, snapshot, column): each place's signature times these."""
    return (signatures.mT @ columns.reshape(*signatures.shape[:2], -1)).swapaxes(0, 1)
