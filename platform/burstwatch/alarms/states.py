"""Would a burst have been seen? A district with no open alarm is clear only where a test says yes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.history import History
from burstwatch.detect.limits import simulated_limit_lps
from burstwatch.detect.protocol import Fit, Scores
from burstwatch.series.clock import DAY_H
from burstwatch.series.lags import lagged_mean, trailing_max

MISSING_H = 3  # with no balance
RECENT_H, RECENT_SHARE = 12, 0.7  # A burst takes some hours of readings to show.
FOLLOWS_SHARE = 0.1  # of the usual swing. A flow that moves less no longer follows its customers.
LOW_SHARE = 0.25  # of the usual flow
TEST_SIZES = 1.7 ** np.arange(6)  # times the limit: the bursts that are tried, in turn
EARLIER_H = 6  # If none is called, they are tried again so much earlier.
WIDEST_SHARE = 0.5  # of the mean flow. No larger burst is tried, unless the limit is over half of that.

MISSING, YOUNG, CHANGED = "missing", "history", "changed"
REASONS = {  # The first that holds is given.
    MISSING: "No meter gives usable readings.",
    "backwards": "More water leaves than enters: a meter may be wired backwards, or one may be missing.",
    "frozen": "The balance no longer follows the customers' use: a meter may be frozen.",
    "low": "The flow is far below the usual: a meter may have failed, or the district is shut off.",
    YOUNG: "Too little history: it takes two weeks of readings, and until then only a very large burst is seen.",
    CHANGED: "A new baseline has started: it takes a week of readings, and until then only a very large burst is seen.",
    "patchy": f"Too few of the last {RECENT_H} hours have usable readings.",
    "model": "No model is fitted, since its history has too many gaps, or its method has no scenario to learn from.",
    "unjudged": "The usual flow is not well known, as after a long gap, so even a large burst could be missed.",
}


@dataclass(frozen=True)
class Coverage:
    """How a district is watched, from the end of an hour on."""

    since: int
    cause: str | None  # why it is not, as a key of `REASONS`
    method: str | None = None
    limit_lps: float | None = None
    is_simulated: bool = False  # That limit is of the nightly scenarios, and not of the district's own readings.

    @property
    def reason(self) -> str:
        if self.cause:
            return REASONS[self.cause]
        if not self.limit_lps:
            return f"It is watched by {self.method}, which states no detection limit."
        by = f" That is {self.method}'s limit in simulation, which may be too hopeful." * self.is_simulated
        return f"A burst of {self.limit_lps:.2g} L/s or more would have been seen within a day.{by}"


def coverage(
    history: History, scores: Mapping[str, Scores], fits: Mapping[str, Fit], start: int, youth: str | None
) -> Iterator[Coverage]:
    """At the end of the hour `start`, and at each later change. `scores` are of the methods that may raise alarms.

    `youth` is YOUNG or CHANGED until the first training.
    """
    recent = history.window(start - DAY_H, history.clock.end)  # No test looks back further.
    flow, known, count = recent.flow, np.isfinite(recent.flow.value), history.clock.end - start
    swing_lps = max((fit.parameters.get("swing_lps", 0.0) for fit in fits.values()), default=0.0)
    limits = {name: _limits_lps(found, fits[name], history, start) for name, found in scores.items() if not youth}
    limits_lps = np.array([*limits.values(), np.zeros(count)])  # (method, hour), with a last row for none
    judge = np.isfinite(limits_lps).argmax(axis=0)
    causes: dict[str | None, Mask] = {
        MISSING: _share(known, MISSING_H) == 0,
        "backwards": lagged_mean(np.where(known, flow.value, 0.0), 0, DAY_H - 1) < -1e-9,
        "frozen": _is_frozen(flow.value, flow.usual, swing_lps) & ~recent.full_scale,
        "low": _share(flow.value < LOW_SHARE * _lowest_of_late(flow.usual), MISSING_H) == 1,
        YOUNG: np.full(count, youth == YOUNG),
        CHANGED: np.full(count, youth == CHANGED),
        "patchy": _share(known, RECENT_H) < RECENT_SHARE,
        "model": np.full(count, not scores),
        "unjudged": judge == len(limits),
        None: np.ones(count, bool),
    }
    first_cause = np.array([holds[len(holds) - count :] for holds in causes.values()]).argmax(axis=0)
    cause_names, methods, last = list(causes), list(limits), None
    for place, (number, row) in enumerate(zip(first_cause.tolist(), judge.tolist(), strict=True)):
        cause = cause_names[number]
        method, own_lps = (None, None) if cause else (methods[row], limits_lps.item(row, place))
        if (cause, method, own_lps) != last:
            limit_lps = simulated_limit_lps(history, method) if method and own_lps == 0 else own_lps
            yield Coverage(start + place + 1, cause, method, limit_lps, own_lps == 0)
        last = cause, method, own_lps


def _limits_lps(found: Scores, fit: Fit, history: History, start: int) -> Array:
    """For each hour from `start` on: NaN if the method cannot judge, and 0 if it states no limit.

    The default detector is tested once a day, and every few hours while it fails.
    """
    clock = history.clock
    if not found.assessment:  # The night flow scores one hour a day.
        is_judged = _share(found.scored, DAY_H)[start - clock.start :] > 0
        return np.where(is_judged, fit.parameters.get("detectable_lps") or 0.0, np.nan)
    limits_lps, limit_lps = np.full(clock.end - start, np.nan), np.nan
    for now in range(start + 1 - (start + 1) % DAY_H, clock.end + 1, MISSING_H):
        if now > clock.start and (now % DAY_H == 0 or math.isnan(limit_lps)):
            limit_lps = _tested_limit_lps(found.assessment, fit, now, found.log_odds_threshold)
            limits_lps[max(now - 1 - start, 0) :] = limit_lps
    return limits_lps


def _tested_limit_lps(assessment: Assessment, fit: Fit, now: int, threshold: float) -> float:
    """The first of the sizes, from the model's limit up, that is called when added to the last day. NaN if none is."""
    mean_lps = assessment.ahead.mean[now - 1 - assessment.ahead.clock.start]
    widest_lps = WIDEST_SHARE * mean_lps
    least_lps = assessment.ahead.doubt_share(now - 1) * mean_lps  # No smaller rise would be raised.
    limit_lps = fit.parameters.get("detectable_lps") or widest_lps / 4
    most_lps = max(widest_lps, 3 * limit_lps)
    sizes_lps = [float(f"{lps:.2g}") for lps in limit_lps * TEST_SIZES if least_lps < lps <= most_lps]
    # A burst that is added in the very hour of a repair only cancels it, so an earlier onset is tried too.
    trials = ((lps, end) for end in (now, now - EARLIER_H) for lps in sizes_lps)
    return next((lps for lps, end in trials if assessment.would_raise(end, lps, threshold)), np.nan)


def _share(chosen: Mask, hours: int) -> Array:
    return lagged_mean(chosen.astype(float), 0, hours - 1)


def _lowest_of_late(usual: Array) -> Array:
    """A district that is pumped may take nothing for hours, and not always the same ones."""
    lowest = -trailing_max(np.fmax(-usual, -np.inf), DAY_H)
    return np.where((lowest > 0) & np.isfinite(lowest), lowest, np.nan)


def _is_frozen(flow_lps: Array, usual_lps: Array, swing_lps: float) -> Mask:
    """The usual flow takes in a frozen meter within two weeks. After that, the swing that the model remembers tells."""
    is_still = _range(flow_lps, RECENT_H) < FOLLOWS_SHARE * _range(usual_lps, RECENT_H)
    day_range = _range(flow_lps, DAY_H)
    return is_still | (day_range <= FOLLOWS_SHARE * np.fmax(3 * swing_lps, FOLLOWS_SHARE * np.abs(flow_lps)))


def _range(values: Array, hours: int) -> Array:
    """The highest less the lowest of the last hours. NaN if one of them is unknown."""
    return trailing_max(values, hours) + trailing_max(-values, hours)
