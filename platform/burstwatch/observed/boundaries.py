"""Meters as the boundaries of districts: which way each counts, and where water gets round them.

Hourly flows are in L/s, with NaN for an hour that was not read. A district's signs are 1 for a meter that is added,
-1 for one that is subtracted, and 0 for the others.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.words import listing

ONE_WAY_KINDS = ("pump", "prv", "psv", "fcv")
FEWEST_HOURS = 24  # of a balance, by which a sign is judged
NEGATIVE = 0.15  # The share of hours with a negative balance that a meter's other sign must cure.
SMOOTHER = 0.7  # The most that is left of two balances' roughness, if the meter between them has its other sign.
NAMED_PIPES, NAMED_VALVES = 6, 60  # of an open path


def passable(network: Network, meters: Indices) -> Mask:
    """The links through which water can pass unmetered."""
    is_open = ~network.closed | (network.link_kinds == "pump")
    is_open[meters] = False
    return is_open


def supplies(network: Network) -> Indices:
    """The reservoirs, or the tanks of a network that has none."""
    reservoirs = np.flatnonzero(network.node_kinds == "reservoir")
    return reservoirs if len(reservoirs) else network.sources


def forced_direction(network: Network, link: int) -> int:
    """1 if water can only run from the link's start to its end, -1 if only the other way, and otherwise 0."""
    if network.link_kinds[link] in ONE_WAY_KINDS or network.check_valve[link]:
        return 1
    part, ends = parts(network, passable(network, np.array([link]))), [network.start_node[link], network.end_node[link]]
    for nodes in (network.sources, supplies(network)):
        start_is_fed, end_is_fed = np.isin(part[ends], part[nodes])
        if start_is_fed != end_is_fed:
            return 1 if start_is_fed else -1
    return 0


def directions(network: Network, links: Indices) -> Indices:
    """For each metered link, the way in which most of its water must run, or 0 if it may be either.

    A meter between a reservoir and a district that has none carries water away from that reservoir.
    """
    part = parts(network, passable(network, links))
    is_fed = np.isin(part, part[supplies(network)])
    from_supply = 1 * is_fed[network.start_node[links]] - is_fed[network.end_node[links]]
    forced = np.array([forced_direction(network, link) for link in links], np.int64)
    return np.where(forced != 0, forced, from_supply)


def open_path(network: Network, meters: Indices, starts: Indices, goals: Indices) -> str | None:
    """In words, the shortest way from one of these nodes to one of those that passes no meter and nothing shut."""
    links = np.flatnonzero(passable(network, meters))
    ends = np.column_stack([network.start_node[links], network.end_node[links]])
    between = {frozenset(pair): link for pair, link in zip(ends.tolist(), links.tolist(), strict=True)}
    graph = coo_array((network.length_m[links] + 1.0, tuple(ends.T)), (len(network.node_names),) * 2).tocsr()
    way_m, previous, _ = dijkstra(graph, directed=False, indices=starts, min_only=True, return_predecessors=True)
    if not len(goals) or np.isinf(way_m[goals].min()):
        return None
    nodes = [int(goals[way_m[goals].argmin()])]
    while previous[nodes[-1]] >= 0:
        nodes.append(int(previous[nodes[-1]]))
    path = [between[frozenset(pair)] for pair in pairwise(reversed(nodes))]
    valves = [network.link_names[link] for link in path if network.link_kinds[link] != "pipe"]
    pipes = [network.link_names[link] for link in path if network.link_kinds[link] == "pipe"]
    along = f" along {listing(pipes, NAMED_PIPES)}" if pipes else ""
    through = f", through the valves {listing(valves, NAMED_VALVES)}" if valves else ""
    return f"from {network.node_names[nodes[-1]]} to {network.node_names[nodes[0]]}{along}{through}"


def way_round(network: Network, meters: Indices, link: int) -> str | None:
    """How water gets to the far side of this metered link unmetered: round it, or from a reservoir."""
    start, end = network.start_node[[link]], network.end_node[[link]]
    if path := open_path(network, meters, start, end):
        return path
    from_supply = [open_path(network, meters, supplies(network), side) for side in (start, end)]
    return max(filter(None, from_supply), key=len) if all(from_supply) else None


def inward(network: Network, links: Indices) -> Indices:
    """For each of one district's metered links: 1 if it is drawn into the district, -1 if out of it, and otherwise 0.

    The district is what these links alone part from every reservoir, without what lies behind it.
    """
    part = parts(network, passable(network, links))
    ends = part[np.column_stack([network.start_node[links], network.end_node[links]])]
    is_fed = np.isin(ends, part[supplies(network)])
    is_inside = np.isin(ends, ends[~is_fed & is_fed[:, ::-1]])
    return np.asarray(1 * is_inside[:, 1] - is_inside[:, 0])


def reversed_by_readings(signs: Array, flows: Array, has_storage: Mask) -> Iterator[tuple[int, str]]:
    """The meters whose other sign would make far more sense, each with the reason.

    `signs` is (district, meter), and `flows` is (meter, hour). A district's own use is never negative for long. It is
    also smoother without a transfer's swings than with twice them, but that shows only if both sides agree.
    """

    def balances(its_signs: Array) -> list[Array]:
        every = (row[row != 0] @ flows[row != 0] for row in its_signs)
        return [balance for balance in every if np.isfinite(np.diff(balance)).sum() >= FEWEST_HOURS]

    def negative_share(found: Sequence[Array]) -> float:
        return max(float(np.mean(balance[np.isfinite(balance)] < -1e-3)) for balance in found)

    for meter in range(signs.shape[1]):
        given = signs[(signs[:, meter] != 0) & ~has_storage]
        other = given * np.where(np.arange(signs.shape[1]) == meter, -1, 1)
        if not (before := balances(given)):
            continue
        after = balances(other)
        was, would_be = negative_share(before), negative_share(after)
        is_transfer = len(before) > 1 and given[:, meter].min() < given[:, meter].max()
        roughness = np.array([[np.nanstd(np.diff(balance)) for balance in found] for found in (before, after)])
        if was >= NEGATIVE and would_be < was / 4:
            yield meter, f"the balance is negative in {was:.0%} of the hours, and with the other sign in {would_be:.0%}"
        elif is_transfer and would_be <= was and (roughness[1] < SMOOTHER * roughness[0]).all():
            yield meter, "the balances on both sides of it are much smoother with the other sign"


def doubts_by_network(
    network: Network, district: str, signs: Mapping[str, int], links: Indices, means_lps: Array
) -> Iterator[tuple[str, str]]:
    """Each of a district's meters that the network speaks against, with a sentence. An unknown mean is NaN."""
    into, must_run = inward(network, links), directions(network, links)
    for (name, sign), link, way_in, way, mean_lps in zip(signs.items(), links, into, must_run, means_lps, strict=True):
        if not way_in:
            continue
        link_name, role = network.link_names[link], "an inflow" if sign > 0 else "an outflow"
        is_forced = way == forced_direction(network, link) != 0
        counts = way * (-1 if mean_lps < 0 else 1) if is_forced else 1  # 1 if it counts from the link's start
        if counts * way_in != sign and is_forced:
            side = "into" if counts * way_in > 0 else "out of"
            yield name, f"{district} has {name} as {role}, which seems reversed: it counts water {side} the district."
        elif counts * way_in != sign:
            yield (
                name,
                f"{district} has {name} as {role}, which seems reversed: {link_name} is drawn the other way. "
                f"Change its role or, if that is right, list {link_name} under `turn`.",
            )
        elif counts < 0:
            yield name, f"{name} counts against the way that {link_name} is drawn: list that under `turn`."
