import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neural_network import MLPClassifier

from burstwatch import perceptron
from burstwatch.hydraulics.inp import parse_network
from burstwatch.locate.examples import extended
from burstwatch.locate.placement import propose
from burstwatch.locate.scans import Thresholds, best_correlation, best_split, distinct, equal_split
from burstwatch.observed.mains import forks, midpoints, pipe_distances_m, spread
from tests.locate.grid import BLOCK_M, NETWORK


@given(st.integers(0, 1000), st.integers(3, 12))
def test_the_statistic_is_the_best_pearson_correlation(seed, sensors):
    library, residuals = np.random.default_rng(seed).normal(size=(2, 6, sensors))
    expected = np.corrcoef(residuals, library)[:6, 6:].max(axis=1)
    assert best_correlation(library, residuals) == pytest.approx(expected, abs=1e-5)


@given(st.floats(1e-15, 1e3))
def test_a_library_keeps_each_pattern_once_however_faint_its_copies(scale):
    rows = np.array([[1.0, 0, 0], [0, 1, 0], [3, 3, 3]])
    assert np.array_equal(distinct(np.vstack([rows, scale * rows])), rows[:2])


@pytest.mark.parametrize("window", [1, 3, 24])
def test_the_scans_false_alarms_add_up_to_the_rate_on_fresh_runs(window):
    known, fresh = np.random.default_rng(0).beta(5, 2, (2, 24, 10_000)) * np.linspace(0.7, 1, 24)[:, None]
    assert Thresholds.set(known, 0.1, equal_split(window)).alarms(fresh).mean() == pytest.approx(0.1, rel=0.1)


def test_the_best_split_finds_more_of_a_faint_lasting_leak():
    leak_free, leaky, fresh = np.random.default_rng(0).normal(0.4, 0.1, (3, 24, 2000))
    splits = (equal_split(4), best_split(leak_free, leaky + 0.07, 0.1, 4))
    equal, best = (Thresholds.set(leak_free, 0.1, shares).alarms(fresh + 0.07).mean() for shares in splits)
    assert best > equal + 0.01


@pytest.mark.parametrize("classes", [2, 4])
def test_stored_weights_answer_as_scikit_learn_does(classes):
    inputs, made = np.random.default_rng(0).normal(3, 2, (300, 4)), []
    labels = inputs[:, :classes].argmax(axis=1)
    weights = perceptron._fit(lambda **how: made.append(MLPClassifier(**how)) or made[0], inputs, labels, 10)
    ours = perceptron.classify({**weights, "classes": np.arange(classes)}, inputs, classes)
    assert ours == pytest.approx(made[0].predict_proba((inputs - inputs.mean(axis=0)) / inputs.std(axis=0)), abs=1e-5)


def test_distances_and_middles_on_a_grid():
    one, *others = NETWORK.links(["n00_n10", "n10_n20", "n54_n55"])
    assert pipe_distances_m(NETWORK, np.array([one]))[0, [one, *others]] == pytest.approx([0, BLOCK_M, 9 * BLOCK_M])
    assert midpoints(NETWORK)[one] == pytest.approx([BLOCK_M / 2, 0])


def test_candidates_leave_out_nodes_along_a_main_and_spread_out():
    left_out = np.setdiff1d(NETWORK.junctions, forks(NETWORK, 100).nodes)
    assert {NETWORK.node_names[node] for node in left_out} == {"n05", "n50", "n55"}
    assert [NETWORK.node_names[node] for node in spread(NETWORK, NETWORK.junctions, 2).nodes] == ["n00", "n55"]


def test_proposed_loggers_beat_ones_that_huddle_at_the_inlet():
    huddled = NETWORK.nodes(["n00", "n01", "n10", "n11", "n02"])
    now, *added = propose(NETWORK, huddled, 2)
    *_, afresh = propose(NETWORK, huddled[:0], 5)

    assert now.node is None
    assert not {placing.node for placing in added} & set(huddled)
    assert now.error_m > added[0].error_m > added[1].error_m
    assert afresh.error_m < 0.8 * now.error_m


def test_a_library_is_extended_to_a_dead_end_as_its_fork_and_along_a_main_by_distance():
    mains = "[PIPES]\n0 r a 10 100 100\n1 a m 100 100 100\n2 m b 300 100 100\n3 b end 50 100 100"
    network = parse_network(f"[JUNCTIONS]\na 0\nm 0\nb 0\nend 0\n[RESERVOIRS]\nr 50\n{mains}\n[OPTIONS]\nunits LPS")
    library = {
        "nodes": network.nodes("ab"),
        "change_m": np.array([[[[-1.0], [-5.0]]]]),
        "flow_lps": np.array([[[2.0, 1.0]]]),
    }
    found = extended(network, library, network.junctions)
    assert found["change_m"].ravel() == pytest.approx([-1, -2, -5, -5]) and found["flow_lps"].ravel() == pytest.approx(
        [2, 1.75, 1, 1]
    )


def test_the_search_passes_over_an_architecture_that_is_too_small():
    inputs = np.random.default_rng(0).uniform(0, 4, (1500, 2))
    merits = perceptron.search_classifier(inputs, (4 * np.floor(inputs[:, 0]) + np.floor(inputs[:, 1])).astype(int), 15)
    assert list(merits)[7] == (45, 40, 45) and merits[perceptron.smallest_good(merits)] > merits[10, 5, 10] + 0.1
