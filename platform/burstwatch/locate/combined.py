"""The default locator: a weighted geometric mean of the others' probabilities."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from burstwatch.locate.correlation import CorrelationLocator
from burstwatch.locate.likelihood import Likelihood
from burstwatch.locate.mlp import Mlp
from burstwatch.locate.pipes import pipe_prior, posterior
from burstwatch.locate.protocol import DEFAULT
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import Event, NoEvidenceError
from burstwatch.observed.places import Location

# All three read the same change, so the weights add up to about 1.
LIKELIHOOD_WEIGHT = 0.8
SECOND_OPINIONS = ((CorrelationLocator(), 0.1), (Mlp(), 0.1))
LEAST_ODDS = 1e-2  # a second opinion, which knows neither the flows nor the day's state, can rule nothing out


class CombinedLocator:
    name = DEFAULT
    span_us = staticmethod(span_us)

    def locate(self, event: Event) -> Location:
        prior = np.maximum(pipe_prior(event), 1e-300)
        first = Likelihood().locate(event)
        odds = (first.probability / prior) ** LIKELIHOOD_WEIGHT
        for locator, weight in SECOND_OPINIONS:
            with suppress(NoEvidenceError):  # too few sensors for that method
                odds *= (locator.locate(event).probability / prior + LEAST_ODDS) ** weight
        return replace(first, probability=posterior(event, odds))
