"""Whether to send a crew. Every method's search passes through `needs_crew`."""

from collections.abc import Collection
from dataclasses import dataclass

from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import Location, Search
from burstwatch.series.clock import DAY_H
from burstwatch.site.file import Settings

SURE = 0.8  # the probability within the radius at which a place is worth naming
CERTAIN = 0.9  # and at which there is no more to wait for
UNFOUND_H = 90 * DAY_H  # how much longer a leak is taken to run if no crew is sent
WAIT_H = 6  # for better evidence
FURTHER = 2.0  # a leak turns out to be about so many times further off than its odds say
M3_AN_HOUR = 3.6  # at 1 L/s


@dataclass(frozen=True)
class Rule:
    least_probability: float = SURE
    weighs_cost: bool = True


# The tracker keeps a leak in view, so costs alone decide. A wave is seen once, so there is nothing to wait for.
LOCATED, TRACKED, WAVE = Rule(), Rule(least_probability=0.0), Rule(weighs_cost=False)


def needs_crew(
    rule: Rule, search: Search, settings: Settings, searched: Collection[str] = (), network: Network | None = None
) -> bool:
    """`searched` are the pipes that crews were sent to. With a network, each covers the search radius around it."""
    if search.probability < rule.least_probability or (rule.weighs_cost and not _pays(search, settings)):
        return False
    if network is None:
        return search.pipe not in searched
    pipes = network.links(name for name in searched if name in network.link_names)
    return not (pipe_distances_m(network, network.links([search.pipe]))[0, pipes] <= search.radius_m).any()


def is_worth_a_wait(network: Network, location: Location, search: Search, known_h: int, settings: Settings) -> bool:
    """Whether it has cost less water since it was first seen than a sharper place may save in searching.

    To search the whole radius is taken to cost one visit.
    """
    walk_m = pipe_distances_m(network, network.links([search.pipe]))[0].clip(max=search.radius_m) @ location.probability
    searching = settings.visit_cost * FURTHER * walk_m / search.radius_m
    return bool(_cost_an_hour(search, settings) * (known_h + WAIT_H) < searching)


def revisit_h(settings: Settings) -> int:
    """For how long a search makes another of the same place needless."""
    return round(settings.revisit_days * DAY_H)


def _pays(search: Search, settings: Settings) -> bool:
    """The water that a crew is likely to save must pay for it. An unsure one goes only if waiting costs more."""
    likely = search.probability * _cost_an_hour(search, settings)
    cannot_wait = likely * WAIT_H > (1 - search.probability) * settings.visit_cost
    return likely * UNFOUND_H > settings.visit_cost and (search.probability >= CERTAIN or cannot_wait)


def _cost_an_hour(search: Search, settings: Settings) -> float:
    return settings.water_price_per_m3 * M3_AN_HOUR * search.flow_lps
