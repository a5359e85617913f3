"""Pipes that the model has open and that seem to be shut: too large an error for any spread of resistances."""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.connectivity import still_in_loops
from burstwatch.hydraulics.network import Network
from burstwatch.track.posterior import Posterior

TRIED = 40  # the pipes that the readings would most have rougher
SHUT_ODDS, MOVED_ODDS = 11.0, 1.0  # logarithms: against each unexpected state of a pipe, and against any change


def better_shut(posterior: Posterior) -> Indices | None:
    """The shut pipes with one more, one fewer or one moved, if that explains the snapshots clearly better."""
    layout, shut = posterior.fit.model.layout, posterior.fit.model.calibration.shut
    more = [np.append(shut, link) for link in suspects(posterior)[:TRIED]]
    fewer, moved = [shut[shut != link] for link in shut], []
    for link, rest in zip(shut, fewer, strict=True):
        near = _touching(layout.network, link)
        moved += [np.append(rest, other) for other in near[still_in_loops(layout.loops, rest)[near] != 0]]
    if not (sets := [*more, *fewer, *moved]):
        return None
    expected = {*posterior.fit.model.calibration.prior_shut}
    unexpected = np.array([len(expected ^ {*links}) for links in (shut, *sets)])
    gain = gains(posterior, sets) - SHUT_ODDS * (unexpected[1:] - unexpected[0])
    return sets[int(gain.argmax())] if gain.max() > MOVED_ODDS else None


def suspects(posterior: Posterior) -> Indices:
    """The links that could be shut with nobody cut off, and that the readings would have rougher. The most so first."""
    model, weights = posterior.fit.model, posterior.weights
    links = np.flatnonzero(still_in_loops(model.layout.loops, model.calibration.shut))
    slopes = posterior.fit.slopes.resistance.reshape(len(weights), -1)[:, links]
    score = weights @ slopes / np.sqrt(np.maximum(np.einsum("ml,ml->l", slopes, posterior.precision @ slopes), 1e-12))
    return links[np.argsort(-score, kind="stable")[: np.count_nonzero(score > 0)]]


def gains(posterior: Posterior, sets: Sequence[Indices]) -> Array:
    """How much the log likelihood would rise with each of these sets shut, if the covariance stayed as it is."""
    fit = posterior.fit
    shift = np.where(fit.snapshots.count > 0, fit.model.read_shut(fit.snapshots, sets) - fit.slopes.measures, 0)
    shift = shift.reshape(len(sets), -1)
    return np.nan_to_num(shift @ posterior.weights - np.vecdot(shift @ posterior.precision, shift) / 2, nan=-np.inf)


def _touching(network: Network, link: int) -> Indices:
    ends = [network.start_node[link], network.end_node[link]]
    touching = np.flatnonzero(np.isin(network.start_node, ends) | np.isin(network.end_node, ends))
    return touching[touching != link]
