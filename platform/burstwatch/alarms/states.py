"""Would a burst have been seen? A district with no open alarm is clear only where the answer is yes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.detect.history import History
from burstwatch.detect.limits import simulated_limit_lps
from burstwatch.detect.protocol import Fit, Scores
from burstwatch.methods import DEFAULT, FALLBACK
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import lagged_mean, trailing_max

MISSING_H = 3  # with no balance
RECENT_H, RECENT_SHARE = 12, 0.7  # a burst takes some hours of readings to show
FROZEN_H, FROZEN_RUNS = 4, 1.5  # equal hours: at least so many, and so many times the longest run of the week before
LOW_SHARE = 0.25  # of the usual flow
WHOLE_DAY = 0.9  # of the last day, which the fallback must have judged
WIDEST_LIMIT = 0.5  # of the mean flow, for the fallback

MISSING, YOUNG, CHANGED = "missing", "history", "changed"
REASONS = {  # the first that holds is given
    MISSING: "No meter gives usable readings.",
    "frozen": "The balance has not changed for hours: a meter may be frozen.",
    "low": "The flow is far below the usual: a meter may have failed, or the district is shut off.",
    YOUNG: "Too little history: it takes two weeks of readings, and until then only a very large burst is seen.",
    CHANGED: "A new baseline has started: it takes a week of readings, and until then only a very large burst is seen.",
    "patchy": f"Too few of the last {RECENT_H} hours have usable readings.",
    "model": "No model is fitted, since its history has too many gaps, or its method has no scenario to learn from.",
    "unjudged": "The usual flow is not known, as after a long gap, so only a large burst would be seen.",
}


@dataclass(frozen=True)
class Coverage:
    """How a district is watched, from the end of an hour on."""

    since: int
    cause: str | None  # why it is not, as a key of `REASONS`
    method: str | None = None
    limit_lps: float | None = None
    is_simulated: bool = False  # that limit is of the nightly scenarios, and not of the district's own past

    @property
    def reason(self) -> str:
        if self.cause:
            return REASONS[self.cause]
        if not self.limit_lps:
            return f"It is watched by {self.method}, which states no detection limit."
        by = " The default detector cannot judge, so the margin is wide." * (self.method == FALLBACK)
        by += f" That is {self.method}'s limit in simulation, which may be too hopeful." * self.is_simulated
        return f"A burst of {self.limit_lps:.2g} L/s or more would have been seen within a day.{by}"


def coverage(
    history: History, scores: Mapping[str, Scores], fits: Mapping[str, Fit], start: int, youth: str | None
) -> Iterator[Coverage]:
    """At the end of the hour `start`, and at each later change. `scores` are of the methods that may raise alarms.

    `youth` is YOUNG or CHANGED until the first training.
    """
    flow, known = history.flow, np.isfinite(history.flow.value)
    judging = {name: _judges(name, found.scored, fits[name]) for name, found in scores.items()}
    causes = {
        MISSING: _share(known, MISSING_H) == 0,
        "frozen": _frozen(flow.value) & ~history.full_scale,
        "low": _share(flow.value < LOW_SHARE * _lowest_of_late(flow.usual), MISSING_H) == 1,
        **{cause: np.full(len(known), youth == cause) for cause in (YOUNG, CHANGED)},
        "patchy": _share(known, RECENT_H) < RECENT_SHARE,
        "model": np.full(len(known), not any(_has_learned(name, fits[name]) for name in scores)),
        "unjudged": ~np.any([np.zeros(len(known), bool), *judging.values()], axis=0),
    }
    last = None
    for place in range(start - history.clock.start, len(known)):
        cause = next((cause for cause, holds in causes.items() if holds[place]), None)
        method = None if cause else next(name for name, judges in judging.items() if judges[place])
        if (cause, method) != last:
            own_lps = _limit_lps(method, fits)
            limit_lps = own_lps or (simulated_limit_lps(history, method) if method else None)
            yield Coverage(history.clock.start + place + 1, cause, method, limit_lps, not own_lps)
        last = cause, method


def _judges(name: str, scored: Mask, fit: Fit) -> Mask:
    if name == FALLBACK:
        is_sharp = _has_learned(name, fit) and _limit(fit) <= WIDEST_LIMIT * fit.parameters["mean_lps"]
        return (_share(scored, DAY_H) >= WHOLE_DAY) & is_sharp
    return _share(scored, MISSING_H if name == DEFAULT else DAY_H) > 0  # the night flow scores one hour a day


def _has_learned(name: str, fit: Fit) -> bool:
    return name != FALLBACK or bool(_limit(fit))


def _limit(fit: Fit | None) -> float:
    return (fit.parameters.get("detectable_lps") if fit else None) or 0.0


def _limit_lps(method: str | None, fits: Mapping[str, Fit]) -> float | None:
    """In its first weeks the default has too short a past to find its own, and the fallback's wider one is stated."""
    return (_limit(fits[method]) or (method == DEFAULT) * _limit(fits.get(FALLBACK)) or None) if method else None


def _share(chosen: Mask, hours: int) -> Array:
    return lagged_mean(chosen.astype(float), 0, hours - 1)


def _lowest_of_late(usual: Array) -> Array:
    """A district that is pumped may take nothing for hours, and not always the same ones."""
    lowest = -trailing_max(np.nan_to_num(-usual, nan=-np.inf), DAY_H)
    return np.where((lowest > 0) & np.isfinite(lowest), lowest, np.nan)


def _frozen(flow_lps: Array) -> Mask:
    """The checks on readings let a coarse meter, or one that often rests at zero, stand still for up to a day."""
    place, same = np.arange(len(flow_lps)), np.diff(flow_lps, prepend=np.nan) == 0
    start = np.maximum.accumulate(np.where(same, 0, place))
    run_h = place - start + 1
    longest_h = trailing_max(run_h.astype(np.float64), WEEK_H)[np.maximum(start - 1, 0)]
    return run_h >= np.clip(FROZEN_RUNS * longest_h, FROZEN_H, DAY_H)
