"""`site --propose`, and the warning about a meter that seems reversed."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.support import export, select, town

# Two districts, each with its own reservoir. A transfer meter joins them, and so does the valve `bypass`.
INP = """
[JUNCTIONS]
a 0 1
b 0 1
c 0 1
d 0 1
e 0 0
[RESERVOIRS]
west 60
east 55
[PIPES]
in_w west a 10 200 120
ab a b 2000 150 110
{transfer} 10 100 100
cd c d 3000 150 100
ed e d 5 200 120
in_e east e 10 200 120
[VALVES]
bypass a d 100 TCV 0
[OPTIONS]
units LPS
"""
SENSORS = "sensor,kind,element\nW,flow,in_w\nW2,flow,in_w\nT,flow,bc\nE,flow,in_e\nE2,flow,ed\n"
HEAD = 'name = "town"\nnetwork = "town.inp"\nsensors = "sensors.csv"\n'
SHUT = 'shut = ["bypass"]\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "town.inp").write_text(INP.format(transfer="bc b c"))
    (tmp_path / "sensors.csv").write_text(SENSORS)
    use = town(1, (12.0, 20.0))
    transfer = pd.Series(np.where(use.index.hour % 8 < 3, 8.0, 1.0), use.index) + 0.01 * use.A
    west, east = use.A + transfer, use.B - transfer
    flows = pd.DataFrame({"W": west, "W2": 1.01 * west[:100], "T": transfer, "E": east, "E2": 1.005 * east})
    export(tmp_path / "flows.csv", flows)
    export(tmp_path / "negative.csv", flows.assign(W=-west).drop(columns="W2"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def proposed(cli, folder, text):
    (folder / "site.toml").write_text(text)
    printed = cli("site", "--propose", folder / "site.toml").out
    (folder / "proposed.toml").write_text(printed)
    form = tomllib.loads(printed)
    signs = [
        dict.fromkeys(district["inflow"], 1) | dict.fromkeys(district.get("outflow", ()), -1)
        for district in form.get("districts", {}).values()
    ]
    return form, sorted(signs, key=sorted), " ".join(line.lstrip("# ") for line in printed.splitlines())


def test_districts_signs_twins_and_lengths_come_from_the_network_and_can_be_applied(db, cli, folder):
    cli("ingest", "flows.csv", "--site", "town")
    form, signs, text = proposed(cli, folder, HEAD + SHUT + "late_hours = 26\n[sensor.T]\naliases = ['t r']")
    assert signs == [{"E": 1, "T": 1}, {"W": 1, "T": -1}]
    assert [form["districts"][name]["mains_km"] for name in "WE"] == pytest.approx([2, 3], abs=0.011)
    assert "W and W2 are one meter" in text and "E and E2 are one meter" in text
    assert (form["late_hours"], form["sensor"]) == (26, {"T": {"aliases": ["t r"]}})
    assert select(db, "select * from networks").empty
    assert "reversed" not in cli("site", "proposed.toml").err
    means_lps = select(
        db, "select avg(flow_lps) from balances where district in ('E', 'W') group by district order by district"
    )
    assert means_lps.avg.tolist() == pytest.approx(town(1, (12.0, 20.0)).mean()[::-1].tolist(), rel=0.01)


def test_an_open_path_is_named(db, cli, folder):
    _, signs, text = proposed(cli, folder, HEAD)
    assert signs == [{"W": 1, "E": 1}]
    assert "T closes no district, since water can pass from b to c along ab, cd, through the valves bypass" in text
    (folder / "site.toml").write_text(HEAD + '[districts.West]\ninflow = "W"\noutflow = "T"')
    assert "through the valves bypass. If a valve there is shut" in cli("site", "site.toml").err


def test_the_readings_overrule_a_link_drawn_backwards_and_a_meter_fitted_backwards(db, cli, folder):
    (folder / "town.inp").write_text(INP.format(transfer="bc c b"))
    cli("ingest", "negative.csv", "--site", "town")
    form, signs, _ = proposed(cli, folder, HEAD + SHUT)
    assert signs == [{"E": 1, "T": 1}, {"W": 1, "T": -1}]
    assert (form["turn"], form["sensor"]) == (["bc"], {"W": {"adjust": [{"scale": -1}]}})
    notes = cli("site", "proposed.toml").err
    assert "reversed" not in notes and "turn" not in notes
    assert select(db, "select start_node from pipes where pipe = 'bc'").start_node[0] == "b"


REVERSED = '[districts.West]\ninflow = ["W", "T"]\n[districts.East]\ninflow = "E"\noutflow = "T"\n'


def test_a_reversed_transfer_is_named_by_the_network_or_else_by_the_first_readings(db, cli, folder):
    (folder / "site.toml").write_text(HEAD + SHUT + REVERSED)
    assert "East has T as an outflow, which seems reversed" in cli("site", "site.toml").err
    (folder / "site.toml").write_text('name = "bare"\n' + REVERSED)
    assert "reversed" not in cli("site", "site.toml").err
    assert "T seems reversed in East and West" in cli("ingest", "flows.csv", "--site", "bare").err


def test_bristols_two_balances_are_its_authors(db, cli, tmp_path, real_data):
    bristol = real_data / "real/bristol"
    cli("ingest", bristol / "02-flow.csv.gz", "--site", "bristol", "--unit", "L/s")
    files = f'network = "{bristol}/BWFLnet_2023_04.inp.gz"\nsensors = "{real_data}/faults/bristol/sensors.csv"'
    shut = json.loads((bristol / "valve_info.json").read_text())["iv_link"]
    _, signs, _ = proposed(cli, tmp_path, f'name = "bristol"\n{files}\nshut = {shut}')
    sensors = pd.read_csv(real_data / "faults/bristol/sensors.csv", index_col="sensor").element
    theirs = [
        dict.fromkeys(district["flow_in"], 1) | dict.fromkeys(district["flow_out"], -1)
        for district in json.loads((bristol / "flow_balance_dma.json").read_text()).values()
    ]

    def by_link(balances):  # Their wastemeter_2303 has no readings and no link.
        return {frozenset((sensors[name], sign) for name, sign in one.items() if name in sensors) for one in balances}

    assert by_link(signs) == by_link(theirs)


def test_ltowns_balances_are_those_of_its_own_file(db, cli, tmp_path, real_data):
    ltown = real_data / "ltown"
    week = pd.read_csv(ltown / "scada_2018.csv.gz", index_col=0, nrows=2016)
    cli("ingest", export(tmp_path / "week.csv", week.filter(regex="^[QD]_"), "m3/h"), "--site", "ltown")
    form, *_ = proposed(
        cli, tmp_path, f'name = "ltown"\nnetwork = "{ltown}/L-TOWN.inp"\nsensors = "{ltown}/sensors.csv"'
    )

    def members(file):
        districts = file["districts"].values()
        return {
            frozenset((role, name) for role in one.keys() - {"mains_km"} for name in one[role]) for one in districts
        }

    assert members(form) == members(tomllib.loads((ltown / "site.toml").read_text()))
