"""The default detector: a test for steps, weighed with every other feature, and one for leaks that grow."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.backtest import EFOLD, backtest
from burstwatch.detect.budget import LASTED_H, thresholds
from burstwatch.detect.drift import find_drifts, night_sigma_lps
from burstwatch.detect.features import PRIOR_WEIGHTS, CandidateSteps, FeatureSeries
from burstwatch.detect.forecast import SIGMA_FLOOR, TRAINING_H, fit_forecast
from burstwatch.detect.history import OUTCOMES, History
from burstwatch.detect.protocol import MOST_PROBABLE, NO_BURST, Fit, Level, Scores
from burstwatch.detect.weeks import ANOMALY_SIGMAS
from burstwatch.site.file import DEFAULTS

LOG_ODDS = (0.3, 0.95, -0.7)
DRIFT_PROBABILITY = 0.65
DRIFT_SIGMAS = 4.0  # at one false alarm a month
OUTDATED = 1.4  # once the threshold has risen so many times, the detection limit must be found again
REFIT_SHARE = 0.3  # the forecast and the back-test are kept until this share of their history is new


@dataclass(frozen=True)
class Combined:
    false_alarms_per_month: float = DEFAULTS.false_alarms_per_month
    name: str = "combined"

    def is_due(self, previous: Fit | None, now: int) -> bool:
        """Whether the forecast and the back-test must be done again. The threshold is set every week."""
        kept = previous.parameters if previous else {}
        return now >= kept.get("refit_at", 0) or kept["false_alarms_per_month"] != self.false_alarms_per_month

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        now, budget, kept = history.clock.end, self.false_alarms_per_month, previous.parameters if previous else {}
        threshold_of = partial(thresholds, history, budget)
        known = np.flatnonzero(np.isfinite(history.flow.excess[-TRAINING_H:]))
        history = history.latest(min(len(history), TRAINING_H) - (int(known[0]) if len(known) else 0))
        if self.is_due(previous, now):
            if (model := fit_forecast(history)) is None:
                return None
            outcomes = {name: history.under(name) for name in OUTCOMES}
            tested = backtest(FeatureSeries.of(history, model), outcomes, budget, threshold_of()[1], seed=now)
            kept = {
                "forecast": model,
                "weights": dict(zip(PRIOR_WEIGHTS, tested.weights.round(4).tolist(), strict=True)),
                "record": tested.record,
                "false_alarms_per_month": budget,
                "detectable_lps": tested.detectable_lps,
                "tested_threshold": threshold_of(tested.record)[1],
                "refit_at": now + int(REFIT_SHARE * len(known)),
            }
        model, limit_lps = kept["forecast"], kept["detectable_lps"]
        night_sigma = max(night_sigma_lps(history), SIGMA_FLOOR * model["mean_lps"])
        threshold, lasted = threshold_of(kept["record"])
        if lasted > OUTDATED * kept["tested_threshold"]:
            kept = {**kept, "refit_at": now}
        parameters = {
            **kept,
            "since": now,
            "threshold": threshold,
            "lasted_threshold": lasted,
            "night_sigma_lps": min(night_sigma, 1e9),
        }
        finds = f"; finds {limit_lps:.2g} L/s within a day" if limit_lps else ""
        return Fit(
            parameters, f"forecast within {min(model['sigma_lps']):.2g} to {max(model['sigma_lps']):.2g} L/s{finds}"
        )

    def score(self, fit: Fit, history: History) -> Scores:
        model, threshold, budget = (fit.parameters[key] for key in ("forecast", "threshold", "false_alarms_per_month"))
        series = FeatureSeries.of(history, model)
        ahead, candidates = series.ahead, series.candidates(fit.parameters.get("since", 0))
        lasted = fit.parameters.get("lasted_threshold", threshold)
        threshold = np.where(candidates.steps.age_h < LASTED_H, threshold, lasted)
        margin = candidates.strength(np.array([fit.parameters["weights"][name] for name in PRIOR_WEIGHTS])) - threshold
        drifts = find_drifts(history, fit.parameters["night_sigma_lps"], model["mean_lps"])
        drift_margin = np.where(drifts.sigmas > 0, drifts.sigmas - DRIFT_SIGMAS * budget**-0.25, -np.inf)

        stepped, drifted = np.isin(np.arange(len(history)), candidates.hours) & (margin > 0), drift_margin > 0
        age_h = np.where(stepped, candidates.steps.age_h, np.where(drifted, drifts.age_h, NO_BURST))
        why = {int(hour): _why_drift(drifts.rise_lps[hour]) for hour in np.flatnonzero(drifted)}
        why |= {int(hour): _why_step(candidates, int(hour), history) for hour in np.flatnonzero(stepped)}
        probability = np.where(stepped, _probability(margin + threshold, age_h), DRIFT_PROBABILITY)
        margin = np.maximum(margin, drift_margin)
        level = np.where(age_h != NO_BURST, Level.ALARM, np.where(margin > -EFOLD, Level.ANOMALY, Level.NORMAL))
        expected = history.flow.value - ahead.error
        top = expected + ANOMALY_SIGMAS * ahead.sigma
        return Scores(history.flow.value, expected, top, top, level, age_h, probability, drifted & ~stepped, why)


def _probability(strength: Array, age_h: Indices) -> Array:
    """A logistic regression on the alarms of the trials. Evidence that came quickly says more."""
    log_odds = LOG_ODDS[0] + LOG_ODDS[1] * np.log(np.clip(strength, 1, 40)) + LOG_ODDS[2] * np.log(1 + age_h.clip(0))
    return np.minimum(expit(log_odds), MOST_PROBABLE)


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
