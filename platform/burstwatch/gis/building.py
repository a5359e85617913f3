"""From a site's GIS layers to its network. Import this late, since it loads GDAL."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.gis import columns, devices
from burstwatch.gis.features import ASSUMED_SOURCE, Feature, LayerProblem
from burstwatch.gis.frame import Frame
from burstwatch.gis.joining import Graph, join
from burstwatch.gis.layers import Layer, Shapes, read_layer
from burstwatch.gis.model import DEMAND_LPS_PER_KM, SOURCE_HEAD_M, NetworkParts, inp_text, unique_names
from burstwatch.gis.reading import LINE, POINT, POLYGON, Features, LayerReader
from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.network import Network
from burstwatch.site.assets import Asset
from burstwatch.site.layers import GisSection, LayerSection
from burstwatch.words import counted

USUAL_BORE_MM = 100.0  # where the layer gives none at all
BORE_ROUNDS = 10  # A bore is passed on through up to this many mains that have none.
GAP = 6.0  # An end within this many tolerances of another main is reported.
REACH_M = {"source": 50.0, "hydrant": 50.0, "customer": 500.0}  # the farthest that each may be from a main
SHUT_MAIN = columns.SHUT - {"c", "cl"}  # Of a main, those may as well mean commissioned, or cement lined.
NOT_LIVE = r"abandon|propos|planned|removed|retired|inactive|decommis|out of (use|service)|^service|lateral"
CONTROLS = r"\b(prv|psv|fcv|pump)\b|reduc|sustain|regulat"


@dataclass(frozen=True, eq=False)
class GisNetwork:
    network: Network
    crs: str
    assets: dict[str, Asset]  # by link
    features: list[Feature]
    problems: list[LayerProblem]
    notes: list[str]  # sentences on what was read and what was assumed


def build_network(gis: GisSection, folder: Path, site_crs: str | None, shut: Collection[str] = ()) -> GisNetwork:
    """`shut` may hold the ids of valves to shut, whatever their layer says."""
    layer = read_layer(gis.mains, folder, "mains")
    reader = LayerReader(folder, Frame.of(layer, site_crs))
    mains = reader.features(layer, gis.mains, "mains", [LINE])
    given_mm = columns.read_bores_mm(mains.layer, gis.mains, reader.notes)
    assets = columns.read_assets(mains.layer, gis.mains, reader.notes)
    statuses = columns.read_statuses(mains.layer, gis.mains)
    _report_described(reader, "not a live main", mains, NOT_LIVE)

    graph = _joined(reader, mains, gis.tolerance_m)
    source_places = _source_places(gis, reader.frame, graph)
    graph = devices.with_nodes_at(graph, source_places, gis.tolerance_m)[0]
    bores_mm = _with_gaps_filled(graph, given_mm)
    reader.report("no bore", mains, np.flatnonzero(np.isnan(given_mm)), [f"taken as {mm:g} mm" for mm in bores_mm])
    _report_gaps(reader, mains, graph, gis.tolerance_m)
    valves = _read_valves(reader, gis, graph, shut)
    graph, placed = devices.with_valves(graph, valves.features.shapes[valves.on_mains], gis.tolerance_m)
    reader.report("valve on a junction", valves.features, valves.on_mains[placed.is_on_junction])

    pipes = Features(mains.layer, [mains.ids[row] for row in graph.feature], graph.shapes)
    pipe_statuses, pipe_mm = [statuses[row] for row in graph.feature], bores_mm[graph.feature]
    pipe_names = _pipe_names(pipes.ids, graph.length_m)
    valve_names = _valve_names([valves.features.ids[row] for row in valves.on_mains], pipe_names)
    is_shut_pipe = np.array([status.casefold() in SHUT_MAIN for status in pipe_statuses])
    layout = NetworkParts(
        graph,
        placed.ends,
        [*pipe_names, *valve_names],
        np.append(pipe_mm, pipe_mm[placed.line]),
        np.append(is_shut_pipe, valves.is_shut[valves.on_mains]),
        *_sources(gis, source_places, graph, placed, pipe_mm),
    )
    _report_unfed(reader, pipes, layout)

    districts = reader.read(gis.districts, "districts", [POLYGON]) if gis.districts else None
    valve_links = dict(zip(valves.on_mains.tolist(), valve_names, strict=True))
    links = [valve_links.get(row) for row in range(len(valves.statuses))]
    features = [
        *_kept(reader, "main", pipes, pipe_names, pipe_statuses, districts),
        *_kept(reader, "valve", valves.features, links, valves.statuses, districts),
        *_connections(reader, "hydrant", gis.hydrants, graph, pipe_names, districts),
        *_connections(reader, "customer", gis.customers, graph, pipe_names, districts),
    ]
    customers = Counter(feature.link for feature in features if feature.kind == "customer")
    use = np.array([customers[name] for name in pipe_names], float) if customers else graph.length_m
    demand_lps = gis.demand_lps or float(f"{DEMAND_LPS_PER_KM * graph.length_m.sum() / 1000:.2g}")
    network = parse_network(inp_text(layout, reader.frame, use, demand_lps, gis.roughness), layer.name)
    notes = [*reader.notes.lines(), _summary(layout), *_assumptions(gis, demand_lps)]
    by_link = {name: assets[row] for name, row in zip(pipe_names, graph.feature, strict=True) if assets[row] != Asset()}
    return GisNetwork(network, reader.frame.crs, by_link, features, reader.problems, notes)


def _summary(layout: NetworkParts) -> str:
    graph = layout.graph
    piece_m = np.bincount(layout.piece[graph.ends[:, 0]], graph.length_m)
    mains, pieces = counted(len(set(graph.feature)), "main"), counted(int(np.count_nonzero(piece_m)), "piece")
    percent = np.floor(1000 * piece_m.max() / piece_m.sum() + 1e-9) / 10  # It is 100 only if there is one piece.
    return f"{mains} of {piece_m.sum() / 1000:,.1f} km make {pieces}, with {percent:g} % in the largest."


def _sources(
    gis: GisSection, places: Shapes, graph: Graph, valves: devices.Valves, pipe_mm: Array
) -> tuple[list[str], Indices, list[float]]:
    """Their names, the nodes that they feed, and their heads in metres."""
    if not gis.sources:
        return [ASSUMED_SOURCE], np.array([devices.likely_source(graph, valves, pipe_mm)]), [SOURCE_HEAD_M]
    names = [f"source-{number + 1}" for number in range(len(gis.sources))]
    heads_m = [point[2] if len(point) > 2 else SOURCE_HEAD_M for point in gis.sources]
    return names, devices.nearest_ends(graph, places), heads_m


def _connections(
    reader: LayerReader,
    kind: str,
    section: LayerSection | None,
    graph: Graph,
    pipe_names: Sequence[str],
    districts: Features | None,
) -> Iterator[Feature]:
    """Hydrants or customers, each on its nearest pipe."""
    if section:
        found = reader.read(section, f"{kind}s", [POINT, LINE, POLYGON])
        lines = _on_lines(found, graph, REACH_M[kind])
        reader.report("off the mains", found, np.flatnonzero(lines < 0))
        links = [pipe_names[line] if line >= 0 else None for line in lines]
        yield from _kept(reader, kind, found, links, columns.read_statuses(found.layer, section), districts)


def _assumptions(gis: GisSection, demand_lps: float) -> Iterator[str]:
    yield (
        f"Assumed: level ground, a Hazen-Williams C of {gis.roughness:g}, and {demand_lps:g} L/s shared by "
        f"{'customers' if gis.customers else 'length'}. Pumps and PRVs need a model, or a sensor on each side."
    )
    if not gis.sources:
        yield "No `sources` are given, so one is assumed. The mains are mapped, but no burst can be placed on them."


def _joined(reader: LayerReader, mains: Features, tolerance_m: float) -> Graph:
    lines, feature = reader.single_lines(mains)
    if not len(lines) or shapely.length(lines).mean() <= tolerance_m:
        raise BurstwatchError(
            f"The mains of {mains.layer.name} are shorter than the tolerance of {tolerance_m:g} m: "
            "correct the layer's coordinate system, or `crs` in the site file."
        )
    return join(lines, feature, tolerance_m)


def _source_places(gis: GisSection, frame: Frame, graph: Graph) -> Shapes:
    places = shapely.points(np.reshape([point[:2] for point in gis.sources], (-1, 2)) * frame.scale)
    for row in np.flatnonzero(graph.nearest(places, REACH_M["source"]) < 0):
        x, y = frame.on_map(graph.points[graph.ends[0, 0]])
        raise BurstwatchError(
            f"The source at {list(gis.sources[row][:2])} is over {REACH_M['source']:g} m from every main: "
            f"give its x and then its y as the site's `crs` has them. In that, one main begins at [{x}, {y}]."
        )
    return np.asarray(places)


def _with_gaps_filled(graph: Graph, given_mm: Array) -> Array:
    """Each feature's bore. One that has none takes the narrowest that it touches, or else the median."""
    bores_mm = given_mm.copy()
    for _ in range(BORE_ROUNDS):
        at_node_mm, touched_mm = np.full(len(graph.points), np.nan), np.full(len(bores_mm), np.nan)
        np.fmin.at(at_node_mm, graph.ends.ravel(), np.repeat(bores_mm[graph.feature], 2))
        np.fmin.at(touched_mm, np.repeat(graph.feature, 2), at_node_mm[graph.ends.ravel()])
        bores_mm = np.where(np.isnan(bores_mm), touched_mm, bores_mm)
    known_mm = given_mm[np.isfinite(given_mm)]
    return np.nan_to_num(bores_mm, nan=float(np.median(known_mm)) if len(known_mm) else USUAL_BORE_MM)


@dataclass(frozen=True, eq=False)
class _ValveLayer:
    features: Features
    statuses: Sequence[str]
    is_shut: Mask
    on_mains: Indices  # the rows of those that are on a main


def _read_valves(reader: LayerReader, gis: GisSection, graph: Graph, shut: Collection[str]) -> _ValveLayer:
    if not gis.valves:
        no_rows, no_shapes = np.zeros(0, np.int64), np.zeros(0, object)
        return _ValveLayer(Features(Layer("", None, no_shapes, {}, no_rows), [], no_shapes), [], no_rows > 0, no_rows)
    found = reader.read(gis.valves, "valves", [POINT])
    found = Features(found.layer, found.ids, shapely.point_on_surface(found.shapes))  # It may be a multipoint of one.
    statuses, is_shut = columns.read_positions(found.layer, gis.valves, reader.notes)
    is_shut = is_shut | np.isin(found.ids, list(shut))
    is_off = _on_lines(found, graph, gis.tolerance_m) < 0
    reader.report("off the mains", found, np.flatnonzero(is_off & ~is_shut))
    reader.report("shut valve off the mains", found, np.flatnonzero(is_off & is_shut))
    _report_described(reader, "pump or PRV", found, CONTROLS)
    return _ValveLayer(found, statuses, is_shut, np.flatnonzero(~is_off))


def _on_lines(features: Features, graph: Graph, reach_m: float) -> Indices:
    """The nearest line to each feature, or -1."""
    lines = graph.nearest(features.shapes, reach_m)
    if (lines < 0).all():
        raise BurstwatchError(
            f"Nothing in {features.layer.name} is within {reach_m:g} m of a main: "
            "check its coordinate system, or take it out of the site file."
        )
    return lines


def _pipe_names(ids: Sequence[str], length_m: Array) -> list[str]:
    """Where a tee or a valve cuts a main, its longest part keeps its id."""
    longest_first = np.argsort(-length_m, kind="stable")
    names = unique_names(ids[line] for line in longest_first)
    return [names[rank] for rank in np.argsort(longest_first)]


def _valve_names(ids: Sequence[str], pipe_names: Sequence[str]) -> list[str]:
    """Links share one set of names, and two layers may both count from 1."""
    prefix = "" if set(pipe_names).isdisjoint(ids) else "valve-"
    return unique_names((prefix + name for name in ids), pipe_names)


def _kept(
    reader: LayerReader,
    kind: str,
    features: Features,
    links: Sequence[str | None],
    statuses: Sequence[str],
    districts: Features | None,
) -> Iterator[Feature]:
    places = reader.places(features.shapes)
    areas: dict[int, str] = {}
    if districts and places:
        points = shapely.points(np.array(places) * reader.frame.scale)
        polygons, rows = shapely.STRtree(points).query(districts.shapes, "intersects")
        largest_first = np.argsort(-shapely.area(districts.shapes)[polygons], kind="stable")
        areas = {int(rows[hit]): districts.ids[polygons[hit]] for hit in largest_first}  # The smallest wins.
    for row, (x, y) in enumerate(places):
        yield Feature(kind, features.ids[row], links[row], x, y, statuses[row] or None, areas.get(row))


def _report_described(reader: LayerReader, kind: str, features: Features, words: str) -> None:
    cells = columns.described_as(features.layer, words)
    reader.report(kind, features, (row for row, cell in enumerate(cells) if cell), cells)


def _report_gaps(reader: LayerReader, mains: Features, graph: Graph, tolerance_m: float) -> None:
    """A free end near a main other than those that its own line touches."""
    own, end = np.nonzero(graph.degree[graph.ends] == 1)
    places, roots = shapely.points(graph.points[graph.ends[own, end]]), graph.ends[own, 1 - end]
    rows, lines = graph.tree.query(places, "dwithin", GAP * tolerance_m)
    apart_m = shapely.distance(places[rows], graph.shapes[lines])
    from_root_m = shapely.distance(shapely.points(graph.points[roots[rows]]), graph.shapes[lines])
    hits = np.flatnonzero(apart_m < from_root_m)  # An end that leads away from a main is no gap.
    hits = hits[lines[hits] != own[rows[hits]]]
    hits = hits[np.argsort(apart_m[hits], kind="stable")]
    hits = hits[np.unique(rows[hits], return_index=True)[1]]
    for hit, (x, y) in zip(hits, reader.places(places[rows[hits]]), strict=True):
        name, other = (mains.ids[graph.feature[line]] for line in (own[rows[hit]], lines[hit]))
        reader.problems.append(LayerProblem("gap", name, x, y, f"{apart_m[hit]:.2f} m from {other}"))


def _report_unfed(reader: LayerReader, pipes: Features, layout: NetworkParts) -> None:
    graph, starts = layout.graph, layout.graph.ends[:, 0]
    piece, is_island = layout.piece[starts], ~layout.is_joined[starts]
    piece_m = np.bincount(piece, graph.length_m)
    reader.report("island", pipes, np.flatnonzero(is_island), [f"in a piece of {m:,.0f} m" for m in piece_m[piece]])
    is_dry = np.isinf(layout.from_source_m[graph.ends]).all(axis=1)
    reader.report("shut off", pipes, np.flatnonzero(is_dry & ~is_island))
