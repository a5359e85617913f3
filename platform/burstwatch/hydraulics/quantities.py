"""Where an EPANET file holds flows, pressures and valves' settings, so that each kind can be changed as a whole.

A field that is missing or is no number stays as it is, and EPANET judges it.
"""

from collections.abc import Callable

from burstwatch.hydraulics.sections import InpRow, Sections, is_number

Change = Callable[[float], float]


def valves_of_kind(sections: Sections, *kinds: str) -> set[str]:
    """The IDs of the valves of these kinds, such as PRV."""
    return {row.name for row in sections.of("VALVES") if row.word(4).upper().startswith(kinds)}


def change_settings(sections: Sections, valves: set[str], change: Change) -> None:
    _change(sections, "VALVES", 5, change, lambda row: row.name in valves)
    _change(sections, "STATUS", 1, change, lambda row: row.name in valves)
    _change(sections, "CONTROLS", 2, change, lambda row: row.word(1) in valves)
    _change(sections, "RULES", 5, change, lambda row: row.word(2) in valves and is_about(row, "SETTING", "STATUS"))


def change_pressures(sections: Sections, change: Change) -> None:
    """All but those under [OPTIONS]. A control on a tank or reservoir gives a level, which is no pressure."""
    junctions = {row.name for row in sections.of("JUNCTIONS")}
    change_settings(sections, valves_of_kind(sections, "PRV", "PSV", "PBV"), change)
    _change(sections, "CONTROLS", 7, change, lambda row: row.word(5) in junctions)
    _change(sections, "RULES", 5, change, lambda row: is_about(row, "PRESSURE"))


def change_flows(sections: Sections, change: Change) -> None:
    gpvs = valves_of_kind(sections, "GPV")
    curves = {row.word(5) for row in sections.of("VALVES") if row.name in gpvs}
    for row in sections.of("PUMPS"):
        curves |= {row.word(at + 1) for at in range(3, len(row.fields), 2) if row.word(at).upper() == "HEAD"}
    change_settings(sections, valves_of_kind(sections, "FCV"), change)
    _change(sections, "OPTIONS", 1, change, lambda row: row.says("FLOW"))
    _change(sections, "JUNCTIONS", 2, change)
    _change(sections, "DEMANDS", 1, change)
    _change(sections, "EMITTERS", 1, change)
    _change(sections, "CURVES", 1, change, lambda row: row.name in curves)
    _change(sections, "RULES", 5, change, lambda row: is_about(row, "FLOW", "DEMAND"))
    _change(sections, "RULES", 4, change, lambda row: row.says("", "SYSTEM", "DEMAND"))


def is_about(clause: InpRow, *attributes: str) -> bool:
    """Whether a rule's clause, such as IF JUNCTION 7 PRESSURE BELOW 20, tests or sets one of these."""
    return clause.word(3).upper().startswith(attributes)


def _change(
    sections: Sections, section: str, field: int, change: Change, chosen: Callable[[InpRow], bool] = lambda _: True
) -> None:
    sections.rows[section] = [
        row.with_field(field, f"{change(float(row.word(field))):.10g}")
        if is_number(row.word(field)) and chosen(row)
        else row
        for row in sections.of(section)
    ]
