from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.inp import read_network
from burstwatch.hydraulics.leaks import G, Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import PressureDriven
from burstwatch.hydraulics.solver import Solver
from burstwatch.site.assets import Asset
from burstwatch.site.file import DEFAULTS
from burstwatch.transient.grid import build_grid, wave_speeds_m_s
from burstwatch.transient.hammer import Burst, Closure, hammer
from burstwatch.transient.steady import likest_hour, steady_at
from tests.transient.mains import SMOOTH, model, town


def run(network, event, nodes, duration_s, speed=1000.0, step_s=0.01):
    grid = build_grid(steady_at(network), speed, step_s)
    return grid, hammer(grid, [event(grid)], grid.node_of[network.nodes(nodes)], duration_s)


def shut(name, start_s=0.0, duration_s=0.0):
    return lambda grid: Closure(grid.steady.network.links([name])[0], start_s, duration_s)


def burst(name, coefficient, *rest):
    return lambda grid: Burst(grid.node_of[grid.steady.network.nodes([name])[0]], coefficient, *rest)


def pipeline(pipes, junctions="J 0 0"):
    return model(junctions=junctions, reservoirs="R 100; O 0", pipes=pipes, valves="V J O 300 TCV 8000")


@pytest.mark.parametrize("length_m", [1000, 1234])
def test_a_sudden_closure_gives_joukowskys_rise_and_a_period_of_four_crossings(length_m):
    grid, waves = run(pipeline(f"P R J {length_m} 300 {SMOOTH}"), shut("V"), ["J"], 30)
    velocity = grid.steady.flow_m3s[0] / (np.pi * 0.15**2)
    assert waves.rise_m.max() == pytest.approx(1000 * velocity / G, rel=0.01)
    falls = waves.time_s[1:][np.diff(np.sign(waves.rise_m[0, 0])) < 0]
    assert np.diff(falls) == pytest.approx(4 * length_m / 1000, rel=0.01)
    assert len(falls) > 5


def test_a_junction_passes_on_and_reflects_a_wave_by_its_pipes_areas():
    pipes = f"A K J 1000 300 {SMOOTH}; B R K 3000 400 {SMOOTH}; C K E 3000 200 {SMOOTH}"
    _, waves = run(pipeline(pipes, "J 0 0; K 0 0; E 0 0"), shut("V"), ["J", "K"], 3)
    (at_valve, at_junction), passed = waves.rise_m[0], 2 * 0.3**2 / (0.3**2 + 0.4**2 + 0.2**2)
    assert at_junction[95] == pytest.approx(0, abs=1e-4)
    assert at_junction[150] / at_valve[50] == pytest.approx(passed, rel=1e-3)
    assert at_valve[250] / at_valve[50] == pytest.approx(1 + 2 * (passed - 1), rel=1e-3)


def test_a_burst_opens_over_its_time_and_draws_by_the_pressure_left():
    network = model(junctions="J 0 0", reservoirs="R 50", pipes=f"P R J 3000 200 {SMOOTH}")
    _, waves = run(network, burst("J", 5e-4, 1.0, 2.0, 2e-6), ["J"], 4)
    drop_m, impedance = -waves.rise_m[0, 0], 1000 / (G * np.pi * 0.1**2)
    opened, pressure_m = np.clip((waves.time_s - 1) / 2, 0, 1), 50 - drop_m
    assert drop_m == pytest.approx(impedance * opened * (5e-4 * pressure_m**0.5 + 2e-6 * pressure_m**1.5), abs=0.01)


def test_after_a_burst_the_heads_settle_where_the_steady_solver_puts_them():
    network = replace(town(), pressure_driven=PressureDriven(0, 1000))  # demands go by the root of the pressure
    grid, waves = run(network, burst("N21", 2e-3), network.node_names, 300)
    loads = Loads(network.demand_m3s(0), Leaks(network.nodes(["N21"]), np.array([2e-3])))
    change_m = Solver(network).solve(grid.steady.state, loads).head_m - grid.steady.head_m
    assert change_m.min() < -2
    assert waves.rise_m[0, :, -1] == pytest.approx(change_m, abs=0.15)


def awkward():
    """Pumps side by side, a valve straight after them, a check valve, a shut pipe, an inflow and tiny pipes."""
    return model(
        junctions="A 0 0; B 0 0; C 5 4; D 5 0; E 5 3; F 8 -1; G 0 6",
        reservoirs="R 10; HIGH 90",
        pipes="1 B C 600 200 120; 2 C D 0.3 200 120; 3 D E 500 150 120 0 CV; 4 E F 0.5 150 120; 5 F G 400 150 120; "
        "6 C G 900 100 120 0 Closed; 7 G HIGH 300 100 120 0 CV",
        pumps="P1 R A HEAD K; P2 R A HEAD K",
        valves="V A B 200 PRV 45",
        curves="K 8 60",
    )


@pytest.mark.parametrize("make", [town, awkward])
def test_with_no_event_nothing_drifts(make):
    network = make()
    assert np.abs(run(network, lambda _: None, network.node_names, 60)[1].rise_m).max() < 1e-3


@pytest.mark.parametrize("name", ["transients/TNET3_ptsnet", "networks/Net3", "networks/ky6", "networks/Balerma"])
def test_public_models_start_steady(real_data, name):
    network = read_network(real_data / f"{name}.inp")
    assert np.abs(run(network, lambda _: None, network.node_names, 60)[1].rise_m).max() < 1e-3


def test_very_short_pipes_are_merged_and_hardly_change_the_wave():
    grid, coarse = run(awkward(), burst("G", 3e-4, 0.1, 0.3), ["C", "E"], 3)
    fine_grid, fine = run(awkward(), burst("G", 3e-4, 0.1, 0.3), ["C", "E"], 3, step_s=1e-4)
    assert (grid.merged.sum(), fine_grid.merged.sum()) == (2, 0)
    assert np.abs(fine.rise_m).max() > 5
    assert coarse.rise_m == pytest.approx(fine.rise_m[..., ::100], abs=0.2)


def test_a_chain_of_very_short_pipes_keeps_its_length():
    chain = "; ".join(f"S{n} K{n} K{n + 1} 3 300 {SMOOTH}" for n in range(100))
    pipes = f"A R K0 1000 300 {SMOOTH}; {chain}; B K100 J 100 300 {SMOOTH}"
    _, waves = run(pipeline(pipes, "J 0 0; " + "; ".join(f"K{n} 0 0" for n in range(101))), shut("V"), ["K0"], 1)
    assert 0.3 < waves.time_s[np.argmax(waves.rise_m[0, 0] > 1)] < 0.7  # truly 0.4


def test_the_adjustment_of_wave_speeds_is_reported():
    grid = build_grid(steady_at(pipeline(f"P R J 104 300 {SMOOTH}")), 1000)
    assert "4.0 % on average and 4 % at most (pipe P)" in grid.adjustment


def test_a_check_valve_keeps_the_water_from_running_back():
    def later_m(status):
        network = pipeline(f"P R J 1000 300 {SMOOTH} 0 {status}")
        return run(network, shut("V"), ["J"], 3)[1].rise_m[0, 0, [50, 290]]

    assert later_m("CV")[1] == pytest.approx(later_m("CV")[0], rel=1e-3)
    assert later_m("Open")[1] == pytest.approx(-later_m("Open")[0], rel=1e-3)


def test_pressure_below_vapour_is_warned_of():
    network = pipeline(f"P R J 1000 300 {SMOOTH}")
    assert run(network, shut("V"), ["J"], 5)[1].warning is None
    assert "below vapour" in run(replace(network, diameter_m=np.array([0.15, 0.3])), shut("V"), ["J"], 5)[1].warning


def test_what_cannot_be_done_is_refused():
    steady = steady_at(town())
    with pytest.raises(BurstwatchError, match="over the limit of 500,000"):
        build_grid(steady, step_s=1e-6)
    with pytest.raises(BurstwatchError, match="over the limit of 2 GB"):
        hammer(build_grid(steady), [None] * 10_000, np.arange(16), 60)
    with pytest.raises(BurstwatchError, match="no running pump or open valve"):
        run(town(), shut("H00"), ["N00"], 1)


def test_wave_speeds_come_from_the_site_or_else_from_the_materials():
    network, assets = town(), {"H00": Asset("PVC"), "H01": Asset("ductile iron"), "H02": Asset("wood")}
    pvc, iron, *rest = wave_speeds_m_s(network, assets, DEFAULTS)[network.links(["H00", "H01", "H02", "H03"])]
    assert 300 < pvc < 450 and 1150 < iron < 1400 and rest == [1200, 1200]
    assert set(wave_speeds_m_s(network, assets, DEFAULTS.model_copy(update={"wave_speed_m_s": 900}))) == {900}


def test_the_loggers_heads_choose_the_hour_whose_pumps_are_running():
    network = model(
        junctions="J 0 5",
        reservoirs="R 0; T 40",
        pipes="P J T 2000 100 120",
        pumps="PUMP R J HEAD K",
        curves="K 20 60",
        controls="LINK PUMP CLOSED AT TIME 6",
    )
    running_m, stopped_m = (steady_at(network, hour).head_m[:1] for hour in (0, 12))
    assert likest_hour(network, np.array([0]), running_m, 9) == 5
    assert likest_hour(network, np.array([0]), stopped_m, 9) == 9


def test_the_first_plateau_of_the_bergant_rig(real_data):
    pipes = "P R J 37.23 22.1 0.0015; OUT K O 1 22.1 0.0015"
    valves = "V J K 22.1 FCV 0.537"  # 1.4 m/s
    layout = model("D-W", junctions="J 2.03 0; K 2.03 0", reservoirs="R 22; O 2.03", pipes=pipes, valves=valves)
    grid, waves = run(layout, shut("V", 0, 0.009), ["J"], 0.08, speed=1319, step_s=2e-4)
    measured = pd.read_csv(real_data / "transients/bergant_severe_valve_trace_reference.csv", comment="#").to_numpy()
    plateau_kpa = np.median(measured[(measured[:, 0] > 0.02) & (measured[:, 0] < 0.05), 1])
    assert G * (grid.steady.pressure_m[0] + waves.rise_m[0, 0, 175]) == pytest.approx(plateau_kpa, rel=0.1)


def rms_m(reference, time_s, head_m):
    ours_m = np.array([np.interp(reference.index, time_s, row) for row in head_m])
    return np.sqrt(np.mean((ours_m - reference.to_numpy().T) ** 2, axis=1))


def on_tnet3(real_data, event, *traces):
    network = read_network(real_data / "transients/TNET3_ptsnet.inp")
    frames = [pd.read_csv(real_data / f"transients/tnet3_{name}.csv", index_col=0).iloc[:, :5] for name in traces]
    grid, waves = run(network, event, frames[0].columns, 20, speed=1200, step_s=0.005)
    head_m = waves.rise_m[0] + grid.steady.head_m[network.nodes(frames[0].columns), None]
    return rms_m(frames[0], waves.time_s, head_m), frames


def test_the_pump_stop_on_tnet3_follows_hammer(real_data):
    assert on_tnet3(real_data, shut("PUMP-172", 0, 1), "pump_hammer")[0].max() < 2.5


def test_the_burst_on_tnet3_is_as_close_to_ptsnet_as_tsnet_is(real_data):
    ours_m, (ptsnet, tsnet) = on_tnet3(real_data, burst("JUNCTION-73", 0.02, 1, 1), "burst_ptsnet", "burst_tsnet")
    assert (ours_m < rms_m(ptsnet, tsnet.index, tsnet.to_numpy().T)).all()
