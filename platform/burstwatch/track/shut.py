"""Pipes that the model has open and that seem to be shut: too large an error for any spread of resistances."""

from itertools import islice

import numpy as np

from burstwatch.arrays import Indices
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.track.posterior import Posterior

TRIED = 40  # the pipes that the readings would most have rougher
SHUT_ODDS, MOVED_ODDS = 11.0, 1.0  # logarithms: against each shut pipe, and against any change


def better_shut(posterior: Posterior) -> Indices | None:
    """The shut pipes with one more, one fewer or one moved, if that explains the snapshots clearly better."""
    fit = posterior.fit
    model, snapshots = fit.model, fit.snapshots
    network, shut, weights = model.layout.network, model.calibration.shut, posterior.weights
    slopes = fit.slopes.resistance.reshape(len(weights), -1)
    score = weights @ slopes / np.sqrt(np.maximum(np.einsum("ml,ml->l", slopes, posterior.precision @ slopes), 1e-12))
    suspects = (np.append(shut, link) for link in np.argsort(-score)[: 3 * TRIED] if score[link] > 0)
    more = list(islice((other for other in suspects if _may_be_shut(network, other)), TRIED))
    fewer = [shut[shut != link] for link in shut]
    moved = [np.append(rest, near) for link, rest in zip(shut, fewer, strict=True) for near in _touching(network, link)]

    best, most = None, MOVED_ODDS
    for other in [*more, *fewer, *(other for other in moved if _may_be_shut(network, other))]:
        shift = np.where(snapshots.count > 0, model.with_shut(other).read(snapshots) - fit.slopes.measures, 0).ravel()
        gain = shift @ weights - shift @ posterior.precision @ shift / 2 - SHUT_ODDS * (len(other) - len(shut))
        if gain > most:
            best, most = other, float(gain)
    return best


def _may_be_shut(network: Network, links: Indices) -> bool:
    """The last is open as yet, and with all of them shut no user is cut off, and no source."""
    is_open = ~network.closed | (network.link_kinds == "pump")
    rest = is_open & ~np.isin(np.arange(len(is_open)), links)
    is_new = is_open[links[-1]] and links[-1] not in links[:-1]
    return bool(is_new and parts(network, rest).max() == parts(network, is_open).max())


def _touching(network: Network, link: int) -> Indices:
    ends = [network.start_node[link], network.end_node[link]]
    touching = np.flatnonzero(np.isin(network.start_node, ends) | np.isin(network.end_node, ends))
    return touching[touching != link]
