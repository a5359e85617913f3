from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from burstwatch import methods
from burstwatch.observed.cache import ModelCache
from burstwatch.observed.event import Event, Gauge
from burstwatch.series.trace import Trace
from burstwatch.transient import encodings
from burstwatch.transient.arrivals import by_arrivals
from burstwatch.transient.groups import find_groups, group_of
from burstwatch.transient.hammer import hammer
from burstwatch.transient.library import burst_library, sized_burst
from burstwatch.transient.matching import Matcher
from burstwatch.transient.patterns import estimate, fit_patterns
from burstwatch.transient.spots import on_pipes, positions, search_grid
from burstwatch.transient.steady import steady_at
from tests.transient.mains import LOGGERS, fronts_of, recorded, town

TOWN = town()


@pytest.fixture(scope="module")
def matcher():
    grid = search_grid(steady_at(TOWN), 1200)
    return Matcher(grid, grid.node_of[TOWN.nodes(LOGGERS)])


def miss_m(matcher, verdict, node):
    return np.hypot(*(positions(matcher.grid)[verdict.best] - TOWN.coordinates[TOWN.nodes([node])[0]]))


@settings(max_examples=10)
@given(st.integers(0, 15), st.sampled_from([1080, 1320]), st.floats(0, 1), st.floats(1, 5), st.integers(0, 99))
def test_a_burst_is_found_despite_noise_wrong_speeds_and_bad_clocks(matcher, cell, speed, over_s, start_s, seed):
    node = f"N{cell // 4}{cell % 4}"
    [front] = fronts_of(recorded(TOWN, node, 8, speed, 0.1, 0.05, over_s, start_s, seed))
    match = matcher.match(front)
    assert miss_m(matcher, match, node) < 110  # the next spot
    assert match.may_be_burst and not match.doubt
    assert match.flow_m3s[match.best] == pytest.approx(0.008, rel=0.25)
    assert match.speed == pytest.approx(speed / 1200, rel=0.08)


def test_a_burst_along_a_pipe_names_that_pipe(matcher):
    grid, pipe = matcher.grid, TOWN.links(["V21"])[0]
    middle = grid.pipes.start[grid.piece_link == pipe][2]
    [front] = fronts_of_grid(grid, sized_burst(grid, middle, 0.005, 1.0), matcher.loggers)
    probability, _ = on_pipes(grid, matcher.match(front))
    assert probability[pipe] > 0.9 and probability.sum() == pytest.approx(1)


def fronts_of_grid(grid, burst, loggers):
    waves = hammer(grid, [burst], loggers, 6)
    return fronts_of(pd.DataFrame(waves.rise_m[0].T.astype(float), waves.time_s))


def test_a_dead_logger_a_gap_and_spikes_do_not_mislead(matcher):
    pressures = recorded(TOWN, "N21")
    pressures["N30"] = np.random.default_rng(0).normal(60, 0.03, len(pressures))
    pressures.loc[3.0:4.0, "N03"] = np.nan
    pressures.iloc[100, 0] -= 20
    [front] = fronts_of(pressures)
    assert miss_m(matcher, matcher.match(front), "N21") < 110


@pytest.mark.parametrize(("link", "over_s"), [("PUMP", 0.2), ("PUMP", 3.0), ("VALVE", 0.5), ("VALVE", 1.5)])
def test_the_sites_own_pumps_and_valves_explain_their_waves(matcher, link, over_s):
    match = matcher.match(fronts_of(recorded(TOWN, link, speed=1100, clock_s=0.05, over_s=over_s))[0])
    assert TOWN.link_names[match.closure] == link
    assert not match.may_be_burst and link in match.doubt


def test_a_small_burst_beside_the_pump_is_not_taken_for_its_stop(matcher):
    assert matcher.match(fronts_of(recorded(TOWN, "OUT", flow_lps=6))[0]).may_be_burst


def test_a_rise_that_nothing_explains_is_no_burst(matcher):
    [front] = fronts_of(recorded(TOWN, "N21"))
    match = matcher.match(replace(front, rise_m=-front.rise_m, falls=False))
    assert not match.may_be_burst and "No burst" in match.doubt


def test_arrival_times_alone_find_a_sharp_burst(matcher):
    [front] = fronts_of(recorded(TOWN, "N22", speed=1100, over_s=0))
    assert front.time_s == pytest.approx(2.3 + 320 / 1100, abs=0.04)
    assert miss_m(matcher, by_arrivals(matcher.grid, matcher.loggers, front), "N22") < 110


@given(st.floats(0.001, 1), st.integers(0, 10**6))
def test_noise_alone_has_no_front(noise_m, seed):
    assert not fronts_of(
        pd.DataFrame(np.random.default_rng(seed).normal(50, noise_m, (3000, 4)), np.arange(3000) / 100)
    )


@pytest.mark.parametrize("seed", range(3))
def test_wandering_pressure_hides_no_burst_and_makes_none(matcher, seed):
    pressures = recorded(TOWN, "N21", start_s=40)
    steps = np.random.default_rng(seed).normal(0, 0.02, pressures.shape)
    wander_m = lfilter([1], [1, -0.992], steps, axis=0)  # 0.16 m, over about a second
    [match] = [match for match in map(matcher.match, fronts_of(pressures + wander_m)) if match.may_be_burst]
    assert miss_m(matcher, match, "N21") < 110


def test_sax_and_peaks_by_hand():
    rise_m = np.array([[[0, 0, -4, -6, -3, -2, 0, -1.0]]])  # a mean of -2 and a deviation of 2.06
    assert encodings.sax(rise_m, segments=4, letters=3).tolist() == [[2, 0, 1, 2]]
    assert encodings.peaks(rise_m).tolist() == [[6, 3]]


def test_the_map_and_the_index_find_how_many_groups_there_are():
    truth = np.repeat(np.arange(4), 40)
    inputs = 10 * np.eye(6)[truth] + np.random.default_rng(0).normal(size=(160, 6))
    found = group_of(inputs, *find_groups(inputs))
    assert len(set(found)) == len(set(zip(found, truth, strict=True))) == 4


@pytest.mark.parametrize(("encoding", "hybrid"), [("pressures", False), ("sax", False), ("peaks", True)])
def test_the_papers_networks_learn_the_library(matcher, encoding, hybrid):
    library = burst_library(matcher.grid, matcher.loggers, 10)
    training, validation, testing = library.split()
    assert [len(training), len(validation), len(testing)] == [95, 67, 28]
    inputs = encodings.ENCODINGS[encoding](library.waves.rise_m)
    outputs = np.column_stack([TOWN.coordinates[library.node], library.flow_m3s])
    found = estimate(fit_patterns(inputs, outputs, training, validation, hybrid), inputs[testing])
    assert np.hypot(*(found - outputs[testing])[:, :2].T).mean() < 100  # guessing the middle misses by 480 m


def test_traces_are_cut_at_the_front_whenever_it_comes_and_despite_a_spike():
    wave_m = np.array([[0, 0, 0, -1, -1, -1, -1, -2], [-4, -4, -4, -4, -3, -3, -3, -3.0]])
    early, late = np.pad(wave_m, ((0, 0), (2, 0))), np.pad(wave_m, ((0, 0), (40, 0)))
    late[0, 5] = 30
    expected = np.pad(np.pad(wave_m, ((0, 0), (encodings.LEAD, 0))), ((0, 0), (0, 2)), mode="edge")
    for rise_m in (early, late):
        assert encodings.from_front(rise_m[None], encodings.LEAD + 10)[0].tolist() == expected.tolist()


@pytest.mark.parametrize("loggers", [LOGGERS[:1], ["N00", "N33"]])
def test_the_registered_neural_network_finds_bursts_whose_start_the_arrivals_cannot_tell(matcher, loggers):
    grid, nodes, cache = matcher.grid, TOWN.nodes(loggers), ModelCache()
    library, locator = (
        burst_library(grid, grid.node_of[nodes], 6),
        methods.locator("transient_pressures", methods.WAVES),
    )
    for burst in library.split()[-1][:6]:
        head_m = grid.steady.head_m[nodes, None] + np.pad(library.waves.rise_m[burst], ((0, 0), (200, 0)))
        traces = [Trace.unchecked(10_000 * np.arange(len(row)), row) for row in head_m]
        gauges = [Gauge(name, "head", name, trace) for name, trace in zip(loggers, traces, strict=True)]
        location = locator.locate(Event(TOWN, gauges, 0, 10**7, cache=cache))
        pipe = location.ranked[0]
        assert library.node[burst] in (TOWN.start_node[pipe], TOWN.end_node[pipe])
        assert "exact waves" in location.notes[-1]
