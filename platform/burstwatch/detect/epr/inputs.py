"""The inputs that an EPR formula may use: each source now, and at each step of the last hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.detect.history import History, Signal
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import delayed

PEERS = 3
MIRRORS = -0.3  # a pressure whose departures go so far against the flow's is set by its head loss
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
    within: list[list[float]] | None = None  # (hour of the day, step): the usual flow less its hourly mean

    @classmethod
    def choose(cls, history: History, weeks: Sequence[Indices], published: bool) -> "Sources":
        """Unless `published`, no input only mirrors the flow: a formula on that would explain a burst away."""
        hours = np.concatenate(weeks)
        alike = {name: _likeness(history.flow, peer, hours) for name, peer in history.peers.items()}
        read = [name for name, signal in history.pressures.items() if np.isfinite(signal.filled[hours]).mean() > 0.75]
        return cls(
            _profile(history, weeks),
            sorted((name for name in alike if alike[name] > 0), key=lambda name: -alike[name])[:PEERS],
            [name for name in read if published or _likeness(history.flow, history.pressures[name], hours) > MIRRORS],
            list(history.inlets) if published else [],
            _within(history, weeks),
        )

    def renewed(self, history: History, weeks: Sequence[Indices]) -> "Sources":
        return replace(self, profile=_profile(history, weeks), within=_within(history, weeks))

    def inputs(self, history: History, steps: int = 1) -> tuple[list[str], Array]:
        """The inputs' names, and their values as (inputs, times), with so many steps an hour.

        A missing value is replaced by the usual one.
        """

        def read(signals: Mapping[str, Signal], kind: str, name: str) -> Array:
            hourly = signals[name].filled if name in signals else np.full(len(history), np.nan)
            return in_steps(history, f"{kind}[{name}]", hourly, steps)

        usual = np.array(self.profile)[history.clock.hour_of_week]
        if self.within:
            sources = {"usual": (usual[:, None] + np.array(self.within)[history.clock.hour_of_day]).ravel()}
        else:
            sources = {"usual": np.repeat(usual, steps)}
        sources |= {f"flow[{name}]": read(history.peers, "flow", name) for name in self.peers}
        sources |= {f"inlet[{name}]": read(history.inlets, "inlet", name) for name in self.inlets}
        if self.pressures:
            sources["pressure"] = np.mean([read(history.pressures, "pressure", name) for name in self.pressures], 0)
        names = [f"{name}(t{f'-{lag}' if lag else ''})" for name in sources for lag in range(steps + 1)]
        return names, np.array(
            [delayed(value, lag, value[0]) for value in sources.values() for lag in range(steps + 1)]
        )


def in_steps(history: History, key: str, hourly: Array, steps: int) -> Array:
    """Each hour's steps in turn. One that was not read is like its hour."""
    if steps == 1:
        return hourly
    return np.asarray(hourly[:, None] + np.nan_to_num(history.steps.get(key, np.zeros((1, steps))))).ravel()


def ranges(inputs: Array) -> Array:
    """Each input's typical size, and the lowest and highest multiple of it that a formula may be given."""
    known = np.where(np.isfinite(inputs).any(axis=1, keepdims=True), inputs, 1.0)
    size = np.maximum(np.fmax(np.abs(known), 0).sum(axis=1) / np.isfinite(known).sum(axis=1), 1e-9)
    low = np.maximum(np.fmin.reduce(known, axis=1) / size / REACH, FLOOR)
    return np.array([size, low, np.maximum(np.fmax.reduce(known, axis=1) / size * REACH, low)])


def scaled(inputs: Array, limits: Array) -> Array:
    size, low, high = limits[:, :, None]
    multiples = inputs / size
    multiples[np.isnan(multiples)] = 1.0
    return np.minimum(np.maximum(multiples, low, out=multiples), high, out=multiples)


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


def _within(history: History, weeks: Sequence[Indices]) -> list[list[float]] | None:
    if "flow" not in history.steps:
        return None
    hours = np.concatenate(weeks[-PROFILE_WEEKS:])
    member = history.clock.hour_of_day[hours] == np.arange(DAY_H)[:, None]
    means = member @ np.nan_to_num(history.steps["flow"][hours]) / np.maximum(member.sum(axis=1, keepdims=True), 1)
    return list(means.round(6).tolist())
