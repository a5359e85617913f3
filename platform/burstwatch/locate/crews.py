"""Where a crew would search, and whether the water to be saved is worth sending one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from burstwatch.hydraulics.network import Network
from burstwatch.locate.mains import pipe_distances_m
from burstwatch.locate.pipes import describe
from burstwatch.locate.protocol import Location
from burstwatch.series.clock import DAY_H
from burstwatch.site.defaults import REVISIT_DAYS, SEARCH_RADIUS_M, VISIT_COST, WATER_PRICE_PER_M3

CENTRES = 100  # the likeliest pipes, about which a search is tried
NEARLY = 0.01  # searches whose probabilities are this close are as good as each other
SURE = 0.8  # the probability within the radius at which a place is worth naming
CERTAIN = 0.9  # and at which there is no more to wait for
UNFOUND_H = 90 * DAY_H  # how much longer a leak is taken to run if no crew is sent
WAIT_H = 6  # for better evidence
FURTHER = 2.0  # a leak turns out to be about so many times further off than its odds say
M3_AN_HOUR = 3.6  # at 1 L/s


@dataclass(frozen=True)
class Search:
    """Where a crew would look."""

    pipe: str
    x: float | None
    y: float | None
    flow_lps: float
    radius_m: float  # along the mains
    probability: float  # that the burst is within it


def best_search(network: Network, location: Location, settings: Mapping[str, Any]) -> Search:
    """Of the pipes with the most probability within the site's search radius, the one with the least way to walk."""
    radius_m, pipes = settings.get("search_radius_m", SEARCH_RADIUS_M), location.ranked[:CENTRES]
    distance_m = pipe_distances_m(network, pipes)
    within, walk_m = (
        (distance_m <= radius_m) @ location.probability,
        distance_m.clip(max=radius_m) @ location.probability,
    )
    best = int(np.where(within >= within.max() - NEARLY, walk_m, np.inf).argmin())
    return Search(*describe(network, location, pipes[best]), radius_m, round(float(within[best]), 4))


def is_worth_a_crew(search: Search, settings: Mapping[str, Any]) -> bool:
    """The water that it is likely to save must pay for the visit. An unsure one goes only if waiting costs more."""
    visit = settings.get("visit_cost", VISIT_COST)
    an_hour = _cost_an_hour(search, settings)
    cannot_wait = search.probability * an_hour * WAIT_H > (1 - search.probability) * visit
    return search.probability * an_hour * UNFOUND_H > visit and (search.probability >= CERTAIN or cannot_wait)


def is_worth_a_wait(
    network: Network, location: Location, search: Search, known_h: int, settings: Mapping[str, Any]
) -> bool:
    """Whether it has cost less water since it was first seen than a sharper place may save in searching.

    To search the whole radius is taken to cost one visit.
    """
    walk_m = pipe_distances_m(network, network.links([search.pipe]))[0].clip(max=search.radius_m) @ location.probability
    searching = settings.get("visit_cost", VISIT_COST) * FURTHER * walk_m / search.radius_m
    return bool(_cost_an_hour(search, settings) * (known_h + WAIT_H) < searching)


def revisit_h(settings: Mapping[str, Any]) -> int:
    """For how long a search makes another of the same place needless."""
    return round(settings.get("revisit_days", REVISIT_DAYS) * DAY_H)


def _cost_an_hour(search: Search, settings: Mapping[str, Any]) -> float:
    return settings.get("water_price_per_m3", WATER_PRICE_PER_M3) * M3_AN_HOUR * search.flow_lps


def is_covered(network: Network, search: Search, searched: Iterable[str]) -> bool:
    """Whether its middle lies within the radius of one of these pipes."""
    pipes = network.links(name for name in searched if name in network.link_names)
    return bool((pipe_distances_m(network, network.links([search.pipe]))[0, pipes] <= search.radius_m).any())
