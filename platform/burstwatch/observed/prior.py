"""Where a burst is likely before any reading is looked at."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.site.assets import Asset
from burstwatch.site.materials import AGEING_PER_YEAR, material_named

# These are our assumptions, and are kept mild.
MOST_TIMES = 4.0  # by which age and material, or repairs, make a main more or less likely than the usual
REPAIR_REACH_M = 100.0  # a past repair doubles the rate of its own pipe, and raises that of those about it
CALL_REACH_M, CALL_TRUST = 150.0, 0.4  # the probability that a customer's call is about this burst


def break_weights(network: Network, assets: Mapping[str, Asset], repaired: Sequence[str] = ()) -> Array:
    """Each link's length, times its rate of breaks over the usual. What is not known of a pipe is taken as usual."""
    known, log_rate = [assets.get(name, Asset()) for name in network.link_names], np.zeros(len(network.link_names))
    factors = {
        name: found.break_factor for name in {a.material for a in known} if (found := material_named(name or ""))
    }
    for part in (
        np.log([factors.get(asset.material, np.nan) for asset in known]),
        -AGEING_PER_YEAR * np.array([asset.installed or np.nan for asset in known]),
    ):
        if np.isfinite(part).any():
            log_rate += np.nan_to_num(part - np.nanmedian(part))
    repairs = np.exp(-_distances_m(network, repaired) / REPAIR_REACH_M).sum(axis=0)
    return network.length_m * np.exp(log_rate).clip(1 / MOST_TIMES, MOST_TIMES) * np.minimum(1 + repairs, MOST_TIMES)


def after_calls(network: Network, prior: Array, called: Collection[str]) -> Array:
    """With customers' calls from these pipes. A burst is near one of them, or they are about something else."""
    near = prior * np.exp(-_distances_m(network, sorted(set(called))) / CALL_REACH_M)
    if not len(near := near[near.any(axis=1)]):
        return prior
    return (1 - CALL_TRUST) * prior + CALL_TRUST * np.mean(near / near.sum(axis=1, keepdims=True), axis=0)


def _distances_m(network: Network, pipes: Sequence[str]) -> Array:
    """From those that the network still has."""
    names = set(network.link_names)
    return pipe_distances_m(network, network.links(name for name in pipes if name in names))
