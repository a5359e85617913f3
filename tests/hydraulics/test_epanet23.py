import re
from itertools import product

import numpy as np
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.check import check_network
from burstwatch.hydraulics.inp import parse_network, read_network
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import Mode
from tests.hydraulics.generated import DEVICES, FLOWS, PRESSURES, Model, epanet_23
from tests.hydraulics.models import TOWN, day_loads, epanet, town

FOR_23 = "[OPTIONS]\nBackflow Allowed Yes\n"
PSI_M = 0.3048 / 0.4333
MODELS_PER_UNITS, HOURS = 10, 3


def heads_m(network, hours=1):
    return Solver(network).solve(operate(network, hours), day_loads(network, hours)).head_m


def reducer_m(network):
    return network.setting[network.links(["reducer"])[0]]


@pytest.mark.parametrize(("flow", "pressure"), list(product(FLOWS, PRESSURES)))
def test_generated_models_agree_with_epanet_23(tmp_path, flow, pressure):
    path, compared = tmp_path / "model.inp", set()
    for number in range(MODELS_PER_UNITS):
        devices = [DEVICES[(number + step) % len(DEVICES)] for step in (0, 1, 3)]
        seed = [list(FLOWS).index(flow), list(PRESSURES).index(pressure), number]
        path.write_text(Model(seed, flow, pressure, devices).text())
        network = read_network(path)
        found_m, answer = heads_m(network, HOURS), epanet_23(path, network.node_names, HOURS)
        assert np.isfinite(found_m).all(), number
        assert parse_network(network.text).text == network.text
        if answer.sound:
            assert found_m == pytest.approx(answer.head * network.units.length_m, abs=0.01), number
            compared.update(devices)
    assert len(compared) >= len(DEVICES) - 1


@pytest.mark.parametrize(("flow", "pressure"), [("LPS", "BAR"), ("GPM", "METERS"), ("CMH", "PSI"), ("CFS", "KPA")])
def test_a_file_that_23_saved_and_our_text_of_it_mean_the_same_to_23(tmp_path, flow, pressure):
    typed, saved, ours = (tmp_path / name for name in ("typed.inp", "saved.inp", "ours.inp"))
    typed.write_text(Model(3, flow, pressure, ["PRV", "PBV", "HEAD", "PCV", "GPV"]).text())
    epanet_23(typed, ["j0"], saved_as=saved)
    network = read_network(saved)
    ours.write_text(network.text)
    for path in (saved, ours):
        expected_m = epanet_23(path, network.node_names, HOURS).head * network.units.length_m
        assert heads_m(network, HOURS) == pytest.approx(expected_m, abs=0.01)


@pytest.mark.parametrize(
    "sign",
    [
        FOR_23,
        "[LEAKAGE]\n",
        "[CONTROLS]\nLINK lift CLOSED AT TIME 0 Disabled\n",
        "[RULES]\nRULE 1\nIF SYSTEM TIME > 0\nTHEN PUMP lift STATUS IS CLOSED\nDISABLED\n",
    ],
)
def test_any_word_that_22_lacks_shows_the_version(sign):
    network = town(sign + "[OPTIONS]\nPressure PSI")
    assert (reducer_m(network), network.notes) == (pytest.approx(30 * PSI_M), ())


def test_a_file_for_22_keeps_its_meaning_and_is_told_what_23_would_do():
    network = town("[OPTIONS]\nPressure PSI\nSpecific Gravity 1.25")
    assert reducer_m(network) == pytest.approx(24)
    assert "METERS, not PSI" in network.notes[0]
    assert parse_network(network.text).notes == network.notes


def test_a_text_stored_without_its_backflow_option_keeps_its_meaning():
    note = ";Note: The option 'Backflow Allowed YES' on line 9 was left out.\n"
    assert reducer_m(parse_network(note + TOWN + "[OPTIONS]\nPressure PSI")) == pytest.approx(30)


@pytest.mark.parametrize(("version", "mode", "notes"), [(FOR_23, Mode.OPEN, 0), ("", Mode.SHUT, 1)])
def test_a_control_on_pressure_starts_a_closed_pump_only_in_23(version, mode, notes):
    network = town(f"{version}[STATUS]\nlift CLOSED\n[CONTROLS]\nLINK lift OPEN IF NODE north BELOW 90")
    assert (operate(network, 1).mode[0, network.links(["lift"])[0]], len(network.notes)) == (mode, notes)


def test_a_range_of_statuses_is_converted():
    network = town(FOR_23 + "Pressure PSI\n[STATUS]\nreda redz 50")
    assert reducer_m(network) == pytest.approx(50 * PSI_M)


def test_only_the_disabled_rule_is_left_out():
    rule = "RULE {0}\nIF SYSTEM TIME > 0\nTHEN PIPE {0} STATUS IS CLOSED\n"
    network = town("[RULES]\n" + rule.format("ring2") + "PRIORITY 2\ndisabled\n" + rule.format("ring3"))
    assert operate(network, 2).mode[1, network.links(["ring2", "ring3"])].tolist() == [Mode.OPEN, Mode.SHUT]


def test_an_emitter_with_no_backflow_dries_and_flows_again():
    extra = "[JUNCTIONS]\nhill 58.7\n[PIPES]\nclimb east hill 50 100 100\n[EMITTERS]\nhill 2\n"
    network = town(extra + FOR_23.replace("Yes", "No"))
    run = epanet(network, 48)
    dry = run.head_m[:, network.nodes(["hill"])[0]] < 58.7
    assert (dry[:-1] & ~dry[1:]).any()
    assert Solver(network).solve(run.state, day_loads(network, 48)).head_m == pytest.approx(run.head_m, abs=1e-3)


@pytest.mark.parametrize("limits", ["", "Minimum Pressure 0\nRequired Pressure 0.1"])
def test_the_least_span_of_pressure_driven_demand_survives_a_small_unit(limits):
    network = town(f"{FOR_23}Pressure KPA\nDemand Model PDA\n{limits}")
    assert network.pressure_driven.required_m == pytest.approx(0.1, abs=1e-3)
    assert check_network(network)["head_error_m"] < 0.01


@pytest.mark.parametrize("row", ["PRV 3,5", "PCV half", "PCV 50 2 nowhere"])
def test_a_mistake_keeps_its_line(row):
    text = TOWN.replace("PRV 30", row) + "[OPTIONS]\nPressure BAR"
    line = text[: text.index(row)].count("\n") + 1
    with pytest.raises(BurstwatchError, match=f"line {line}: "):
        parse_network(text)


def test_the_models_in_the_table_of_faults(real_data):
    folder = real_data / "faults"
    rows = re.findall(r"^\| `(\w+\.inp)` \|.*\| (.*) \|$", (folder / "README.md").read_text(), re.MULTILINE)
    assert rows
    for name, right in rows:
        network = read_network(folder / name)
        summary = check_network(network)
        assert summary["head_error_m"] < 0.001, name
        if head := re.fullmatch(r"(\w+) (\d+\.(\d+)) m", right):
            found_m = heads_m(network)[0, network.nodes([head[1]])[0]]
            assert found_m == pytest.approx(float(head[2]), abs=10 ** -len(head[3])), name
        else:
            assert "shut in" in " ".join(summary["warnings"]), name
