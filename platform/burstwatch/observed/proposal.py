"""The districts that a network's meters and shut valves enclose.

A zone is a part of the network that meters and shut links mark off. Flows are hourly means in L/s, with NaN for an
hour that was not read.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.observed.boundaries import FEWEST_HOURS, directions, passable, reversed_by_readings, supplies, way_round
from burstwatch.observed.sensors import HEAD_KINDS
from burstwatch.site.sensors import SensorEntry
from burstwatch.words import listing

ALIKE = 0.05  # Two meters read one flow if they typically differ by less than this share of it.
UNLIKE = 0.2  # Two meters on one link are named if they typically differ by more than this share.
LEAST_ZONE_M = 50.0  # Two meters with less main than this between them, and nothing else, are one.
TWO_WAY_HOURS = 0.01  # A meter reads both ways if this share of its hours is negative.
LARGEST_KM = 60.0  # The zones of one supply are not joined into a district that is longer than this.


@dataclass
class ProposedDistrict:
    name: str
    roles: dict[str, list[str]]  # the sensors by their key in a site file
    mains_km: float
    notes: list[str] = field(default_factory=list)
    part_of: str | None = None  # It is offered as an alternative to this one.


@dataclass
class Proposal:
    districts: list[ProposedDistrict] = field(default_factory=list)
    turn: list[str] = field(default_factory=list)  # the links that are drawn against their meters
    negated: list[str] = field(default_factory=list)  # the meters that read their usual flow as negative
    notes: list[str] = field(default_factory=list)
    supply_lps: float = 0.0  # the mean flow into all the districts together


def propose(
    network: Network, sensors: Mapping[str, SensorEntry], flows: Mapping[str, Array], areas: Mapping[str, str]
) -> Proposal:
    """`flows` has every flow sensor, over the same hours. `areas` names the polygon of each link that is in one."""
    proposal = Proposal()
    meters = _one_for_each_link(network, sensors, flows, proposal.notes)
    if not meters:
        proposal.notes.append("No flow meter is on a link, so there is no district: give each an element, or x and y.")
        return proposal
    meters = _one_of_each_series(network, meters, flows, proposal.notes)
    zones = _Zones(network, sensors, meters, np.array([flows[name] for name in meters]), areas)
    proposal.negated = [name for name, is_negated in zip(meters, zones.is_negated, strict=True) if is_negated]
    proposal.turn = [network.link_names[link] for link in zones.links[zones.way < 0]]
    proposal.notes += zones.doubts()
    proposal.supply_lps = float(zones.signs(zones.inner) @ zones.means_lps)
    names = Counter[str]()

    def add(own: Sequence[int], part_of: str | None = None) -> str | None:
        if not (district := zones.district(own)).roles["inflow"]:
            proposal.notes.append(f"No meter counts water into the part behind {listing(district.roles['outflow'])}.")
            return None
        names[district.name] += 1
        district.name += f" {names[district.name]}" * (names[district.name] > 1)
        district.part_of = part_of
        proposal.districts.append(district)
        return district.name

    for group in zones.groups():
        whole = add(group)
        for zone in group if whole and len(group) > 1 else ():
            add([zone], whole)
    return proposal


def _gap(one: Array, other: Array) -> float:
    """Their typical difference, whichever way each counts, as a share of their flow. NaN if that cannot be told."""
    both = np.isfinite(one + other)
    if both.sum() < FEWEST_HOURS or not (size := np.abs(one[both]).mean()):
        return np.nan
    return float(min(np.abs(one - other)[both].mean(), np.abs(one + other)[both].mean()) / size)


def _best_first(names: Sequence[str], flows: Mapping[str, Array]) -> list[str]:
    """A meter with a tenth more hours is better, and then one that also reads reverse flow, and then any more hours."""
    hours = {name: int(np.isfinite(flows[name]).sum()) for name in names}

    def rank(name: str) -> tuple[bool, bool, int]:
        is_two_way = min((flows[name] < 0).sum(), (flows[name] > 0).sum()) > TWO_WAY_HOURS * hours[name]
        return hours[name] >= 0.9 * max(hours.values()), bool(is_two_way), hours[name]

    return sorted(names, key=rank, reverse=True)


def _one_for_each_link(
    network: Network, sensors: Mapping[str, SensorEntry], flows: Mapping[str, Array], notes: list[str]
) -> dict[str, int]:
    """The link of each meter that is used."""
    link_numbers, on_link = {name: link for link, name in enumerate(network.link_names)}, defaultdict(list)
    for name in flows:
        if sensors[name].element in link_numbers:
            on_link[link_numbers[str(sensors[name].element)]].append(name)
    meters = {}
    for link, names in on_link.items():
        best, *others = _best_first(names, flows)
        meters[best] = link
        for other in others:
            gap = _gap(flows[best], flows[other])
            doubt = f" But they differ by {gap:.0%}: check them." if gap > UNLIKE else ""
            notes.append(f"{best} and {other} are one meter, on {network.link_names[link]}. {best} is used.{doubt}")
    for name in (name for name in flows if not sensors[name].element):
        twin = next((meter for meter in meters if _gap(flows[meter], flows[name]) < ALIKE), None)
        notes.append(f"{name} has no place on the network, and is not used." + f" It reads as {twin}." * bool(twin))
    return meters


def _one_of_each_series(
    network: Network, meters: Mapping[str, int], flows: Mapping[str, Array], notes: list[str]
) -> dict[str, int]:
    """Two meters are one if they alone bound a zone that has no source, and next to no mains or no use."""
    kept = dict(meters)
    while True:
        links = np.array(list(kept.values()))
        is_open = passable(network, links)
        part = parts(network, is_open)
        length_m = np.bincount(part[network.start_node], network.length_m * is_open, part.max() + 1)
        bounds = defaultdict[int, list[str]](list)
        for name, link in kept.items():
            for zone in {part[network.start_node[link]], part[network.end_node[link]]} - {*part[network.sources]}:
                bounds[zone].append(name)
        pairs = (
            names
            for zone, names in bounds.items()
            if len(names) == 2 and not _gap(*(flows[name] for name in names)) > ALIKE
            if length_m[zone] < LEAST_ZONE_M or _gap(*(flows[name] for name in names)) < ALIKE / 2
        )
        if not (pair := next(pairs, None)):
            return kept
        best, other = _best_first(pair, flows)
        notes.append(f"{best} and {other} are one meter, since no water is used between them. {best} is used.")
        del kept[other]


class _Zones:
    """The zones, and the way in which each meter counts between them."""

    def __init__(
        self,
        network: Network,
        sensors: Mapping[str, SensorEntry],
        meters: Mapping[str, int],
        flows: Array,
        areas: Mapping[str, str],
    ) -> None:
        self.network, self.areas, self.meters = network, areas, list(meters)
        self.links: Indices = np.array(list(meters.values()))
        self.part = parts(network, passable(network, self.links))
        self.ends = self.part[np.column_stack([network.start_node[self.links], network.end_node[self.links]])]
        self.outside = set(self.part[supplies(network)].tolist())
        self.inner = sorted(set(self.ends.ravel().tolist()) - self.outside)
        self.with_tank = set(self.part[network.sources].tolist()) - self.outside
        nodes = {name: node for node, name in enumerate(network.node_names)}
        self.at_nodes = {
            name: (one.kind, nodes[one.element])
            for name, one in sensors.items()
            if one.element in nodes and not (one.kind == "flow" and one.element in network.link_names)
        }
        means_lps = np.ma.masked_invalid(flows).mean(axis=1).filled(0.0)
        self.is_negated: Mask = (means_lps < 0) & ((flows < 0).sum(axis=1) > 9 * (flows > 0).sum(axis=1))
        self.flows = np.where(self.is_negated[:, None], -flows, flows)
        self.means_lps = np.where(self.is_negated, -means_lps, means_lps)

        # 1 if the meter, once it is negated, counts from its link's start to its end; and otherwise -1.
        must_run = directions(network, self.links)
        self.is_sure = must_run != 0
        self.way = np.where(self.is_sure, must_run * np.where(self.means_lps < 0, -1, 1), 1 - 2 * self.is_negated)
        has_tank = np.array([zone in self.with_tank for zone in self.inner], bool)
        for _ in self.meters:
            signs = np.reshape([self.signs([zone]) for zone in self.inner], (-1, len(self.meters)))
            doubted = (meter for meter, _ in reversed_by_readings(1.0 * signs, self.flows, has_tank))
            if (meter := next((one for one in doubted if not self.is_sure[one]), None)) is None:
                break
            self.way[meter] *= -1
            self.is_sure[meter] = True

    def signs(self, zones: Sequence[int]) -> Indices:
        """Of each meter, in the balance of these zones together."""
        is_inside = np.isin(self.ends, zones)
        return np.asarray(self.way * (1 * is_inside[:, 1] - is_inside[:, 0]))

    def doubts(self) -> Iterator[str]:
        """The meters that close nothing, and the signs that nothing confirms."""
        guessed = []
        for meter, (name, (start, end)) in enumerate(zip(self.meters, self.ends.tolist(), strict=True)):
            if start == end or {start, end} <= self.outside:
                path = way_round(self.network, self.links, self.links[meter])
                yield f"{name} closes no district, since water can pass {path}. If a valve there is shut, list it."
            elif not self.is_sure[meter]:
                guessed.append(name)
        if guessed:
            yield f"Water can pass {', '.join(guessed)} either way: check that each counts as its link is drawn."

    def groups(self) -> list[list[int]]:
        """The zones of each district.

        Each zone is one, unless meters join the zones of several supplies. Those of each supply then make one, since
        a balance of few meters errs least. A zone behind a pump, or with a tank, counts as a supply of its own.
        """
        feeder = {zone: self._feeder(zone) for zone in self.inner}
        groups = defaultdict[int, list[int]](list)
        for zone in self.inner:
            root, seen = zone, {zone}
            while (upstream := feeder[root]) is not None and upstream not in seen:
                root = upstream
                seen.add(root)
            groups[root].append(zone)
        fed = {root: set(zones) for root, zones in groups.items() if self._is_at_supply(root)}
        joined = {
            root
            for pair in combinations(fed, 2)
            if (np.isin(self.ends, [*fed[pair[0]]]).any(axis=1) & np.isin(self.ends, [*fed[pair[1]]]).any(axis=1)).any()
            for root in pair
        }
        found: list[list[int]] = []
        for root, zones in groups.items():
            is_one = root in joined and self.network.length_m[self._links_in(zones)].sum() <= 1000 * LARGEST_KM
            found += [zones] if is_one else [[zone] for zone in zones]
        return found

    def _is_at_supply(self, zone: int) -> bool:
        return bool(self.outside.intersection(self.ends[self.signs([zone]) > 0].ravel().tolist()))

    def _feeder(self, zone: int) -> int | None:
        """The zone that gives it most of its water. None if that is a supply or a pump, or if it has a tank."""
        inflows = np.flatnonzero(self.signs([zone]) > 0)
        if not len(inflows) or zone in self.with_tank or (not self.means_lps.any() and self._is_at_supply(zone)):
            return None
        meter = inflows[self.means_lps[inflows].argmax()]
        (other,) = set(self.ends[meter].tolist()) - {zone}
        return None if other in self.outside or self.network.link_kinds[self.links[meter]] == "pump" else other

    def _links_in(self, zones: Sequence[int]) -> Indices:
        is_inside = np.isin(self.part, zones)
        return np.flatnonzero(is_inside[self.network.start_node] & is_inside[self.network.end_node])

    def district(self, zones: Sequence[int]) -> ProposedDistrict:
        network, signs, links = self.network, self.signs(zones), self._links_in(zones)
        largest_first = np.argsort(-self.means_lps, kind="stable")
        inside = {name: place for name, place in self.at_nodes.items() if self.part[place[1]] in zones}
        levels = {node: name for name, (kind, node) in reversed(inside.items()) if kind == "level"}
        tanks = [tank.node for tank in network.tanks if self.part[tank.node] in zones]
        roles = {
            "inflow": [self.meters[meter] for meter in largest_first if signs[meter] > 0],
            "outflow": [self.meters[meter] for meter in largest_first if signs[meter] < 0],
            "metered": [name for name, (kind, _) in inside.items() if kind == "flow"],
            "storage": [levels[node] for node in tanks if node in levels],
        }
        drawn_m = Counter[str | None]()
        for link in links:
            drawn_m[self.areas.get(network.link_names[link])] += network.length_m[link]
        name = max(drawn_m, key=drawn_m.__getitem__, default=None) or next(iter(roles["inflow"]), "")
        district = ProposedDistrict(name, roles, round(float(network.length_m[links].sum()) / 1000, 2))
        district.notes.append(f"Loggers inside: {sum(kind in HEAD_KINDS for kind, _ in inside.values())}.")
        if unread := [network.node_names[node] for node in tanks if node not in levels]:
            district.notes.append(f"Its balance holds the filling of {listing(unread)}: add a level sensor.")
        balance = signs[signs != 0] @ self.flows[signs != 0]
        if len(balance := balance[np.isfinite(balance)]):
            negative = f", and negative in {np.mean(balance < 0):.0%} of the hours" * bool(
                (balance < 0).any() and not tanks
            )
            district.notes.append(f"Its meters' balance is {balance.mean():.3g} L/s on average{negative}.")
        return district
