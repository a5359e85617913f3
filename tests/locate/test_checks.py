"""Loggers that are wrong, models that do not fit, and what is known before any reading."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.hydraulics.connectivity import loop_labels, parts, still_in_loops
from burstwatch.hydraulics.inp import parse_network
from burstwatch.jobs.watch.calibrating import calibrated_on_its_week
from burstwatch.locate.change import change_at
from burstwatch.locate.combined import centre_first
from burstwatch.locate.methods import LOCATORS
from burstwatch.locate.pipes import pipe_prior
from burstwatch.observed.calibrated import Calibrated
from burstwatch.observed.event import Gauge
from burstwatch.observed.loggers import but_for_leaks, check
from burstwatch.observed.mains import midpoints, pipe_distances_m
from burstwatch.observed.places import Location, best_search, unfit_doubt
from burstwatch.site.assets import Asset
from burstwatch.site.file import DEFAULTS
from tests.locate.grid import BLOCK_M, INP, LOGGERS, NETWORK, error_m, event, pipes_at, readings

WEEK, DEFAULT = 168, LOCATORS["combined"]


@pytest.fixture(scope="module")
def burst():
    return readings(WEEK + 24, 3600, [("n43", 3.0, WEEK, None)])


def faults(table, onset=WEEK):
    case = event(table, onset)
    return {fault.sensor: fault for fault in check(case.gauges, NETWORK, case.onset_us)}


@pytest.mark.parametrize("seed", range(3))
def test_a_brief_burst_is_placed_as_well_with_wrong_clocks(seed):
    table = readings(200, 60, [("n24", 5.0, 160, 167)], seed, inlet_walk_m=0.05).drop(columns="Q")
    late = dict(zip(LOGGERS, np.random.default_rng(seed).integers(0, 6, len(LOGGERS)).tolist(), strict=True))
    shifted = table.assign(**{name: table[name].shift(minutes) for name, minutes in late.items()})
    true, found = (DEFAULT.locate(event(one, 160)) for one in (table, shifted))

    ahead = {name: fault.value for name, fault in faults(shifted, 160).items()}
    assert {late[name] - ahead.get(name, 0) for name in LOGGERS} == {sorted(late.values())[4]}
    assert found.ranked[0] == true.ranked[0]
    assert error_m(found.ranked[0], "n24") == 0
    assert ["clock" in " ".join(one.notes) for one in (true, found)] == [False, True]


def test_loggers_that_share_nothing_are_given_no_offset():
    table = readings(300, 60)
    table[list(LOGGERS)] = 40 + np.random.default_rng(0).standard_t(2, (300, len(LOGGERS))) / 10
    assert faults(table, 299) == {}


@pytest.mark.parametrize(
    ("change", "kind", "value"),
    [
        (lambda m: m / 10.197, "unit", 10.197),
        (lambda m: m / 0.70307, "unit", 0.70307),
        (lambda m: m + 12, "level", 12),
        (lambda m: m - 9, "level", -9),
        (lambda m: 30 + np.random.default_rng(0).normal(0, 0.02, len(m)), "misplaced", -32),
    ],
)
def test_a_wrong_logger_is_named_and_misleads_nobody(burst, change, kind, value):
    table = burst.assign(n34=change(burst.n34))
    (fault,) = faults(table).values()
    found = DEFAULT.locate(event(table, WEEK))

    assert (fault.sensor, fault.kind, fault.value) == (
        "n34",
        kind,
        pytest.approx(value, abs=3 * (kind != "unit")),
    )  # levels err by 1 m
    assert found.notes == (f"n34: {fault.text}",)
    assert error_m(found.ranked[0], "n43") <= BLOCK_M


def test_a_head_above_the_supplys_is_impossible_unless_all_are(burst):
    assert faults(burst) == faults(burst + 15) == {}
    assert faults(burst[["n05", "n53", "n22"]].assign(n22=burst.n22 + 20))["n22"].kind == "too high"


def test_a_head_that_falls_after_its_check_is_left_to_show_its_leak(burst):
    (low,), (high,) = (faults(burst.assign(n34=burst.n34 + by_m)).values() for by_m in (-9, 9))
    assert [but_for_leaks([low], [], checked) for checked in ([], ["n34"])] == [[low], []]
    assert but_for_leaks([high], [], ["n34"]) == [high]


def test_a_head_at_the_reservoir_drives_the_model_and_a_pressure_there_is_left_out(burst):
    inlet_m = 70 + np.random.default_rng(0).normal(0, 1.0, len(burst))
    case = event(burst.assign(**{name: burst[name] + inlet_m - 70 for name in LOGGERS}), WEEK)
    unread, plain = change_at(case), replace(case.gauges[0].trace, value=inlet_m)
    head, pressure = (
        change_at(replace(case, gauges=[*case.gauges, Gauge("inlet", kind, "works", plain)]))
        for kind in ("head", "pressure")
    )
    assert np.nanstd(head.by_step[:, 0]) < 0.05 < 0.5 < np.nanstd(unread.by_step[:, 0])
    assert pressure.by_step == pytest.approx(unread.by_step)


def test_a_week_of_history_names_a_shut_main_and_sharpens_the_place():
    case = event(readings(WEEK + 24, 3600, [("n03", 3.0, WEEK, None)], shut="n01_n02"), WEEK)
    calibrated = calibrated_on_its_week(case)
    plain, found = (LOCATORS["likelihood"].locate(one) for one in (case, calibrated))

    assert "seem to be shut" in found.notes[0] and "n01_n02" in found.notes[0]
    assert not calibrated.calibrated.unfit.any()
    assert error_m(found.ranked[0], "n03") == 0
    assert found.probability[pipes_at("n03")].sum() > max(plain.probability[pipes_at("n03")].sum(), 0.8)


def test_an_unfit_model_gives_a_wider_area_and_says_what_to_check(burst):
    table = burst.copy()
    table.iloc[:, :-1] += np.random.default_rng(0).normal(0, 1.5, (len(table), len(LOGGERS)))
    case = calibrated_on_its_week(event(table, WEEK))
    found, trusting = (
        DEFAULT.locate(replace(case, calibrated=replace(case.calibrated, trust=t))) for t in (case.calibrated.trust, 1)
    )

    assert "Check the node and level of n" in found.notes[-1]
    assert found.probability.max() < trusting.probability.max()
    assert "does not fit" in unfit_doubt(NETWORK, found, case.calibrated.unfit, DEFAULTS)
    assert unfit_doubt(NETWORK, found, Calibrated().unfit, DEFAULTS) is None


def test_with_no_burst_to_see_no_place_is_promised():
    for seed in range(5):
        assert (
            best_search(NETWORK, DEFAULT.locate(event(readings(72, 3600, seed=seed), 48)), DEFAULTS).probability < 0.5
        )


def test_age_material_repairs_and_calls_weigh_on_the_prior(burst):
    case, (old, plastic, far) = event(burst, WEEK), NETWORK.links(["n00_n10", "n10_n20", "n54_n55"])
    assets = {name: Asset("cast iron", 1980) for name in NETWORK.link_names}
    assets |= {"n00_n10": Asset("CI", 1930), "n10_n20": Asset("PVC", 1980), "n54_n55": Asset()}
    prior = pipe_prior(replace(case, assets=assets))
    assert prior[[old, plastic]] / prior[far] == pytest.approx([np.exp(0.0207 * 50), 0.3])

    repaired, called = (pipe_prior(replace(case, **{log: ["n00_n10", "gone"]})) for log in ("repaired", "called"))
    assert repaired[old] / repaired[far] == pytest.approx(2, rel=0.001)
    assert called[old] > called[plastic] > 1.5 * called[far] > 0
    assert called.sum() == pytest.approx(1)


@given(st.integers(0, 1000))
def test_the_first_pipe_is_a_likeliest_and_no_worse_a_centre(seed):
    probability = np.random.default_rng(seed).dirichlet(np.full(len(NETWORK.link_names), 0.3))
    led = centre_first(event(readings(2, 3600), 1), Location(probability, probability))
    within = (pipe_distances_m(NETWORK, np.array([probability.argmax(), led.argmax()])) <= 300) @ probability

    assert led.sum() == pytest.approx(1)
    assert within[1] >= within[0]
    assert probability[led.argmax()] >= probability.max() / 8


def test_a_pipe_has_coordinates_if_any_node_that_it_can_reach_has():
    network = parse_network(INP.replace("\nn55 750 750", "").replace("\nn45 600 750", ""))
    assert np.isnan(network.coordinates).any()
    assert midpoints(network)[network.links(["n54_n55"])[0]] == pytest.approx([750, 600])
    assert np.abs(midpoints(network) - midpoints(NETWORK)).max() <= 1.5 * BLOCK_M


@given(st.lists(st.integers(0, len(NETWORK.link_names) - 1), unique=True, max_size=25))
def test_a_link_is_still_in_a_loop_just_when_shutting_it_cuts_nothing_off(links):
    is_open = np.ones(len(NETWORK.link_names), bool)
    labels = loop_labels(NETWORK, is_open)
    for link in links:
        is_in_loop, is_open[link] = still_in_loops(labels, np.flatnonzero(~is_open))[link] != 0, False
        assert is_in_loop == (parts(NETWORK, is_open).max() == 0)
        is_open[link] = not is_in_loop
