"""A trial nearer to life: three kinds of burst begin at any minute in real flows."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from benchmarks.added_bursts import DAY, GRACE, HOUR, LEARNING, LEAST_COVER, district_months

MINUTE = pd.Timedelta(minutes=1)
TURNS = ("break", "major", "break", "creeping", "major", "break")
PEAK_LOSS = 0.1  # a burst passes so much less at the day's peak, when the pressure is low
DELAY_UNITS = {"major": ("min", MINUTE), "break": ("h", HOUR), "creeping": ("days", DAY)}


@dataclass(frozen=True)
class FieldTrial:
    flows: pd.DataFrame
    bursts: pd.DataFrame  # district, kind, start, end, and the deadline for its alarm

    def matched(self, alarms):
        """Those after the learning weeks, each with the `burst` that explains it, or -1."""
        alarms = alarms[alarms.raised_at >= self.flows.index[0] + LEARNING].assign(burst=-1)
        for burst in self.bursts.itertuples():
            during = alarms.raised_at.between(burst.start, burst.end + GRACE)
            alarms.loc[during & (alarms.district == burst.district), "burst"] = burst.Index
        return alarms

    def outcomes(self, alarms):
        """For each burst: its delay if it was found, its further alarms, and those open two days after its repair."""
        its = self.matched(alarms).join(self.bursts[["end"]], on="burst", how="inner")
        by_burst = its.assign(lingers=~(its.ended_at <= its.end + 2 * DAY)).groupby("burst")
        first = by_burst.raised_at.min().reindex(self.bursts.index)
        delay = (first - self.bursts.start).where(first <= self.bursts.deadline)
        return self.bursts.assign(delay=delay, repeats=by_burst.size() - 1, lingering=by_burst.lingers.sum())

    @property
    def months(self):
        return district_months(self.flows[self.flows.index[0] + LEARNING :])


def figures(outcomes, matched, months):
    row, found = {"bursts": len(outcomes)}, outcomes.dropna(subset="delay")
    for kind, (name, unit) in DELAY_UNITS.items():
        delays = outcomes.delay[outcomes.kind == kind]
        row |= {kind: delays.notna().mean(), f"{kind}_{name}": delays.median() / unit}
    return row | dict(found[["repeats", "lingering"]].mean()) | {"other": (matched.burst < 0).sum() / months}


def add_field_bursts(flows, seed):
    rng, turns, leaking, bursts = np.random.default_rng(seed), cycle(TURNS), flows.copy(), []
    for district, flow in flows.items():
        start, kind = flows.index[0] + LEARNING + _between(rng, 0, 14, DAY), next(turns)
        while True:
            share, opening, length = _shape(kind, rng)
            if (end := start + length) > flows.index[-1] - 3 * DAY:
                break
            if flow[start - 2 * DAY : end + 2 * DAY].notna().mean() > LEAST_COVER:
                leaking[district] += share * _added(flow, start, opening, end)
                deadline = {"major": end + HOUR, "break": start + DAY, "creeping": end}[kind]
                bursts.append({"district": district, "kind": kind, "start": start, "end": end, "deadline": deadline})
                kind = next(turns)
            start = end + _between(rng, 14, 28, DAY)
    return FieldTrial(leaking, pd.DataFrame(bursts))


def _between(rng, least, most, unit):
    return (rng.uniform(least, most) * unit).floor("min")


def _shape(kind, rng):
    """Its share of the mean flow, how long it takes to open, and how long it runs."""
    if kind == "creeping":
        return rng.choice([0.2, 0.4]), *[_between(rng, 14, 28, DAY)] * 2
    if kind == "break":
        return rng.choice([0.1, 0.2, 0.4]), _between(rng, 0, 3, HOUR), _between(rng, 1, 7, DAY)
    return rng.uniform(1, 3), 0 * MINUTE, _between(rng, 1, 8, HOUR)


def _added(flow, start, opening, end):
    """What a burst as large as the mean flow adds to each reading, which is the mean of the step that it begins."""
    minutes, step = np.arange((end - start) // MINUTE), (flow.index[1] - flow.index[0]) // MINUTE
    reading = ((start - flow.index[0]) // MINUTE + minutes) // step
    opened = np.bincount(reading, np.minimum((minutes + 1) / max(opening / MINUTE, 1), 1), len(flow)) / step
    by_hour = flow.groupby(flow.index.hour).transform("median")
    use = (by_hour - by_hour.min()) / (by_hour.max() - by_hour.min())
    return opened * (1 - PEAK_LOSS * use) * flow.clip(0, 5 * flow.median()).mean()
