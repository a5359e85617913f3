"""Training weeks, and the band that they make (Laucelli et al., "Results and discussion")."""

from itertools import pairwise

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.protocol import Scores, judge
from burstwatch.series.clock import WEEK_H

TRAINING_WEEKS = 11  # the paper's S
MIN_WEEKS = 2
MIN_SHARE = 0.5  # of a week's hours, for it to count
ANOMALY_SIGMAS = 1.645  # a cumulative probability of 0.95
METER_ERROR = 0.04


def latest_weeks(usable: Mask, among: Mask, count: int = TRAINING_WEEKS) -> list[Indices]:
    """The usable hours of each of the latest weeks that has enough, oldest first. Weeks count back from the end."""
    least, chosen = max(MIN_SHARE * np.count_nonzero(among[-WEEK_H:]), 1), np.flatnonzero(usable & among)
    edges = np.searchsorted(chosen, np.arange(len(usable), -WEEK_H, -WEEK_H)).tolist()  # newest first
    return [chosen[first:end] for end, first in pairwise(edges) if end - first >= least][:count][::-1]


def judge_band(observed: Array, mean: Array, sigma: Array, top: Array, hours: int) -> Scores:
    """An anomaly lies above the band's 95th percentile, and an alarm also above its top by the meter's error."""
    return judge(observed, mean, top, mean + ANOMALY_SIGMAS * sigma, top + METER_ERROR * np.abs(top), hours)


def judge_leaky_band(observed: Array, mean: Array, sigma: Array, hours: int) -> Scores:
    """A leaky training week lifts the band's top out of reach, so mean + sigma takes its place."""
    top = mean + sigma
    return judge(observed, mean, top, top, top + METER_ERROR * np.abs(top), hours)
