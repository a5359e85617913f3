"""The default detector: a test for steps, weighed with every other feature, and one for leaks that grow."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.detect.backtest import EFOLD, backtest
from burstwatch.detect.drift import find_drifts, night_sigma_lps
from burstwatch.detect.features import PRIOR_WEIGHTS, CandidateSteps, FeatureSeries
from burstwatch.detect.forecast import SIGMA_FLOOR, TRAINING_H, fit_forecast
from burstwatch.detect.history import OUTCOMES, History
from burstwatch.detect.protocol import NO_BURST, Fit, Level, Scores
from burstwatch.detect.weeks import ANOMALY_SIGMAS
from burstwatch.series.clock import WEEK_H
from burstwatch.site.file import DEFAULTS

BURSTS_PER_MONTH = 0.5  # in a district, for the probability
MOST_PROBABLE = 0.95  # flow alone never tells a burst from a legitimate use that looks like one
DRIFT_SIGMAS = 4.0  # at one false alarm a month
NIGHTS_H = 12 * WEEK_H


@dataclass(frozen=True)
class Combined:
    false_alarms_per_month: float = DEFAULTS.false_alarms_per_month
    name: str = "combined"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        known = np.flatnonzero(np.isfinite(history.flow.excess[-TRAINING_H:]))
        history = history.latest(min(len(history), TRAINING_H) - (int(known[0]) if len(known) else 0))
        model = fit_forecast(history)
        if model is None:
            return None
        past = FeatureSeries.of(history, model)
        outcomes = {name: history.outcomes.get(name, np.zeros(len(history), bool)) for name in OUTCOMES}
        tested = backtest(past, outcomes, self.false_alarms_per_month, seed=history.clock.end)
        night_sigma = max(night_sigma_lps(history.latest(NIGHTS_H)), SIGMA_FLOOR * model["mean_lps"])
        parameters = {
            "forecast": model,
            "weights": dict(zip(PRIOR_WEIGHTS, tested.weights.round(4).tolist(), strict=True)),
            "threshold": tested.threshold,
            "false_alarms_per_month": self.false_alarms_per_month,
            "detectable_lps": tested.detectable_lps,
            "night_sigma_lps": min(night_sigma, 1e9),
        }
        finds = f"; finds {tested.detectable_lps:.2g} L/s within a day" if tested.detectable_lps else ""
        return Fit(
            parameters, f"forecast within {min(model['sigma_lps']):.2g} to {max(model['sigma_lps']):.2g} L/s{finds}"
        )

    def score(self, fit: Fit, history: History) -> Scores:
        model, threshold, budget = (fit.parameters[key] for key in ("forecast", "threshold", "false_alarms_per_month"))
        series = FeatureSeries.of(history, model)
        ahead, candidates = series.ahead, series.candidates()
        margin = candidates.strength(np.array([fit.parameters["weights"][name] for name in PRIOR_WEIGHTS])) - threshold
        drifts = find_drifts(history, fit.parameters["night_sigma_lps"], model["mean_lps"])
        drift_margin = np.where(drifts.sigmas > 0, drifts.sigmas - DRIFT_SIGMAS * budget**-0.25, -np.inf)

        stepped, drifted = np.isin(np.arange(len(history)), candidates.hours) & (margin > 0), drift_margin > 0
        age_h = np.where(stepped, candidates.steps.age_h, np.where(drifted, drifts.age_h, NO_BURST))
        why = {int(hour): _why_drift(drifts.rise_lps[hour]) for hour in np.flatnonzero(drifted)}
        why |= {int(hour): _why_step(candidates, int(hour), history) for hour in np.flatnonzero(stepped)}
        margin = np.maximum(margin, drift_margin)
        level = np.where(age_h != NO_BURST, Level.ALARM, np.where(margin > -EFOLD, Level.ANOMALY, Level.NORMAL))
        expected = history.flow.value - ahead.error
        top = expected + ANOMALY_SIGMAS * ahead.sigma
        probability = _probability(margin, budget)
        return Scores(history.flow.value, expected, top, top, level, age_h, probability, drifted & ~stepped, why)


def _probability(margin: Array, budget: float) -> Array:
    """Of the calls that are at least this strong, the share that are bursts."""
    false_per_month = budget * np.exp(-np.maximum(margin, -10) / EFOLD)
    return MOST_PROBABLE * BURSTS_PER_MONTH / (BURSTS_PER_MONTH + false_per_month)


def _why_step(candidates: CandidateSteps, hour: int, history: History) -> str:
    parts = [
        "it came as one step"
        if max(candidates.feature("sharp", hour), candidates.feature("sudden", hour)) > 0
        else "it built up over some hours"
    ]
    if -0.5 < candidates.feature("night", hour) != 0:
        parts.append("the night flow rose with it")
    if history.peers:
        parts.append(
            "other districts rose less" if candidates.feature("peers", hour) > 0.5 else "other districts did not rise"
        )
    if history.pressures and not candidates.feature("pressure", hour):
        parts.append("no rise in pressure explains it")
    return ", ".join(parts)


def _why_drift(rise_lps: float) -> str:
    return f"the night flow has crept up by {rise_lps:.2g} L/s, and use by day does not explain it"
