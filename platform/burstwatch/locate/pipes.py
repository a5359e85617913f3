"""From scores at nodes to probabilities of pipes."""

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.observed.event import Event
from burstwatch.observed.mains import Spots

ELSEWHERE = 0.01  # the odds, metre for metre, that an alarm's burst lies outside its district


def pipe_prior(event: Event) -> Array:
    """Before any reading, every metre of main is as likely to burst as any other."""
    weight = event.network.length_m * (1.0 if event.suspects is None else np.where(event.suspects, 1.0, ELSEWHERE))
    return weight / weight.sum()


def along_pipes(network: Network, spots: Spots, at_spots: Array) -> Array:
    """For each link, the mean of the values at the spots nearest its ends."""
    return (at_spots[spots.nearest[network.start_node]] + at_spots[spots.nearest[network.end_node]]) / 2


def posterior(event: Event, likelihood: Array) -> Array:
    weight = pipe_prior(event) * np.maximum(likelihood, 1e-200)
    return weight / weight.sum()
