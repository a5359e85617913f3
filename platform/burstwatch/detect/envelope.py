"""The historic envelope: the mean and the highest flow seen at each hour of the week (Laucelli et al., fig. 6)."""

import numpy as np
import pandas as pd

from burstwatch.arrays import Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Fit, Scores
from burstwatch.detect.weeks import MIN_WEEKS, judge_band, latest_weeks

ALARM_HOURS = 3


class Envelope:
    name = "envelope"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        weeks = latest_weeks(np.isfinite(history.flow.value) & ~leaky, np.ones(len(history), bool))
        if len(weeks) < MIN_WEEKS:
            return None
        hours = np.concatenate(weeks)
        seen = pd.Series(history.flow.value[hours]).groupby(history.clock.hour_of_week[hours])
        band = {"mean": seen.mean(), "sigma": seen.std(), "top": seen.max()}
        known = band["sigma"].dropna().index
        parameters = {"hour_of_week": known.tolist()} | {key: band[key][known].round(6).tolist() for key in band}
        return Fit(parameters, f"mean and highest flow of each hour of the week, over {len(weeks)} weeks")

    def score(self, fit: Fit, history: History) -> Scores:
        band = pd.DataFrame(fit.parameters, dtype=float).set_index("hour_of_week").reindex(history.clock.hour_of_week)
        mean, sigma, top = (band[key].to_numpy() for key in ("mean", "sigma", "top"))
        return judge_band(history.flow.value, mean, sigma, top, ALARM_HOURS)
