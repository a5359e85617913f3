import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch.gis.joining import join
from burstwatch.hydraulics.check import check_network
from burstwatch.observed.layout import model_run
from tests.gis.estate import MAINS, at, built, pieces, problems, write_layer


def touching(network, name):
    ends = np.column_stack([network.start_node, network.end_node])
    shared = np.isin(ends, ends[network.links([name])]).any(axis=1)
    return {network.link_names[link] for link in np.flatnonzero(shared)} - {name}


def test_ends_and_tees_join_and_a_crossing_does_not(tmp_path):
    found = built(tmp_path)
    network = found.network
    lengths_m = dict(zip(network.link_names, network.length_m.round(), strict=True))
    assert lengths_m == {"trunk": 300, "trunk#2": 100, "tee": 200, "loop": 500, "spur": 200, "over": 400, "inlet-1": 0}
    assert touching(network, "tee") == {"trunk", "trunk#2", "loop"}
    assert touching(network, "over") == {"spur"}
    assert {one.link for one in found.features if one.name == "trunk"} == {"trunk", "trunk#2"}
    assert found.problems == []


def test_what_is_not_joined_is_reported_and_the_rest_still_solves(tmp_path):
    more = {"short": [(200, 1.5), (200, 80)], "far": [(900, 900), (950, 900)], "copy": MAINS["spur"][::-1]}
    found = built(tmp_path, MAINS | more | {"dot": [(5, 5), (5, 5)], "none": None})
    assert problems(found, "island") == ["far", "short"]
    assert problems(found, "drawn twice") == ["copy"]
    assert problems(found, "no shape") == ["dot", "none"]
    (gap,) = (one for one in found.problems if one.kind == "gap")
    assert (gap.name, [gap.x, gap.y], gap.detail) == ("short", at(200, 1.5), "1.50 m from trunk")
    report = check_network(found.network)
    assert report["warnings"] == [] and report["head_error_m"] < 0.01
    assert problems(built(tmp_path, MAINS | more, tolerance_m=2), "island") == ["far"]


def test_a_main_shorter_than_the_tolerance_a_ring_and_a_main_in_parts_are_kept(tmp_path):
    mains = {
        "a": [(0, 0), (50, 0)],
        "tiny": [(50, 0), (50.2, 0)],
        "b": shapely.MultiLineString([[(50.2, 0), (70, 0)], [(70, 0), (100, 0)]]),
        "ring": [(100, 0), (150, 0), (150, 50), (100, 50), (100, 0.2)],
    }
    network = built(tmp_path, mains).network
    assert pieces(network) == [{"a", "tiny", "b", "ring", "ring#2"}]
    assert touching(network, "a") == {"tiny", "inlet-1"}


def test_a_valve_parts_its_main_and_a_shut_one_stops_the_flow(tmp_path):
    valves = {"V1": (250, 200.2), "V2": (500, 0), "V3": (100, 0), "lost": (50, 50)}
    write_layer(tmp_path / "valves.geojson", valves, status=["Open", "CLOSED", "shut", "closed"])
    found = built(tmp_path, valves="valves.geojson")
    network = found.network
    assert touching(network, "V1") == {"loop", "loop#2"}
    assert "tee" in touching(network, "V3")  # It is on the branch, so the trunk stays open.
    assert [len(piece) for piece in pieces(network)] == [6, 2]
    assert problems(found, "shut off") == ["over", "spur"]
    assert problems(found, "valve on a junction") == ["V3"]
    assert problems(found, "shut valve off the mains") == ["lost"]
    flow_m3s = dict(zip(network.link_names, model_run(network).flow_m3s.mean(axis=0), strict=True))
    assert flow_m3s["V2"] == pytest.approx(0, abs=1e-7)
    assert min(flow_m3s[name] for name in ("inlet-1", "trunk", "V1", "tee")) > 0  # Each runs away from the source.


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_grid_drawn_carelessly_has_the_loops_and_the_length_of_the_true_one(seed):
    """Streets run the whole width, or end at each crossing; each end is up to 0.2 m out, and either may come first."""
    rng, size, block_m = np.random.default_rng(seed), 4, 50.0
    lines = [[(0, y), (size - 1, y)] for y in range(size)]
    lines += [[(x, y), (x, y + 1)] for x in range(size) for y in range(size - 1) if x == 0 or rng.random() < 0.7]
    drawn = [block_m * np.array(line[:: rng.choice([1, -1])]) + rng.uniform(-0.14, 0.14, (2, 2)) for line in lines]
    graph = join(shapely.linestrings(rng.permutation(drawn)), np.arange(len(lines)), 0.5)
    found = nx.MultiGraph(graph.ends.tolist())
    assert nx.is_connected(found)
    assert found.number_of_edges() - len(found) + 1 == len(lines) - size - (size - 1)
    assert graph.length_m.sum() == pytest.approx(shapely.length(shapely.linestrings(drawn)).sum())
