"""Which sensors make up a district, hour by hour."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

BALANCE_ROLES = ("inflow", "outflow", "metered", "storage")
FOREVER = 2**31  # an hour that never comes


@dataclass(frozen=True)
class Member:
    sensor: str
    role: str
    since: int = 0
    until: int = FOREVER

    def counts_at(self, hour: int) -> bool:
        return self.since <= hour < self.until


def stretches(hours: range, edges: Iterable[int]) -> list[range]:
    """These hours, cut at each of the edges."""
    inner = sorted({edge for edge in edges if hours.start < edge < hours.stop})
    return [range(*pair) for pair in pairwise([hours.start, *inner, hours.stop]) if pair[0] < pair[1]]


def dates(members: Iterable[Member]) -> list[int]:
    return sorted({hour for member in members for hour in (member.since, member.until)} - {0, FOREVER})


def periods(members: Sequence[Member], hours: range) -> Iterator[tuple[range, list[Member]]]:
    """Each stretch of these hours in which the members stay the same, and those members in order of name."""
    ordered = sorted(members, key=lambda member: member.sensor)
    for period in stretches(hours, dates(members)):
        yield period, [member for member in ordered if member.counts_at(period.start)]


def listed_twice(members: Sequence[Member]) -> str | None:
    """A sensor that would count twice in some hour."""
    for one, other in combinations(members, 2):
        if one.sensor == other.sensor and max(one.since, other.since) < min(one.until, other.until):
            return one.sensor
    return None


def successions(members: Sequence[Member], elements: Mapping[str, str | None]) -> list[list[Member]]:
    """The members, with each meter followed by those that replaced it.

    A meter replaces one that leaves the same role at the same hour, unless the model has them in different places.
    A pressure logger replaces none, since it may stand at another height.
    """
    lines: list[list[Member]] = []
    for member in sorted(members, key=lambda member: member.since):
        places = (None, elements[member.sensor])
        replaced = [
            line
            for line in lines
            if (line[-1].role, line[-1].until) == (member.role, member.since) and member.role != "pressure"
            if places[1] is None or elements[line[-1].sensor] in places
        ]
        if replaced:
            replaced[0].append(member)
        else:
            lines.append([member])
    return lines


def boundary_moves(lines: Iterable[Sequence[Member]]) -> list[int]:
    """The hours at which a meter joined or left the balance, other than by replacing another."""
    whole = (Member(line[0].sensor, line[0].role, line[0].since, line[-1].until) for line in lines)
    return dates(member for member in whole if member.role in BALANCE_ROLES)


def first_difference(members: Sequence[Member], others: Sequence[Member]) -> int | None:
    """The first hour in which the two lists have different members."""
    for hour in (0, *dates([*members, *others])):
        ours, theirs = ({(one.sensor, one.role) for one in each if one.counts_at(hour)} for each in (members, others))
        if ours != theirs:
            return hour
    return None
