"""The historic envelope: the mean and the highest flow seen at each hour of the week (Laucelli et al., fig. 6)."""

import numpy as np

from burstwatch.arrays import Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Fit, Scores
from burstwatch.detect.weeks import MIN_WEEKS, judge_band, latest_weeks
from burstwatch.series.clock import WEEK_H
from burstwatch.words import counted

ALARM_HOURS = 3
BAND = ("mean", "sigma", "top")


class Envelope:
    name = "envelope"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        weeks = latest_weeks(np.isfinite(history.flow.value) & ~leaky, np.ones(len(history), bool))
        if len(weeks) < MIN_WEEKS:
            return None
        hours = np.concatenate(weeks)
        flow, slot = history.flow.value[hours], history.clock.hour_of_week[hours]
        count, top = np.bincount(slot, minlength=WEEK_H), np.full(WEEK_H, -np.inf)
        mean = np.bincount(slot, flow, WEEK_H) / np.maximum(count, 1)
        sigma = np.sqrt(np.bincount(slot, (flow - mean[slot]) ** 2, WEEK_H) / np.maximum(count - 1, 1))
        np.maximum.at(top, slot, flow)
        known = np.flatnonzero(count > 1)
        band = dict(zip(BAND, np.array([mean, sigma, top])[:, known].round(6).tolist(), strict=True))
        parameters = {"hour_of_week": known.tolist(), **band}
        return Fit(parameters, f"mean and highest flow of each hour of the week, over {counted(len(weeks), 'week')}")

    def score(self, fit: Fit, history: History) -> Scores:
        band = np.full((len(BAND), WEEK_H), np.nan)
        band[:, fit.parameters["hour_of_week"]] = [fit.parameters[key] for key in BAND]
        mean, sigma, top = band[:, history.clock.hour_of_week]
        return judge_band(history.flow.value, mean, sigma, top, ALARM_HOURS)
