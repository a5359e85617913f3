"""Checking loggers' heads against each other's, and against what the model allows."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import compress

import numpy as np
import pandas as pd

from burstwatch.arrays import Array, Indices
from burstwatch.gis.features import is_from_gis
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.observed.event import Gauge
from burstwatch.observed.faults import AGREE_M, LEVEL, MISPLACED, TOO_HIGH, UNIT, LoggerFault
from burstwatch.observed.layout import model_run
from burstwatch.observed.mains import node_distances_m
from burstwatch.observed.model import model_day
from burstwatch.observed.sensors import bind
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H
from burstwatch.series.pressures import DRY_M

UNITS_M = {"bar": 10.197, "psi": 0.70307, "kPa": 0.10197, "feet": 0.3048}
QUIET = 0.9  # the quantile of a head at which little water is drawn, so that a model is nearly right
NEIGHBOURS, FEWEST_NEIGHBOURS = 5, 3
WRONG_M = 4.0  # the least gap that is taken for a fault
ABOVE_M = 2.0  # by which a usual head may be above the supply's
UNIT_FIT = 0.1  # the share of its pressure within which a logger must be right in another unit
SWING = 2.5  # the factor by which neighbours' daily swings may differ, beyond what the model says
ALIKE, UNLIKE = 0.9, 0.4  # correlations of hourly changes


class Heads:
    """The loggers' hourly heads, beside the model's."""

    def __init__(self, network: Network, loggers: Sequence[Gauge], until_us: int) -> None:
        edges_us = until_us + HOUR_US * np.arange(-WEEK_H, 1)
        read = pd.DataFrame({g.name: g.trace[g.trace.value > DRY_M].means(edges_us) for g in loggers})
        every = [bind(network, g.name, g.kind, g.element) for g in loggers]
        is_read = (read.count() >= DAY_H) & (read.std() > 0) & np.array([one.role != "unused" for one in every])
        bound = list(compress(every, is_read))
        self.network, self.read = network, read.loc[:, is_read]
        self.nodes: Indices = np.array([one.element for one in bound], np.int64)
        self.datum_m = np.array(
            [one.datum_m + (one.role == "tank") * network.elevation_m[one.element] for one in bound]
        )
        self.quiet_m, self.swing_m = self.read.quantile(QUIET).to_numpy(), self.read.std().to_numpy()
        model_m = model_run(network).head_m[:, self.nodes]
        self.model_m, self.model_swing_m = np.quantile(model_m, QUIET, axis=0), model_m.std(axis=0)
        self.alike = np.nan_to_num(self.read.diff().corr(min_periods=DAY_H // 2).to_numpy())

    def faults(self) -> Iterator[LoggerFault]:
        network, gap_m = self.network, self.quiet_m + self.datum_m - self.model_m
        separate = np.isin(network.link_kinds, ("pump", "prv", "psv", "pbv", "fcv")) | network.closed
        zone, apart_m = parts(network, ~separate)[self.nodes], node_distances_m(network, self.nodes)[:, self.nodes]
        for logger, name in enumerate(self.read):
            if network.node_kinds[self.nodes[logger]] != "junction":
                continue
            near = np.argsort(apart_m[logger], kind="stable")
            near = near[(zone[near] == zone[logger]) & (near != logger) & np.isfinite(gap_m[near])][:NEIGHBOURS]
            usual_m = float(np.median(gap_m[near])) if len(near) else 0.0
            agree = len(near) >= FEWEST_NEIGHBOURS and np.median(np.abs(gap_m[near] - usual_m)) <= AGREE_M
            off_m = float(gap_m[logger] - usual_m * agree)
            if is_from_gis(network):  # It has no levels, so a logger can be judged only by how it moves.
                found = self._unlike_its_neighbours(logger, 0.0, near) if len(near) >= FEWEST_NEIGHBOURS else None
            else:
                found = self._in_another_unit(logger, off_m, near if agree else near[:0])
                found = found or (agree and self._unlike_its_neighbours(logger, off_m, near)) or self._too_high(logger)
            if found:
                yield LoggerFault(str(name), *found)

    def _in_another_unit(self, logger: int, off_m: float, near: Indices) -> tuple[str, float, str] | None:
        """With no neighbours to go by, only a tenfold error is plain."""
        right_m = self.quiet_m[logger] - off_m
        for unit, factor in UNITS_M.items():
            if abs(off_m) > WRONG_M and abs(self.quiet_m[logger] * factor - right_m) < UNIT_FIT * right_m:
                ratio = self._swing_ratio(logger, near) if len(near) else 0.0
                if abs(np.log(factor)) > 2 or (ratio and abs(np.log(ratio * factor)) < abs(np.log(ratio))):
                    return UNIT, factor, f"It seems to read in {unit}, and is corrected: load it with that unit."
        return None

    def _unlike_its_neighbours(self, logger: int, off_m: float, near: Indices) -> tuple[str, float, str] | None:
        others = np.where(np.arange(len(self.nodes)) == logger, -1, self.alike[logger])
        together = np.median(self.alike[np.ix_(near, near)][np.triu_indices(len(near), 1)])
        follows, twin = others[near].max() > min(UNLIKE, together / 2), self.read.columns[others.argmax()]
        if not follows and together > ALIKE and others.max() > ALIKE:
            return MISPLACED, off_m, f"It moves with {twin}, not with its neighbours, and is left out: check its node."
        if not abs(off_m) > WRONG_M:
            return None
        way = f"Its head is {abs(off_m):.0f} m {'above' if off_m > 0 else 'below'} what its neighbours show"
        if follows and 1 / SWING < self._swing_ratio(logger, near) < SWING:
            return LEVEL, round(off_m, 1), f"{way}, and is corrected: check its level, and its node's."
        return (
            MISPLACED,
            off_m,
            f"{way}, and it moves differently, so it is left out: it may be on another node or zone.",
        )

    def _too_high(self, logger: int) -> tuple[str, float, str] | None:
        """If most loggers are above the supply, it is the model's supply that is wrong."""
        heads_m, is_source = self.quiet_m + self.datum_m, np.isin(self.nodes, self.network.sources)
        top_m = max(_highest_supply_m(self.network), float(np.median(heads_m)), *heads_m[is_source])
        head_m = float(self.read.iloc[:, logger].median() + self.datum_m[logger])
        if head_m <= top_m + ABOVE_M:
            return None
        text = f"Its head of {head_m:.0f} m is impossible, as the supply's is {top_m:.0f} m at most, so it is left out"
        return TOO_HIGH, head_m - top_m, f"{text}: check its node, level and unit."

    def _swing_ratio(self, logger: int, near: Indices) -> float:
        """Its own over its neighbours', less as much of the difference as the model accounts for."""
        ratio = self.swing_m[logger] / np.median(self.swing_m[near])
        foreseen = (self.model_swing_m[logger] + 0.01) / (np.median(self.model_swing_m[near]) + 0.01)
        return float(ratio / np.clip(ratio, min(foreseen, 1), max(foreseen, 1)))


@lru_cache(maxsize=2)
def _highest_supply_m(network: Network) -> float:
    """No head can be above the highest source's and what every pump adds, unless a node puts water in."""
    if len(network.power_pumps) or any(demand.base_m3s < 0 for demand in network.demands):
        return np.inf
    full_m = [network.elevation_m[tank.node] + tank.max_level_m for tank in network.tanks]
    curves: list[Array] = [pump.head_curve for pump in network.pumps if pump.head_curve is not None]
    return float(max([model_day(network).source_head_m.max(), *full_m]) + sum(4 / 3 * c[:, 1].max() for c in curves))
