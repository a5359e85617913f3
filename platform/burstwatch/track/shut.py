"""Pipes that the model has open and that seem to be shut: too large an error for any spread of resistances."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Indices
from burstwatch.hydraulics.connectivity import supplied
from burstwatch.track.belief import Belief

TRIED = 40  # the pipes that the readings would most have rougher
SHUT_ODDS = 12.0  # a logarithm


def better_shut(belief: Belief) -> Indices | None:
    """The shut pipes with one more or one fewer, if that explains the snapshots clearly better."""
    background = belief.background
    model, snapshots = background.model, background.snapshots
    network, shut, weights = model.rig.network, model.calibration.shut, belief.weights
    slopes = background.slopes.resistance.reshape(len(weights), -1)
    score = weights @ slopes / np.sqrt(np.maximum(np.einsum("ml,ml->l", slopes, belief.precision @ slopes), 1e-12))
    is_open = ~network.closed | (network.link_kinds == "pump")
    is_open[shut] = False
    wet, links = supplied(network, is_open), np.arange(len(is_open))
    suspects = (link for link in np.argsort(-score)[: 3 * TRIED] if score[link] > 0 and is_open[link])
    spare = [link for link in suspects if (supplied(network, is_open & (links != link)) == wet).all()][:TRIED]

    best, most = None, 0.0
    for other in [*(np.append(shut, link) for link in spare), *(shut[shut != link] for link in shut)]:
        changed = replace(model, calibration=replace(model.calibration, shut=other))
        shift = np.where(snapshots.count > 0, changed.read(snapshots) - background.slopes.measures, 0).ravel()
        gain = shift @ weights - shift @ belief.precision @ shift / 2 - SHUT_ODDS * (len(other) - len(shut))
        if gain > most:
            best, most = other, float(gain)
    return best
