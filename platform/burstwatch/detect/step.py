"""Has the flow stepped up and stayed up? A Bayesian test over every recent onset and every size."""

import numpy as np
from numba import njit

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.forecast import fit_forecast, forecast
from burstwatch.detect.history import History
from burstwatch.detect.protocol import NO_BURST, Fit, Level, Scores
from burstwatch.detect.weeks import ANOMALY_SIGMAS

AGES = 30  # onsets up to this many hours back are tried
MIN_AGE_H = 2  # a draw of an hour or two is a customer's
SHARES = np.geomspace(0.03, 4.0, 11)  # burst sizes, over the district's mean flow
PRIOR = 1 / (1 + (SHARES / 0.5) ** 2) / (1 / (1 + (SHARES / 0.5) ** 2)).sum()
TAIL = 2.5  # degrees of freedom of the errors' Student distribution
ALARM_EVIDENCE, ANOMALY_EVIDENCE = 4.6, 3.0  # natural logarithms of the Bayes factor, summed over the onsets


class Step:
    name = "step"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        parameters = fit_forecast(history)
        if parameters is None:
            return None
        sigma = parameters["sigma_lps"]
        peers = ", ".join(name for name, peer in parameters["peers"].items() if peer["weight"] > 0)
        return Fit(
            parameters,
            f"hour-ahead forecast within {min(sigma):.3g} to {max(sigma):.3g} L/s, from its past"
            + (f" and {peers}" if peers else ""),
        )

    def score(self, fit: Fit, history: History) -> Scores:
        ahead = forecast(fit.parameters, history, AGES)
        sizes_lps = SHARES * fit.parameters["mean_lps"]
        by_age = _evidence(ahead.error, ahead.sigma, ahead.signature, history.clock.hour_of_day, sizes_lps)
        by_age[:, :MIN_AGE_H] = -np.inf
        evidence = np.logaddexp.reduce(by_age, axis=1)
        level = (evidence > ANOMALY_EVIDENCE).astype(np.int64) + (evidence > ALARM_EVIDENCE)
        age_h = np.where((level == Level.ALARM) & np.isfinite(ahead.error), by_age.argmax(axis=1), NO_BURST)
        expected = history.flow.value - ahead.error
        top = expected + ANOMALY_SIGMAS * ahead.sigma
        return Scores(history.flow.value, expected, top, top, level, age_h)


@njit(cache=True, nogil=True)
def _evidence(error: Array, sigma: Array, signature: Array, hour_of_day: Indices, sizes_lps: Array) -> Array:
    """For each (hour, age), the log of how much likelier the errors are if a burst began `age` hours before."""
    result = np.full((len(error), AGES), -np.inf)
    ratio = np.empty(len(sizes_lps))
    for onset in range(len(error)):
        if np.isnan(error[onset]):  # to the forecast, a burst in a gap begins when the readings return
            continue
        ratio[:] = 1.0
        for hour in range(onset, min(onset + AGES, len(error))):
            total = 0.0
            z, step = error[hour] / sigma[hour], signature[hour_of_day[hour], hour - onset] / sigma[hour]
            for size in range(len(sizes_lps)):
                if not np.isnan(z):
                    ratio[size] = min(ratio[size] * (TAIL + z * z) / (TAIL + (z - sizes_lps[size] * step) ** 2), 1e100)
                total += PRIOR[size] * ratio[size] ** ((TAIL + 1) / 2)
            result[hour, hour - onset] = np.log(total + 1e-300)
    return result
