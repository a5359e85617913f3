"""EPANET input files to networks. EPANET itself parses the hydraulics, so the two cannot read a file differently."""

import gzip
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Mask
from burstwatch.hydraulics.controls import check_times, mend_controls
from burstwatch.hydraulics.decoding import decode
from burstwatch.hydraulics.epanet23 import translate, version_notes
from burstwatch.hydraulics.mistakes import check_lengths, check_outline, check_sizes, explain_refusal, mistake
from burstwatch.hydraulics.network import VALVE_KINDS, Demand, Network, PressureDriven, Pump, Tank
from burstwatch.hydraulics.sections import Sections, read_sections
from burstwatch.hydraulics.toolkit import Count, EpanetError, Link, Node, Option, Project, Status, Time, open_project
from burstwatch.hydraulics.units import FLOWS_PER_CFS, WATER_VISCOSITY_M2S, Units, file_units

# In the order of the toolkit's codes. Its first kind of link is a pipe with a check valve.
HEADLOSS_FORMULAS = ("H-W", "D-W", "C-M")
NODE_KINDS = np.array(["junction", "reservoir", "tank"])
LINK_KINDS = np.array(["pipe", "pipe", "pump", *VALVE_KINDS])
GZIP_MARK = b"\x1f\x8b"


def read_network(path: str | Path) -> Network:
    """Read an EPANET input file, in any encoding and gzipped or not."""
    try:
        content = Path(path).read_bytes()
        if content.startswith(GZIP_MARK):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "the archive is damaged"
        raise mistake(str(path), None, f"it cannot be read ({cause.lower()})", "check the file and its path") from None
    text, guessed_page = decode(content)
    sections = read_sections(text)
    if guessed_page:
        sections.notes.append(f"The file was read as {guessed_page}; if its names look wrong, save it as UTF-8.")
    # A text that an earlier release stored is spared these two checks.
    check_times(sections, str(path))
    check_sizes(sections, str(path))
    return _load(sections, str(path))


def parse_network(text: str, source: str = "The network") -> Network:
    """Read the text of an EPANET input file. `source` names it in errors."""
    return _load(read_sections(text), source)


def _load(sections: Sections, source: str) -> Network:
    check_outline(sections, source)
    translate(sections)
    mend_controls(sections, source)
    check_lengths(sections, source)
    try:
        with open_project(sections) as project:
            return _network(project, sections)
    except EpanetError as error:
        raise explain_refusal(error.report or str(error), sections, source) from None
    except ValueError as error:
        raise mistake(source, None, str(error), "correct these under [OPTIONS]") from None


def _network(project: Project, sections: Sections) -> Network:
    headloss = HEADLOSS_FORMULAS[int(project.get("getoption", Option.HEADLOSS_FORMULA))]
    units = _units(project, sections, headloss)
    nodes, links = range(project.integer("getcount", Count.NODES)), range(project.integer("getcount", Count.LINKS))
    node_names = tuple(project.name("getnodeid", node + 1) for node in nodes)
    link_names = tuple(project.name("getlinkid", link + 1) for link in links)
    node_kinds = NODE_KINDS[[project.integer("getnodetype", node + 1) for node in nodes]]
    link_codes = np.array([project.integer("getlinktype", link + 1) for link in links], dtype=np.int64)
    link_kinds = LINK_KINDS[link_codes]
    is_pipe = link_kinds == "pipe"
    ends = np.array([project.link_ends(link) for link in links], dtype=np.int64)
    places, bends = _points(sections, "COORDINATES"), _points(sections, "VERTICES")
    emitter_exponent = project.get("getoption", Option.EMITTER_EXPONENT)
    patterns = _patterns(project)
    setting = project.values(Link.INITIAL_SETTING, links) * [units.setting(kind) for kind in link_kinds]
    regulating = _regulating(project, sections, link_kinds, is_linked=len(np.unique(ends)) == len(nodes))
    return Network(
        text=sections.text(),
        title=" ".join(sections.rows["TITLE"][0].fields) if sections.rows["TITLE"] else "",
        notes=(*sections.notes, *version_notes(sections)),
        units=units,
        headloss=headloss,
        viscosity_m2s=project.get("getoption", Option.VISCOSITY) * WATER_VISCOSITY_M2S,
        pressure_driven=_pressure_driven(project, units),
        node_names=node_names,
        node_kinds=node_kinds,
        elevation_m=project.values(Node.ELEVATION, nodes) * units.length_m,
        coordinates=np.array([places[name][-1] if name in places else (np.nan, np.nan) for name in node_names]),
        emitter=project.values(Node.EMITTER, nodes) * units.flow_m3s / units.pressure_m**emitter_exponent,
        emitter_exponent=emitter_exponent,
        tanks=tuple(_tank(project, node, units) for node in nodes if node_kinds[node] == "tank"),
        link_names=link_names,
        link_kinds=link_kinds,
        start_node=ends[:, 0].copy(),
        end_node=ends[:, 1].copy(),
        length_m=project.values(Link.LENGTH, links) * units.length_m * is_pipe,
        diameter_m=project.values(Link.DIAMETER, links) * units.diameter_m,
        roughness=project.values(Link.ROUGHNESS, links) * units.roughness * is_pipe,
        minor_loss=project.values(Link.MINOR_LOSS, links),
        check_valve=link_codes == 0,
        closed=project.values(Link.INITIAL_STATUS, links) == 0,
        setting=np.where(regulating | (link_kinds == "pump"), setting, np.nan),
        vertices=tuple(np.array(bends.get(name, []), dtype=float).reshape(-1, 2) for name in link_names),
        pumps=tuple(_pump(project, link, units) for link in links if link_kinds[link] == "pump"),
        valve_curves={
            link: _head_curve(project, project.value(Link.INITIAL_SETTING, link), units)
            for link in links
            if link_kinds[link] == "gpv"
        },
        demands=_demands(project, int(np.sum(node_kinds == "junction")), list(patterns), units),
        patterns=patterns,
        pattern_step_s=project.seconds("gettimeparam", Time.PATTERN_STEP),
        pattern_start_s=project.seconds("gettimeparam", Time.PATTERN_START),
        start_clock_s=project.seconds("gettimeparam", Time.START_CLOCK),
    )


def _regulating(project: Project, sections: Sections, link_kinds: NDArray[np.str_], is_linked: bool) -> Mask:
    """Only the solver tells a valve that is fixed open from one that is set to 0, and refuses a node with no link.

    Opening it takes time that grows faster than the network, so one of plain pipes and throttles is spared that.
    """
    links = range(len(link_kinds))
    is_plain = np.isin(link_kinds, ("pipe", "tcv")).all() and all(
        row.says("", "CLOSED") for row in sections.of("STATUS")
    )
    if is_plain and is_linked:
        return np.asarray((link_kinds == "tcv") & (project.values(Link.INITIAL_STATUS, links) != 0))
    with project.hydraulics():
        return np.asarray((project.values(Link.STATE, links) == Status.ACTIVE) & (link_kinds != "gpv"))


def _units(project: Project, sections: Sections, headloss: str) -> Units:
    options = [" ".join(row.fields).upper() for row in sections.of("OPTIONS")]
    return file_units(
        list(FLOWS_PER_CFS)[project.integer("getflowunits")],
        headloss,
        kilopascals=any(option.startswith("PRES") and " KPA" in option for option in options),
        specific_gravity=project.get("getoption", Option.SPECIFIC_GRAVITY),
    )


def _pressure_driven(project: Project, units: Units) -> PressureDriven | None:
    if (model := project.demand_model()) is None:
        return None
    minimum, required, exponent = model
    return PressureDriven(minimum * units.pressure_m, required * units.pressure_m, exponent)


def _points(sections: Sections, section: str) -> dict[str, list[tuple[float, float]]]:
    points = defaultdict(list)
    for row in sections.of(section):
        points[row.name].append((float(row.fields[1]), float(row.fields[2])))
    return dict(points)


def _tank(project: Project, node: int, units: Units) -> Tank:
    curve = int(project.value(Node.VOLUME_CURVE, node))
    points = project.curve(curve) * [units.length_m, units.length_m**3] if curve else np.empty((0, 2))
    return Tank(
        node=node,
        initial_level_m=project.value(Node.INITIAL_LEVEL, node) * units.length_m,
        min_level_m=project.value(Node.MIN_LEVEL, node) * units.length_m,
        max_level_m=project.value(Node.MAX_LEVEL, node) * units.length_m,
        diameter_m=project.value(Node.TANK_DIAMETER, node) * units.length_m,
        min_volume_m3=project.value(Node.MIN_VOLUME, node) * units.length_m**3,
        volume_curve=points if len(points) > 1 else None,
        can_overflow=bool(project.value(Node.CAN_OVERFLOW, node)),
    )


def _pump(project: Project, link: int, units: Units) -> Pump:
    if project.integer("getpumptype", link + 1) == 0:
        return Pump(link, None, project.value(Link.POWER, link) * units.power_w)
    return Pump(link, _head_curve(project, project.value(Link.HEAD_CURVE, link), units), 0.0)


def _head_curve(project: Project, number: float, units: Units) -> Array:
    return project.curve(int(number)) * [units.flow_m3s, units.length_m]


def _patterns(project: Project) -> dict[str, Array]:
    patterns = {}
    for number in range(1, project.integer("getcount", Count.PATTERNS) + 1):
        periods = range(1, project.integer("getpatternlen", number) + 1)
        factors = [project.get("getpatternvalue", number, period) for period in periods]
        patterns[project.name("getpatternid", number)] = np.array(factors or [1.0])
    return patterns


def _demands(project: Project, junctions: int, patterns: list[str], units: Units) -> tuple[Demand, ...]:
    unit_m3s = units.flow_m3s * project.get("getoption", Option.DEMAND_MULTIPLIER)
    demands = []
    for node in range(junctions):
        for category in range(1, project.integer("getnumdemands", node + 1) + 1):
            if base := project.get("getbasedemand", node + 1, category):
                pattern = project.integer("getdemandpattern", node + 1, category)
                demands.append(Demand(node, base * unit_m3s, patterns[pattern - 1] if pattern else None))
    return tuple(demands)
