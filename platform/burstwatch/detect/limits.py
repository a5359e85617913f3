"""The smallest burst that each detector finds in simulation: a logistic curve in the logarithm of the flow."""

from collections.abc import Mapping

import numpy as np

from burstwatch.arrays import Array, Arrays, Mask
from burstwatch.detect.history import History
from burstwatch.detect.network import expit, logit
from burstwatch.detect.protocol import FOUND_SHARE

KIND = "limits"
STEEPNESS = 3.0  # a few dozen bursts cannot give the curve's slope too: from 20 to 80 % takes 2.5 times the flow
LUCK = 0.05  # the share of bursts that are found, or missed, whatever their size

Trials = Mapping[str, tuple[Array, Mask]]  # by method: each burst's flow, and whether it was found


def fit_limits(trials: Trials) -> Arrays:
    """The flow at which half are found, by maximum likelihood."""
    halves_lps = []
    for flows_lps, found in trials.values():
        tried = np.geomspace(flows_lps.min() / 2, 2 * flows_lps.max(), 200)
        halves_lps.append(tried[_log_likelihood(tried[:, None], flows_lps, found).sum(axis=1).argmax()])
    largest_lps = [flows_lps.max() for flows_lps, _ in trials.values()]
    return {
        "methods": np.array(list(trials), str),
        "half_lps": np.array(halves_lps),
        "largest_lps": np.array(largest_lps),
    }


def merit(model: Arrays, trials: Trials) -> float:
    """The mean log likelihood of these outcomes. A method that the model lacks counts as a coin's toss."""
    half_lps = dict(zip(model["methods"].tolist(), model["half_lps"], strict=True))
    each = [
        _log_likelihood(half_lps[name], *trials[name]).mean() if name in half_lps else np.log(0.5) for name in trials
    ]
    return float(np.mean(each))


def limits_lps(model: Arrays) -> dict[str, float]:
    """For the methods that find four in five of some size that was tried."""
    found_lps = model["half_lps"] * np.exp(logit((FOUND_SHARE - LUCK) / (1 - 2 * LUCK)) / STEEPNESS)
    named = zip(model["methods"].tolist(), found_lps.tolist(), model["largest_lps"], strict=True)
    return {name: limit_lps for name, limit_lps, largest_lps in named if limit_lps <= largest_lps}


def simulated_limit_lps(history: History, method: str) -> float | None:
    return limits_lps(history.trained[KIND].arrays).get(method) if KIND in history.trained else None


def _log_likelihood(half_lps: Array, flows_lps: Array, found: Mask) -> Array:
    chance = LUCK + (1 - 2 * LUCK) * expit(STEEPNESS * np.log(flows_lps / half_lps))
    return np.log(np.where(found, chance, 1 - chance))
