"""Where on the network a burst may be, and where a crew would search for it."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import midpoints, pipe_distances_m
from burstwatch.site.file import Settings

LISTED, FEWEST_LISTED = 0.99, 10  # a probability, and pipes
CENTRES = 100  # the likeliest pipes, about which a search is tried
AREA = 0.9  # the probability of the area that is given where no search can be
NEARLY = 0.01  # searches whose probabilities are this close are as good as each other


@dataclass(frozen=True, eq=False)
class Location:
    """The arrays have an entry for each link."""

    probability: Array  # that the burst is on this pipe, given that there is one; 0 for pumps and valves
    flow_lps: Array  # the burst's flow if it is on this pipe
    doubt: str | None = None  # a sentence, if the sensors show no burst or one that the model cannot explain
    notes: tuple[str, ...] = ()  # sentences on what was used and what was left out

    @property
    def ranked(self) -> Indices:
        """The pipes that may have burst, the likeliest first."""
        return np.argsort(-self.probability, kind="stable")[: np.count_nonzero(self.probability)]


@dataclass(frozen=True)
class Candidate:
    rank: int
    pipe: str
    x: float | None  # of its middle, in the map's units
    y: float | None
    flow_lps: float
    probability: float


@dataclass(frozen=True)
class Search:
    """Where a crew would look."""

    pipe: str
    x: float | None
    y: float | None
    flow_lps: float
    radius_m: float  # along the mains
    probability: float  # that the burst is within it


def best_search(network: Network, location: Location, settings: Settings) -> Search:
    """Of the pipes with the most probability within the site's search radius, the one with the least way to walk."""
    radius_m, pipes = settings.search_radius_m, location.ranked[:CENTRES]
    distance_m = pipe_distances_m(network, pipes)
    within, walk_m = (
        (distance_m <= radius_m) @ location.probability,
        distance_m.clip(max=radius_m) @ location.probability,
    )
    best = int(np.where(within >= within.max() - NEARLY, walk_m, np.inf).argmin())
    return Search(*describe(network, location, pipes[best]), radius_m, round(float(within[best]), 4))


def candidates(network: Network, location: Location, most: int | None = None) -> list[Candidate]:
    """The likeliest pipes, until they hold nearly all of the probability."""
    pipes = location.ranked[:most]
    pipes = pipes[: max(np.searchsorted(location.probability[pipes].cumsum(), LISTED) + 1, FEWEST_LISTED)]
    return [
        Candidate(rank, *describe(network, location, pipe), float(f"{location.probability[pipe]:.4g}"))
        for rank, pipe in enumerate(pipes, 1)
    ]


def on_map(point: Array) -> tuple[float | None, float | None]:
    x, y = (float(f"{axis:.10g}") if np.isfinite(axis) else None for axis in point)
    return x, y


def describe(network: Network, location: Location, pipe: int) -> tuple[str, float | None, float | None, float]:
    return network.link_names[pipe], *on_map(midpoints(network)[pipe]), round(float(location.flow_lps[pipe]), 2)


def unfit_doubt(network: Network, location: Location, unfit: Mask, settings: Settings) -> str | None:
    """If the best search lies where the model does not fit: the area that is left, in words."""
    centre = network.links([best_search(network, location, settings).pipe])
    if not np.broadcast_to(unfit, location.probability.shape)[centre[0]]:
        return None
    distance_m = pipe_distances_m(network, centre)[0]
    nearest = np.argsort(distance_m, kind="stable")
    held = location.probability[nearest].cumsum() / location.probability.sum()
    reach_m = max(distance_m[nearest[np.argmax(held >= AREA)]], settings.search_radius_m)
    return (
        "The sensors cannot tell the place well enough to send a crew, as the model does not fit there: "
        f"{AREA:.0%} of the probability is within {reach_m:,.0f} m of pipe {network.link_names[centre[0]]}."
    )
