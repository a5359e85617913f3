"""The default locator: the probabilities of `likelihood`, led by a pipe that is worth going to."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Array
from burstwatch.locate.likelihood import Likelihood
from burstwatch.locate.protocol import DEFAULT
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import Event
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import CENTRES, Location

TIED = 8.0  # pipes whose probabilities are within this factor of the highest may share the lead
WORTH = 0.03  # the gain in a search's probability for which a tie is made


class CombinedLocator:
    name = DEFAULT
    span_us = staticmethod(span_us)

    def locate(self, event: Event) -> Location:
        location = Likelihood().locate(event)
        return replace(location, probability=centre_first(event, location))


def centre_first(event: Event, location: Location) -> Array:
    """The likeliest pipe is often just the longest of many that look alike, and lies at the edge of them.

    So one that is nearly as likely, and has more probability within the search radius, shares the lead with it.
    """
    probability, pipes = location.probability.copy(), location.ranked[:CENTRES]
    pipes = pipes[TIED * probability[pipes] >= probability[pipes[0]]]
    within = (pipe_distances_m(event.network, pipes) <= event.settings.search_radius_m) @ probability
    centre = pipes[np.argmax(within >= within.max() - WORTH)]
    tied = [centre]
    for pipe in pipes:
        if probability[pipe] > probability[tied].mean():
            tied.append(pipe)
    probability[tied] = probability[tied].mean()
    probability[centre] = np.nextafter(probability[centre], 1.0)
    return probability
