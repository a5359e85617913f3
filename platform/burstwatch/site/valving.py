"""What a site file changes in its model: the links that are kept shut, and those that are drawn backwards."""

from collections.abc import Sequence
from dataclasses import replace

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.sections import InpRow, read_sections
from burstwatch.progress import log
from burstwatch.words import listing


def as_operated(network: Network, shut: Sequence[str], turn: Sequence[str]) -> Network:
    """The changes are made in its text, so that they are stored with it."""
    if not shut and not turn:
        return network
    kinds = dict(zip(network.link_names, network.link_kinds, strict=True))
    check_valves = {network.link_names[link] for link in network.check_valve.nonzero()[0]}
    for key, name in [*(("shut", name) for name in shut), *(("turn", name) for name in turn)]:
        if name not in kinds:
            raise BurstwatchError(f"`{key}` lists {name!r}, which is no valve or pipe of the network: correct it.")
        if name in check_valves or (key == "turn" and kinds[name] not in ("pipe", "tcv")):
            raise BurstwatchError(f"`{key}` lists {name!r}, which lets water through one way: change it in the model.")

    sections = read_sections(network.text)
    rows, links = sections.rows, [*sections.of("PIPES", "PUMPS", "VALVES")]
    rows["STATUS"] = [row for row in rows["STATUS"] if row.name not in shut]
    rows["STATUS"] += [InpRow(0, (row.fields[0], "Closed")) for row in links if row.name in shut]
    if controlled := {row.word(n) for row in sections.of("CONTROLS", "RULES") for n in (1, 2)}.intersection(shut):
        log.info("The model's controls name %s, and may open what `shut` lists.", listing(sorted(controlled)))
    for section in ("PIPES", "VALVES"):
        rows[section] = [_turned(row) if row.name in turn else row for row in rows[section]]
    bends = [row for row in rows["VERTICES"] if row.name in turn]
    rows["VERTICES"] = [*(row for row in rows["VERTICES"] if row.name not in turn), *reversed(bends)]
    return parse_network(sections.text())


def _turned(row: InpRow) -> InpRow:
    name, start, end, *others = row.fields
    return replace(row, fields=(name, end, start, *others))
