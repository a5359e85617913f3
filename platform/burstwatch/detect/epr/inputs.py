"""The inputs that an EPR formula may use: each source now, and an hour ago."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.detect.history import History, Signal
from burstwatch.series.clock import DAY_H, WEEK_H

LAGS_H = (0, 1)
PEERS = 3
PROFILE_WEEKS = 4
FLOOR = 0.05  # of an input's typical size: powers need a positive base
REACH = 1.25  # an input is held within this factor of its range in training, since a fourth power extrapolates wildly


@dataclass(frozen=True)
class Sources:
    """Which series feed a district's formulas."""

    profile: list[float]  # the district's own usual flow for each hour of the week, from weeks with no leak
    peers: list[str]
    pressures: list[str]  # their mean is one input, as in the paper
    inlets: list[str]

    @classmethod
    def choose(cls, history: History, weeks: Sequence[Indices], with_inlets: bool) -> "Sources":
        hours = np.concatenate(weeks)
        alike = {name: _likeness(history.flow, peer, hours) for name, peer in history.peers.items()}
        return cls(
            _profile(history, weeks),
            sorted((name for name in alike if alike[name] > 0), key=lambda name: -alike[name])[:PEERS],
            [name for name, signal in history.pressures.items() if np.isfinite(signal.filled[hours]).mean() > 0.75],
            list(history.inlets) if with_inlets else [],
        )

    def renewed(self, history: History, weeks: Sequence[Indices]) -> "Sources":
        return replace(self, profile=_profile(history, weeks))

    def inputs(self, history: History) -> tuple[list[str], Array]:
        """The inputs' names, and their values as (inputs, hours). A missing value is replaced by the usual one."""
        unknown = Signal(*np.full((3, len(history)), np.nan))
        sources = {"usual": np.array(self.profile)[history.clock.hour_of_week]}
        sources |= {f"flow[{name}]": history.peers.get(name, unknown).filled for name in self.peers}
        sources |= {f"inlet[{name}]": history.inlets.get(name, unknown).filled for name in self.inlets}
        if self.pressures:
            sources["pressure"] = np.mean([history.pressures.get(name, unknown).filled for name in self.pressures], 0)
        names = [f"{name}(t{f'-{lag}' if lag else ''})" for name in sources for lag in LAGS_H]
        lagged = [np.maximum(np.arange(len(history)) - lag, 0) for lag in LAGS_H]
        return names, np.array([value[index] for value in sources.values() for index in lagged])


def ranges(inputs: Array) -> Array:
    """Each input's typical size, and the lowest and highest multiple of it that a formula may be given."""
    known = np.where(np.isfinite(inputs).any(axis=1, keepdims=True), inputs, 1.0)
    size = np.maximum(np.nanmean(np.abs(known), axis=1), 1e-9)
    low = np.maximum(np.nanmin(known, axis=1) / size / REACH, FLOOR)
    return np.array([size, low, np.maximum(np.nanmax(known, axis=1) / size * REACH, low)])


def scaled(inputs: Array, limits: Array) -> Array:
    size, low, high = limits[:, :, None]
    return np.clip(np.where(np.isnan(inputs), 1.0, inputs / size), low, high)


def _likeness(flow: Signal, peer: Signal, hours: Indices) -> float:
    """How much a peer's departures from the usual go with the district's, discounted by the hours that it lacks."""
    ours, theirs = np.nan_to_num(flow.excess[hours]), np.nan_to_num(peer.excess[hours])
    return float(ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-12))


def _profile(history: History, weeks: Sequence[Indices]) -> list[float]:
    """The mean flow at each hour of the week, leaning on the same hour of like days."""
    hours = np.concatenate(weeks[-PROFILE_WEEKS:])
    flow, slot = history.flow.value[hours], history.clock.hour_of_week[hours]
    week = np.arange(WEEK_H)
    like_days = week % DAY_H + DAY_H * (week >= 5 * DAY_H)
    profile = np.full(WEEK_H, flow.mean())
    for group, weight in ((week % DAY_H, 1e-6), (like_days, 1e-6), (week, 2.0)):
        total, count = (np.bincount(group[slot], values, WEEK_H)[group] for values in (flow, None))
        profile = (total + weight * profile) / (count + weight)
    return list(profile.round(6).tolist())
