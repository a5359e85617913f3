import subprocess
import sys

import pandas as pd
import pytest

from burstwatch.hydraulics.inp import read_network
from burstwatch.jobs.watch import rewinding
from burstwatch.jobs.watch.whole_site import watch_site
from burstwatch.observed.mains import node_distances_m
from burstwatch.store import runs, sites
from tests import support
from tests.support import MONDAY, select
from tests.transient.mains import LOGGERS, recorded, town

TOWN = town()
START = "2024-01-25T10:20:00"
ELEVEN = pd.Timestamp("2024-01-25T11:00Z")
AT_N21 = {"H11", "H21", "V20", "V21"}


@pytest.fixture
def load(db, cli, tmp_path):
    """Makes the site, and gives a function that loads the trace of a cause."""
    (tmp_path / "town.inp").write_text(TOWN.text)
    (tmp_path / "sensors.csv").write_text(
        "sensor,kind,element,unit\n" + "".join(f"{n},pressure,{n},m\n" for n in LOGGERS)
    )
    (tmp_path / "site.toml").write_text('name = "town"\nnetwork = "town.inp"\nsensors = "sensors.csv"\n')
    cli("site", tmp_path / "site.toml")

    def load(cause, start=START, loggers=LOGGERS, **options):
        recorded(TOWN, cause, **options)[loggers].to_csv(tmp_path / "trace.csv")
        return cli("ingest", tmp_path / "trace.csv", "--site", "town", "--as", "transient", "--start", start)

    return load


def examine(db, until=None):
    with db.begin():
        site = sites.load(db, "town")
    with runs.recorded(db, "score", "town") as run:
        raised = watch_site(db, site, run, until and pd.Timestamp(until, tz="UTC").to_pydatetime())
        with db.begin():
            rewinding.reconcile(db, site, run, None)
    return raised


def locate(cli, method="transient", onset=START, code=0):
    return cli("locate", "--site", "town", "--onset", onset, "--method", method, code=code)


def test_a_trace_loads_once_and_apart_from_the_readings(db, load):
    assert "5 new traces" in load("N21").out
    assert "nothing new" in load("N21").out
    stored = select(db, "select * from trace_readings where sensor = 'N12' order by time")
    assert stored.value_m.to_numpy() == pytest.approx(recorded(TOWN, "N21").N12.to_numpy())
    assert stored.time[1] == pd.Timestamp(f"{START}.008Z")
    assert select(db, "select * from readings").empty


def test_locate_takes_the_front_nearest_the_onset(cli, load):
    load("N21")
    load("N02", "2024-01-25T10:40:00")
    best = locate(cli, onset="2024-01-25T10:00").rows[0]
    assert best["pipe"] in AT_N21 and float(best["flow_lps"]) == pytest.approx(8, rel=0.15)
    assert locate(cli, onset="2024-01-25T10:41").rows[0]["pipe"] in {"H02", "V01", "V02"}
    assert "no trace within an hour" in locate(cli, onset="2024-01-26", code=2).err


def test_the_other_methods_are_reached_by_name_and_keep_their_models(db, cli, load):
    load("N21", flow_lps=2.5, over_s=0, noise_m=0.005)
    for method in ("transient_arrivals", "transient_pressures_hybrid", "transient_pressures_hybrid"):
        assert AT_N21 & {row["pipe"] for row in locate(cli, method).rows[:3]}
    assert select(db, "select kind from location_models").kind.tolist() == ["transient_pressures_hybrid"]
    assert "transient_sax" in locate(cli, "transient_six", code=2).err


def test_a_calm_trace_names_no_pipe_and_raises_nothing(db, cli, load):
    load(None)
    assert "No trace near that time has a front" in locate(cli, code=2).err
    assert examine(db) == 0 and select(db, "select examined from traces").examined.all()


def test_a_burst_raises_one_alarm_which_dismissing_ends(db, cli, load):
    load("N21")
    assert [examine(db, "2024-01-25T10:20:05"), examine(db), examine(db)] == [0, 1, 0]
    [alarm] = select(db, "select * from alarms").itertuples()
    assert (alarm.raised_at, alarm.district, alarm.methods, alarm.status) == (ELEVEN, None, ["transient"], "open")
    [place] = select(db, "select * from alarm_locations where rank = 1").itertuples()
    assert place.pipe in AT_N21 and place.located_at == ELEVEN
    assert select(db, "select alarm_id from dispatches").alarm_id.tolist() == [alarm.id]
    cli("alarm", "dismiss", alarm.id)
    assert examine(db) == 0
    assert select(db, "select ended_at, status from alarms").to_numpy().tolist() == [[ELEVEN, "dismissed"]]


def test_a_pump_stop_and_a_valve_closure_raise_none(db, load):
    load("PUMP")
    load("VALVE", "2024-01-25T12:00")
    assert examine(db) == 0
    found = select(db, "select cause, link from waves order by time").to_numpy().tolist()
    assert found == [["operation", "PUMP"], ["operation", "VALVE"]]


def test_late_loggers_refine_the_alarm_and_a_corrected_trace_takes_it_back(db, load):
    load("N21", loggers=LOGGERS[:2])
    examine(db)
    load("N21", loggers=LOGGERS[2:])
    assert examine(db) == 0
    [place] = select(db, "select * from alarm_locations where rank = 1").itertuples()
    assert place.alarm_id == 1 and place.pipe in AT_N21
    assert "replaces 5 earlier traces" in load("PUMP").err
    examine(db)
    assert select(db, "select status from alarms").status.tolist() == ["withdrawn"]


def test_a_wave_at_the_same_place_joins_and_an_alarm_lapses_after_a_week(db, load):
    for node, start in (("N21", START), ("N21", "2024-01-26T01:00"), ("N02", "2024-02-02T01:00")):
        load(node, start)
    assert examine(db) == 2
    assert select(db, "select alarm_id from waves order by time").alarm_id.tolist() == [1, 1, 2]
    ended = select(db, "select ended_at from alarms order by id").ended_at
    assert ended[0] == ELEVEN + pd.Timedelta(days=7) and pd.isna(ended[1])


@pytest.mark.parametrize(("start", "is_first"), [(START, True), ("2024-01-26T08:30", False)])
def test_a_wave_joins_the_flow_alarm_even_after_a_replay(db, cli, load, tmp_path, start, is_first):
    flows = support.with_burst(support.town(4), "A", (ELEVEN - MONDAY) // support.HOUR, 1000, 8.0)
    support.load(db, tmp_path, flows)
    load("N21", start)
    for _ in range(2):
        cli("replay", "--site", "town", "--methods", "flat_line,night_flow")
        examine(db)
        [alarm] = select(
            db, "select * from open_alarms join (select id, methods from alarms) a using (id)"
        ).itertuples()
        assert alarm.district == "A" and alarm.methods.count("transient") == 1
        assert len(select(db, "select * from alarms")) == 1 and (alarm.methods[0] == "transient") == is_first
        query = f"select pipe from alarm_locations where rank = 1 and method = 'transient' and alarm_id = {alarm.id}"
        assert select(db, query)["pipe"].item() in AT_N21
        assert len(select(db, "select * from dispatches where method = 'transient'")) == 1


def test_the_hourly_job_does_not_load_the_solvers():
    check = "import sys, burstwatch.jobs.watch.transients; sys.exit('burstwatch.transient.grid' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("to_files", [True, False])
def test_simulated_traces_lead_back_to_their_burst(db, cli, tmp_path, to_files):
    (tmp_path / "town.inp").write_text(TOWN.text)
    (tmp_path / "town.toml").write_text(
        'network = "town.inp"\ndays = 2\n[sensors]\nloggers = 5\n[traces]\nseconds = 8\nclock_error_s = 0.02\n'
        '[[bursts]]\nstart = 2024-01-02T03:00:00\nflow_lps = 6\npipe = "V21"\n'
    )
    cli("simulate", tmp_path / "town.toml", *(["--out", tmp_path / "out"] if to_files else []))
    if to_files:
        cli("site", tmp_path / "out/site.toml")
        cli("ingest", tmp_path / "out/traces", "--site", "town", "--as", "transient")
    assert "V21" in {row["pipe"] for row in locate(cli, onset="2024-01-02T03:00").rows[:4]}


@pytest.mark.parametrize(("name", "cause"), [("burst_ptsnet", "burst"), ("pump_hammer", "operation")])
def test_other_solvers_traces_on_tnet3(db, cli, real_data, tmp_path, name, cause):
    model = real_data / "transients/TNET3_ptsnet.inp"
    (tmp_path / "site.toml").write_text(f'name = "town"\nnetwork = "{model.as_posix()}"\n')
    cli("site", tmp_path / "site.toml")
    options = ("--site", "town", "--as", "transient", "--start", START, "--kind", "head", "--unit", "m")
    cli("ingest", real_data / f"transients/tnet3_{name}.csv", *options)
    assert examine(db) == (cause == "burst")
    assert select(db, "select cause from waves").cause.tolist() == [cause]
    if cause == "burst":
        network = read_network(model)
        pipe = network.links([locate(cli).rows[0]["pipe"]])[0]
        distance_m = node_distances_m(network, network.nodes(["JUNCTION-73"]))[0]
        assert distance_m[[network.start_node[pipe], network.end_node[pipe]]].min() < 300
