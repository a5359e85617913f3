"""The default detector: a trained network decides, and each district has one threshold that holds its budget."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.detect import network
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.collapse import collapse_calls
from burstwatch.detect.history import WARM_UP_H, History
from burstwatch.detect.protocol import FOUND_SHARE, Fit, Scores, with_calls
from burstwatch.detect.rises import rises
from burstwatch.detect.stakes import KNOWN_BRIEF_H, brief_leaps_lps
from burstwatch.detect.weeks import ANOMALY_SIGMAS
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H
from burstwatch.site.file import DEFAULTS

RECORD_DAYS = 182  # The threshold rests on the highest log odds of each of so many days.
PASSING_SHARE = 0.5  # of the budget is for rises that pass. The rest is for those that last, which count as leaks.
EASED = 0.15  # Each further month of a quiet record may lower the threshold by so much.
BRIEF_WEEKS = 4  # The highest brief leap of each of so many weeks is kept.
KEPT_TRIALS = 16  # The limit rests on so many bursts that were added to past days.
TRIAL_SPACING_H = (29, 163)  # between them, until there are that many and afterwards. Their onsets go round the clock.
SWING_KEPT = 0.97  # of the usual swing is remembered from one week to the next, however little the flow moves.
LIMIT_SHARES = np.geomspace(0.025, 1.6, 15)  # of the mean flow: the sizes that those bursts may have


@dataclass(frozen=True)
class Combined:
    false_alarms_per_month: float = DEFAULTS.false_alarms_per_month
    name: str = "combined"
    least_share: float = 0.0  # of the mean flow. A smaller burst is not called.

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        """The network is not trained here. The last week is added to the district's record and to its trials."""
        now, kept = history.clock.end, dict(previous.parameters) if previous else {}
        parameters: dict[str, Any] = {"since": now, "false_alarms_per_month": self.false_alarms_per_month}
        parameters |= {
            key: kept[key]
            for key in ("week_lps", "noise_lps", "swing_lps", "peaks", "trials_lps", "brief_lps")
            if key in kept
        }
        if np.isfinite(history.flow.value[-WARM_UP_H:]).any():
            since = max(kept["since"] if "peaks" in kept else 0, now - WARM_UP_H // 2, history.clock.start)
            assessment = Assessment.of(history.latest(WARM_UP_H), since, kept, now - WEEK_H)
            parameters |= _usual_week(assessment, parameters.get("swing_lps", 0.0))
            parameters["peaks"] = [*parameters.get("peaks", []), *_daily_peaks(assessment, since)][-RECORD_DAYS:]
            brief_lps = brief_leaps_lps(assessment.series)[-WEEK_H - KNOWN_BRIEF_H : -KNOWN_BRIEF_H].max(initial=0)
            parameters["brief_lps"] = [*parameters.get("brief_lps", []), round(float(brief_lps), 4)][-BRIEF_WEEKS:]
            # A confirmed burst may have set the district's records, and is no reason to doubt the next.
            parameters["has_burst"] = bool(history.under("confirmed")[-BRIEF_WEEKS * WEEK_H :].any())
            threshold = parameters["log_odds"] = self._threshold(parameters["peaks"], history)
            trials = parameters.get("trials_lps", [])
            spacing_h = TRIAL_SPACING_H[len(trials) == KEPT_TRIALS]
            trials = [*trials, *_smallest_found(assessment, max(since, now - WEEK_H), spacing_h, threshold)]
            parameters["trials_lps"] = trials[-KEPT_TRIALS:]
            parameters["forecast"] = {"mean_lps": float(assessment.series.mean[-1]), "weather": sorted(history.weather)}
        trials = parameters.get("trials_lps")
        limit_lps = parameters["detectable_lps"] = float(np.quantile(trials, FOUND_SHARE)) if trials else None
        finds = f"finds {limit_lps:.2g} L/s within a day" if limit_lps else "too few readings for a limit"
        return Fit(parameters, finds)

    def _threshold(self, peaks: list[list[float]], history: History) -> float:
        """The log odds that this district reaches as often as the budget allows. With no record, that others do."""
        at_one_a_month, per_e_fold = network.weights()["threshold"].tolist()
        months = len(peaks) * DAY_H / MONTH_H
        least = at_one_a_month - per_e_fold * np.log(self.false_alarms_per_month) - EASED * max(months - 1, 0)
        hours, log_odds = np.array(peaks).reshape(-1, 2).T
        was_leak = history.under("confirmed") | history.under("held")
        places = hours.astype(int) - history.clock.start
        is_peak = ~((places >= 0) & was_leak.take(places, mode="clip"))
        for apart in range(1, len(hours)):  # One rise may have a peak on each side of a day's end.
            is_near = hours[apart:] - hours[:-apart] < DAY_H / 2
            if not is_near.any():
                break
            is_peak[apart:] &= ~(is_near & (log_odds[:-apart] > log_odds[apart:]))
            is_peak[:-apart] &= ~(is_near & (log_odds[apart:] > log_odds[:-apart]))
        allowed = 1 + int(self.false_alarms_per_month * months * PASSING_SHARE)  # One rise says nothing of a rate.
        first_too_many = np.sort(log_odds[is_peak])[::-1][allowed : allowed + 1]
        return float(max([least, *first_too_many]))

    def score(self, fit: Fit, history: History) -> Scores:
        model, start = fit.parameters, history.clock.start
        # A model of an older release, or of a district's first weeks, has no threshold of its own.
        threshold = model["log_odds"] if "log_odds" in model else self._threshold([], history)
        since = model.get("since", start)  # Release f187c27 did not store it.
        assessment = Assessment.of(history, since, model)
        ahead, calls = assessment.ahead, {}
        brief_lps = None if model.get("has_burst") else max(model.get("brief_lps", [0.0]))
        called = rises(assessment, since, threshold, brief_lps)
        for hour, call in (collapse_calls(history) | dict(called)).items():
            if (call.leap.lps if call.leap else 0.0) >= self.least_share * ahead.mean[hour - start]:
                calls[hour - start] = call
        expected = history.flow.value - np.where(ahead.is_dry, 0.0, ahead.error)
        top = expected + ANOMALY_SIGMAS * ahead.sigma
        is_anomaly = np.append(np.zeros(assessment.start - start, bool), assessment.log_odds > threshold - 1)
        scores = with_calls(history.flow.value, expected, top, is_anomaly, calls, start)
        return replace(scores, assessment=assessment, log_odds_threshold=threshold)


def _usual_week(assessment: Assessment, swing_lps: float) -> dict[str, Any]:
    """For after a long gap, the usual week and its noise. For a stuck meter, the day's usual swing."""
    ahead = assessment.ahead
    is_known = ~ahead.is_guessed & np.isfinite(ahead.error)
    if not is_known.any():
        return {}
    week_lps = np.full(WEEK_H, ahead.level[-1])
    week_lps[ahead.clock.hour_of_week] = ahead.usual  # Of several values for one hour, the last stands.
    return {
        "week_lps": week_lps.round(4).tolist(),
        "noise_lps": float(np.median(ahead.sigma[is_known][-WEEK_H:])),
        "swing_lps": max(float(week_lps.std()), SWING_KEPT * swing_lps),
    }


def _daily_peaks(assessment: Assessment, since: int) -> list[list[float]]:
    """For each day that was read: the hour in which a burst seemed likeliest, and its log odds."""
    log_odds: Array = np.where(np.isfinite(assessment.series.error), assessment.burst_log_odds, -np.inf)
    firsts = range(since - assessment.start, len(log_odds), DAY_H)
    places = [first + int(log_odds[first : first + DAY_H].argmax()) for first in firsts]
    return [[assessment.start + place, round(log_odds[place], 2)] for place in places if np.isfinite(log_odds[place])]


def _smallest_found(assessment: Assessment, since: int, spacing_h: int, threshold: float) -> list[float]:
    """For some of the days that were read and quiet: the smallest added burst that is called, by bisection."""
    found, ahead = [], assessment.ahead
    first = max(since, assessment.start + 2 * DAY_H) + 1
    for now in range(first + -first % spacing_h, ahead.clock.end + 1, spacing_h):
        day = slice(now - DAY_H - assessment.start, now - assessment.start)
        is_read = (np.isfinite(ahead.flow) | ahead.is_dry)[assessment.start - ahead.clock.start :][day]
        if is_read.mean() > FOUND_SHARE and assessment.log_odds[day].max() < threshold:
            sizes_lps = (LIMIT_SHARES * assessment.series.mean[day][0]).tolist()
            place = bisect_left(sizes_lps, True, key=lambda lps: assessment.would_raise(now, lps, threshold))
            found.append(round(sizes_lps[min(place, len(sizes_lps) - 1)], 4))
    return found
