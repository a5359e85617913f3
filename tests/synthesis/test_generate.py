from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from burstwatch.hydraulics.connectivity import supplied
from burstwatch.hydraulics.operations import open_operations
from burstwatch.networks.make_town import NAME, make_town
from burstwatch.synthesis import stepping
from burstwatch.synthesis.files import town_in_files, write_town
from burstwatch.synthesis.generate import generate
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import read_town
from tests.synthesis.villages import GRAVITY, NETWORKS, PUMP_AND_TANK, PUMPED, QUIET, STREETS, run, village

STEADY = {"daily": [1] * 24, "noise": 0, "weather": 0, "background_share": 0}
BURST = {"pipe": "cd", "start": 2, "flow_lps": 5, "hours": 72}
PARTS = ["demand_lps", "background_lps", "bursts_lps", "storage_lps"]


@pytest.fixture(scope="module")
def fernwick():
    return read_town(NETWORKS / "site.toml")


def stored_lps(made):
    """From the tanks' levels, which EPANET keeps, and not from the kernel's flows."""
    network = made.town.network
    levels = {sensor.element: made.exact[name] for name, sensor in made.town.sensors.items() if sensor.kind == "level"}
    volume_m3 = sum(tank.volume_m3(levels[network.node_names[tank.node]]) for tank in network.tanks)
    return 1000 * np.diff(volume_m3) / made.period.step_s


@pytest.mark.parametrize("step_minutes", [60, 10])
def test_the_water_balances_at_every_step(fernwick, step_minutes):
    keys = {"random_bursts": {"per_year": 500}, "random_draws": {"per_year": 300}, "model_error": {"shut_pipes": 3}}
    made = generate(Scenario(days=4, step_minutes=step_minutes, **keys), fernwick)
    balance = made.balance
    assert balance["bursts_lps"].max() > 3 and balance["storage_lps"].min() < -3 < 3 < balance["storage_lps"].max()
    np.testing.assert_allclose(balance[PARTS].sum(axis=1), made.exact["Q_Works"], atol=1e-3)
    np.testing.assert_allclose(balance["inflow_lps"], made.exact["Q_Works"], atol=1e-9)
    np.testing.assert_allclose(made.burst_flows.sum(axis=1), balance["bursts_lps"], atol=1e-9)
    np.testing.assert_allclose(stored_lps(made), balance["storage_lps"][:-1], atol=0.2)


def test_with_steady_demand_and_no_leak_the_tank_is_epanets_own():
    made = run(PUMPED, days=2, demand=STEADY)
    network, levels_m = made.town.network, []
    with open_operations(network) as operations:
        for _ in range(48):
            levels_m.append(operations.head_m(network.nodes(["tower"]))[0] - 50)
            operations.advance()
    assert np.ptp(levels_m) > 2.5
    np.testing.assert_allclose(made.exact["L_tower"], levels_m, atol=0.1)


def test_the_pump_makes_good_what_a_burst_takes_from_the_tank():
    sound, burst = run(PUMPED), run(PUMPED, bursts=[BURST])
    np.testing.assert_allclose(sound.balance["request_lps"], burst.balance["request_lps"])
    assert (burst.exact["Q_pump"] > 0).sum() > (sound.exact["Q_pump"] > 0).sum() + 8
    pumped_m3 = 3.6 * (burst.exact["Q_pump"] - sound.exact["Q_pump"])[:-1].sum()
    stored_m3 = 3.6 * (stored_lps(burst) - stored_lps(sound)).sum()
    assert pumped_m3 - stored_m3 == pytest.approx(burst.bursts.at[0, "lost_m3"], rel=0.02)


@pytest.mark.parametrize("share", [0, 0.4, 1.5])
def test_background_leakage_has_its_share_and_is_highest_at_night(share):
    balance = run(days=14, demand={"background_share": share}).balance
    assert balance["background_lps"].mean() / balance["request_lps"].mean() == pytest.approx(share, rel=0.02)
    assert not share or balance["background_lps"].corr(balance["request_lps"]) < -0.9


def test_a_district_can_have_its_own_mean_and_leakage(fernwick):
    districts = {"Riverside": {"mean_lps": 4, "background_share": 0.5}}
    made = generate(Scenario(days=2, demand=STEADY, districts=districts, random_bursts=QUIET), fernwick)
    flows = made.exact[["Q_Riverside", "Q_Centre", "Q_Dairy"]].mean()
    assert list(flows) == pytest.approx([6, 15, 1.2], rel=0.01)


def test_demand_falls_short_where_pressure_does():
    balance = run(demand={"mean_lps": 45, "required_pressure_m": 35}).balance
    met = (balance["demand_lps"] / balance["request_lps"]).groupby(lambda at: at.hour).mean()
    assert met[3] == pytest.approx(1) and met.min() < 0.9


def test_a_seed_gives_the_same_series_on_any_number_of_threads(fernwick, monkeypatch):
    scenario = Scenario(days=3, random_bursts={"per_year": 400}, sensors={"faults_per_year": 50}, model_error={})
    one, three = (generate(scenario, fernwick, threads=threads) for threads in (1, 3))
    for table in ("readings", "exact", "bursts", "contacts", "faults"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(three, table), check_exact=True)
    assert not generate(scenario.model_copy(update={"seed": 1}), fernwick).exact.equals(one.exact)
    monkeypatch.setattr(stepping, "LINKS_AT_ONCE", 1)
    pd.testing.assert_frame_equal(generate(scenario, fernwick).exact, one.exact, atol=3 * stepping.TOLERANCE_M)


def test_the_true_network_differs_within_bounds_and_cuts_no_one_off(fernwick):
    scenario = Scenario(days=1, random_bursts=QUIET)
    wrong = generate(Scenario(days=1, random_bursts=QUIET, model_error={"shut_pipes": 20}), fernwick)
    model, true = fernwick.network, wrong.true_network
    assert wrong.town.network is model
    assert 0.09 < abs(true.roughness[model.pipes] / model.roughness[model.pipes] - 1).max() <= 0.1
    assert true.closed.sum() == 20 and supplied(true, ~true.closed).all()
    assert (wrong.exact - generate(scenario, fernwick).exact).filter(like="P_").abs().max().max() > 0.1


def test_a_draw_is_demand_and_no_burst():
    made = run(draws=[{"node": "c", "start": 1.5, "flow_lps": 8, "hours": 3}], demand=STEADY)
    np.testing.assert_allclose(made.exact["Q_in"], 10 + 8 * np.isin(np.arange(168), (36, 37, 38)), atol=1e-3)
    assert made.bursts.empty and list(made.draws["purpose"]) == ["fire"]


def test_each_fault_spoils_its_own_hours_alone():
    kinds = {"gap": 1, "stuck": 2, "drift": 3, "spikes": 4}
    faults = [{"sensor": "P_e", "kind": kind, "start": day, "hours": 20, "size": 5} for kind, day in kinds.items()]
    made = run(faults=faults, sensors={"pressure_noise_m": 0})
    days, error = (
        series.to_numpy().reshape(7, 24) for series in (made.readings["P_e"], (made.readings - made.exact)["P_e"])
    )
    assert np.isnan(days[1, :20]).all() and np.ptp(days[2, :20]) == 0
    np.testing.assert_allclose(error[3, :20], np.linspace(0.25, 5, 20), atol=1e-3)
    assert set(error[4, :20].round(2)) == {0, 5}
    assert abs(error[[0, 5, 6]]).max() < 1e-3 and abs(error[:, 20:]).max() < 1e-3
    assert (made.readings["Q_in"] / made.exact["Q_in"]).std() == pytest.approx(0.005, rel=0.2)


def test_timed_controls_repeat_on_the_local_clock():
    timers = "[TIMES]\nSTART CLOCKTIME 6 AM\n[CONTROLS]\nLINK pump CLOSED AT TIME 4\nLINK pump OPEN AT TIME 16:30\n"
    pumped = run(PUMP_AND_TANK.replace("12 0", "40 0") + timers, start="2024-01-01T03:00").exact["Q_pump"][24:]
    assert set(pumped.index[pumped < 0.01].hour) == set(range(10, 22))


def test_a_model_of_tanks_alone_does_not_run_dry():
    made = run(STREETS + "[TANKS]\ntower 50 3 0 6 5 0\n[PIPES]\nriser b tower 100 200 120\n")
    np.testing.assert_allclose(made.exact["L_tower"], 3, atol=1e-3)
    np.testing.assert_allclose(made.exact["Q_riser"], made.balance[PARTS].sum(axis=1), atol=1e-3)


def test_us_units_give_the_same_series():
    metric = village(PUMPED).network
    feet, inches, gpm = 1 / 0.3048, 1 / 25.4, 15.850323
    factors = {"JUNCTIONS": (1, feet, gpm), "PIPES": (1, 1, 1, feet, inches, 1), "RESERVOIRS": (1, feet)}
    factors |= {"TANKS": (1, *[feet] * 5, 1), "CURVES": (1, gpm, feet), "CONTROLS": (*[1] * 7, feet)}
    lines, by = [], None
    for line in PUMPED.strip().splitlines():
        by = factors.get(line.strip("[]")) if line.startswith("[") else by
        cells = line.split()
        if by and len(cells) > 1:
            cells = [cell if factor == 1 else str(float(cell) * factor) for cell, factor in zip(cells, by, strict=True)]
        lines.append(" ".join(cells).replace("LPS", "GPM"))
    us = run("\n".join(lines), days=3, bursts=[BURST])
    assert us.town.network.units != metric.units
    pd.testing.assert_frame_equal(us.exact, run(PUMPED, days=3, bursts=[BURST]).exact, atol=0.1)


def test_a_model_with_no_demand_is_given_one():
    dry = replace(village(GRAVITY), network=replace(village(GRAVITY).network, demands=()))
    made = generate(Scenario(days=1, demand={**STEADY, "mean_lps": 7}, random_bursts=QUIET), dry)
    np.testing.assert_allclose(made.exact["Q_in"], 7, atol=1e-3)


@pytest.mark.parametrize("name", ["01-uk-style", "Balerma", "GOY", "Net3", "d-town", "ky4", "pamapur"])
def test_public_networks_run_with_the_defaults(real_data, name):
    scenario = Scenario(network=f"{name}.inp", days=2, bursts=[{"start": 0.5, "flow_lps": 2}])
    made = generate(scenario, town_in_files(scenario, real_data / "networks"))
    assert made.readings.notna().all().all()
    np.testing.assert_allclose(made.balance[PARTS].sum(axis=1), made.balance["inflow_lps"], atol=0.01)
    assert made.bursts.at[0, "flow_lps"] == pytest.approx(2, rel=0.15)


def test_the_towns_files_are_what_its_script_makes(tmp_path, fernwick):
    write_town(make_town(), NAME, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        name: (NETWORKS / name).read_text() for name in ("site.toml", "network.inp", "sensors.csv", "assets.csv")
    }
    assert set(fernwick.extents) == {"Centre", "Eastfield", "Riverside", "Hilltop"}
