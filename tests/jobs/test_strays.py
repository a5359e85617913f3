"""A stray timestamp harms nothing."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import burstwatch
from burstwatch.errors import BurstwatchError
from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.jobs.watch import districts
from burstwatch.jobs.watch.scoring import replay, score
from burstwatch.store.connection import connect
from burstwatch.store.retention import forget_before
from tests.support import HOUR, MONDAY, all_views, assert_same_views, export, load, select, town, with_burst

NOW = pd.Timestamp.now("UTC").floor("h")
FLOWS = with_burst(town(3), "A", 3 * 168 - 12, 99, 12.0)
RECORDS = ("job_runs", "loads", "stray_readings")  # The only views in which a stray may show.
WRONG_CLOCKS = ["1900-01-01", "1970-01-01", "1980-01-06", "2000-01-01", "2019-06-01", "2025-06-01", "2036-02-07"]
WRONG_CLOCKS += ["2106-02-07", f"{NOW + pd.Timedelta(days=7):%F}"]


def at(start, count=1, step="1h", **values):
    return pd.DataFrame(values, pd.date_range(start, periods=count, freq=step, tz="UTC", name="time"))


def count(db, view):
    return select(db, f"select count(*) from {view}").iat[0, 0]


def files_of_a_site(rng):
    """A history and two later files of each kind, as (kind, table). A burst runs through the later ones."""
    flows = with_burst(town(3, (20.0, 8.0), seed=int(rng.integers(99))), "A", 3 * 168 - 12, 99, 12.0)
    readings = pd.DataFrame({"A (L/s)": flows.A, "B (m3)": (50_000 + 3.6 * flows.B.cumsum()).round(3)})
    for logger in ("P1", "P2"):
        readings[f"{logger} pressure (m)"] = (60 - flows.A / 4 + rng.normal(0, 0.05, len(flows))).round(3)
    weather = pd.DataFrame({"Temperature (°C)": flows.B.round(1), "Rain (mm)": rng.poisson(0.2, len(flows)) / 2})
    calls = pd.DataFrame({"District": "A", "Text": "No water"}, flows.index[[100, 300, -10, -5, -1]] + HOUR / 3)
    ends = [flows.index[0], flows.index[-8], flows.index[-1], flows.index[-1] + HOUR]
    return [
        (kind, table[(table.index >= start) & (table.index < end)])
        for start, end in pairwise(ends)
        for kind, table in (("readings", readings), ("weather", weather), ("contacts", calls))
    ]


def with_strays(files, rng):
    """Each file gets stray rows within it, or a file of them before or after it. Also returns how many values."""
    spoilt, values = [], 0
    for number, (kind, table) in enumerate(files):
        clocks = [one for one in WRONG_CLOCKS if kind != "contacts" or not "2014" < one < f"{NOW:%F}"]
        rows = table.sample(int(rng.choice([1, 2, 36])), replace=True, random_state=rng)
        start = pd.Timestamp(rng.choice(clocks)) + number * pd.Timedelta(days=6)
        rows.index = at(start, len(rows), rng.choice(["1min", "15min", "1h"])).index
        place = rng.choice(["first", "within", "last", "before", "after"] if number else ["first", "within", "last"])
        if kind == "readings" and place == "after":
            rows = rows.add_prefix("New ")
        cut = {"first": 0, "within": len(table) // 2}.get(place, len(table))
        together = pd.concat([table[:cut], rows, table[cut:]])
        spoilt += [(kind, one) for one in {"before": [rows, table], "after": [table, rows]}.get(place, [together])]
        values += len(rows) if kind == "contacts" else rows.size
    return spoilt, values


def watched(files, folder):
    with connect() as db:
        for kind, table in files:
            table.rename_axis("time").to_csv(folder / "export.csv")
            ingest(db, [folder / "export.csv"], "town", "Europe/Rome", ReadOptions(), kind)
            if kind == "readings":
                score(db, "town", FLOWS.index[-1] + HOUR)
        assert count(db, "open_alarms") >= 1
        return all_views(db, RECORDS), select(db, "select sum(rows_set_aside) from loads").iat[0, 0]


@pytest.fixture(scope="module")
def unspoilt(new_database, tmp_path_factory):
    files = files_of_a_site(np.random.default_rng(0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BURSTWATCH_DB", new_database())
        return files, watched(files, tmp_path_factory.mktemp("unspoilt"))[0]


@pytest.mark.parametrize("seed", range(3))
def test_stray_stamps_in_any_load_change_no_alarm_volume_or_state(db, unspoilt, tmp_path, seed):
    files, expected = unspoilt
    spoilt, values = with_strays(files, np.random.default_rng(seed))
    found, set_aside = watched(spoilt, tmp_path)
    assert_same_views(found, expected)
    assert set_aside == values


def test_the_note_says_how_to_load_them_anyway(db, cli, tmp_path):
    load(db, tmp_path, town(1))
    path = export(tmp_path / "late.csv", at("2024-06-01", A=9.9))
    assert "set aside 1 reading" in cli("ingest", path, "--site", "town", "--dry-run").err
    assert count(db, "stray_readings") == 0
    done = cli("ingest", path, "--site", "town")
    assert "A: set aside 1 reading stamped 2024-06-01 00:00 UTC" in done.err and "--trust-times" in done.err
    assert "1 more set aside" in done.out and count(db, "readings") == 168

    query = "select sensor, time, value, unit from stray_readings where site = 'town'"
    (tmp_path / "strays.csv").write_text(cli("sql", query).out)
    cli("ingest", tmp_path / "strays.csv", "--site", "town", "--trust-times")
    assert select(db, "select sensor, value from readings order by time").iloc[-1].tolist() == ["A", 9.9]
    select(db, "update store.site set may_hold_strays = true")
    load(db, tmp_path, town(1))
    assert (count(db, "readings"), count(db, "stray_readings")) == (169, 0)


def test_the_inbox_loads_the_rest_of_a_file(db, cli, inbox):
    export(inbox / "town/flows.csv", pd.concat([town(1), at("2036-02-07", A=9.9)]))
    assert "1 more set aside" in cli("inbox").out
    assert count(db, "readings") == 168 and (inbox / "loaded/town/flows.csv").exists()


def test_strays_go_with_their_load_and_their_sensor(db, cli, tmp_path):
    load(db, tmp_path, pd.concat([town(1, (20.0, 9.0)), at("2036-02-07", A=1.0, B=1.0)]))
    load(db, tmp_path, at("1970-01-01", A=1.0))
    cli("unload", select(db, "select max(id) from loads").iat[0, 0])
    cli("rename", "sensor", "A", "North", "--site", "town")
    cli("delete", "sensor", "B", "--site", "town", "--yes")
    assert select(db, "select sensor, cause from stray_readings").to_numpy().tolist() == [["North", "future"]]


@pytest.mark.parametrize("unit", ["L/s", "m3"])
def test_a_sensor_that_resumes_hour_by_hour_loses_no_reading(db, tmp_path, unit):
    flows = town(4)
    values = flows if unit == "L/s" else 9000 + 3.6 * flows.cumsum()
    load(db, tmp_path, pd.concat([values[:168], values[-6:]]), "whole", unit=unit)
    load(db, tmp_path, values[:168], unit=unit)
    told = [load(db, tmp_path, values.iloc[[hour]], unit=unit) for hour in range(-6, 0)]
    assert "set aside" in told[0] and "set aside" not in told[-1]
    query = "select time, value, quality from readings where site = '{}' order by time"
    pd.testing.assert_frame_equal(select(db, query.format("town")), select(db, query.format("whole")))
    assert count(db, "stray_readings") == 0


def test_a_stray_is_not_loaded_when_the_true_readings_come_up_to_it(db, tmp_path):
    flows = town(3)
    load(db, tmp_path, flows[:168])
    load(db, tmp_path, at("2024-01-15 00:30", A=99.0))
    load(db, tmp_path, flows[168:337])
    load(db, tmp_path, flows[337:])
    assert list(select(db, "select value from readings order by time").value) == list(flows.A)


def test_a_first_load_of_strays_is_set_aside_once_the_history_comes(db, tmp_path):
    load(db, tmp_path, at("2000-01-01", 36, A=np.arange(36.0)))
    for site in ("town", "plain"):
        load(db, tmp_path, town(1), site)
    for view in ("readings", "balances", "night_flow", "sensor_health", "districts"):
        rows = select(db, f"select * from {view}").set_index("site").astype(str)
        assert sorted(rows.loc[["town"]].to_numpy().tolist()) == sorted(rows.loc[["plain"]].to_numpy().tolist())
    assert count(db, "stray_readings") == 36


def test_a_trace_with_a_wrong_clock_is_set_aside(db, tmp_path):
    load(db, tmp_path, town(1))
    good, reset = (at(start, 200, "10ms", P=np.linspace(40, 41, 200)) for start in ("2024-01-03", "2000-01-01"))
    for table, rows in ((reset, 200), (pd.concat([good, at("2036-02-07", P=40.0)]), 1)):
        path = export(tmp_path / "trace.csv", table, "bar")
        assert ingest(db, [path], "town", None, ReadOptions(), "transient").set_aside == rows
    assert (count(db, "traces"), count(db, "trace_readings")) == (1, 200)


def stored_on_trust(db, path, kind="readings"):
    """Load a file as the releases did that judged no times."""
    ingest(db, [path], "town", None, ReadOptions(), kind, trust_times=True)
    select(db, "update store.load set trusted_times = false")


def test_a_stored_stray_logger_and_trace_no_longer_blind_the_watch(db, cli, tmp_path):
    pressures = (60 - town(2, (8.0, 8.0), step="15min", noise=0.01) / 4).add_suffix(" pressure")
    pressures["2024-01-13":] -= 4
    load(db, tmp_path, pressures[:"2024-01-11"], unit="m")
    stored_on_trust(db, export(tmp_path / "new.csv", at("2036-02-07", P=4.0), "bar"))
    trace = at("2036-02-07", 200, "10ms", P=np.linspace(4, 5, 200))
    stored_on_trust(db, export(tmp_path / "trace.csv", trace, "bar"), "transient")
    score(db, "town", pressures.index[-1] + 24 * HOUR)
    load(db, tmp_path, pressures["2024-01-12":], unit="m")
    select(db, "update store.site set corrected_from = null")  # Those releases did not go back for late readings.
    score(db, "town", pressures.index[-1] + 24 * HOUR)
    assert (count(db, "open_alarms"), count(db, "traces")) == (0, 1)
    select(db, "update store.site set may_hold_strays = true")
    score(db, "town", pressures.index[-1] + 24 * HOUR)
    assert (count(db, "open_alarms"), count(db, "traces")) == (1, 0)


def test_a_stored_stray_that_was_pruned_leaves_no_trace_and_costs_no_balance(db, cli, tmp_path):
    load(db, tmp_path, town(2))
    balances = select(db, query := "select * from balances order by time")
    stored_on_trust(db, export(tmp_path / "stray.csv", at("2000-01-01", A=9.9)))
    forget_before(db, MONDAY + 168 * HOUR)
    select(db, "update store.site set may_hold_strays = true")
    cli("db", "upgrade")
    assert select(db, "select balanced_from from districts").iat[0, 0] == MONDAY
    pd.testing.assert_frame_equal(select(db, query), balances)


def test_a_long_history_that_was_pruned_is_no_stray(db, cli, tmp_path):
    load(db, tmp_path, pd.concat([town(2, start=MONDAY - pd.DateOffset(years=years)) for years in (12, 6, 0)]))
    forget_before(db, MONDAY)
    select(db, "update store.site set may_hold_strays = true")
    cli("db", "upgrade")
    assert count(db, "balances") == 6 * 168


def test_trusted_readings_from_the_first_hour_of_1970_can_be_scored(db, tmp_path):
    path = export(tmp_path / "flows.csv", FLOWS.shift(freq=pd.Timestamp(0, tz="UTC") - MONDAY))
    ingest(db, [path], "town", None, ReadOptions(), trust_times=True)
    replay(db, "town")
    assert count(db, "open_alarms") == 1


def test_old_repairs_and_planned_works_still_load(db, tmp_path):
    load(db, tmp_path, town(1))
    repairs = "".join(f"{year}-05-01,A,Burst main\n" for year in range(1962, 2024, 4))
    (tmp_path / "repairs.csv").write_text("Date,District,Text\n" + repairs)
    (tmp_path / "works.csv").write_text("district,start,end\nA,2036-02-07 09:00,2036-02-07 11:00\n")
    for kind in ("repairs", "works"):
        ingest(db, [tmp_path / f"{kind}.csv"], "town", None, ReadOptions(), kind)
    assert (count(db, "repairs"), count(db, "planned_works")) == (16, 1)


def test_the_python_functions_leave_strays_out(tmp_path, caplog):
    spoilt = pd.concat([at("1970-01-01", A=9.9), FLOWS, at("2036-02-07", A=9.9)])
    path = export(tmp_path / "flows.csv", spoilt)
    assert len(burstwatch.read_flows(path, "UTC")) == len(FLOWS) and "trust_times=True" in caplog.text
    assert len(burstwatch.read_flows(path, "UTC", trust_times=True)) == len(spoilt)
    found, expected = (burstwatch.find_bursts(flows, methods=["flat_line"]) for flows in (spoilt, FLOWS))
    pd.testing.assert_frame_equal(found.alarms, expected.alarms)
    assert len(expected.alarms) == 1
    assert len(burstwatch.find_bursts(FLOWS.shift(52 * 20, "7D"), methods=["flat_line"]).alarms) == 1


def test_a_replay_that_fails_leaves_the_open_alarms_in_sight(db, tmp_path, monkeypatch):
    load(db, tmp_path, FLOWS)
    replay(db, "town")
    query = "select id, status, lost_m3, ended_at from alarm_queue"
    before, views = select(db, query), all_views(db, ("job_runs", "notifications"))
    assert list(before.status) == ["open"]
    with monkeypatch.context() as patch:
        patch.setattr(districts._Job, "_save", lambda *_: 1 / 0)
        for job in (replay, score, replay):
            with pytest.raises(BurstwatchError, match="failed on A"):
                job(db, "town")
            pd.testing.assert_frame_equal(select(db, query), before)
            assert select(db, "select state from districts").state[0] == "alarm"
    replay(db, "town")
    assert_same_views(all_views(db), views)
    replay(db, "town", until=FLOWS.index[-48])
    assert count(db, "open_alarms") == 0


def test_the_queue_goes_by_the_gauges_and_not_by_the_weather(db, tmp_path):
    load(db, tmp_path, with_burst(town(3), "A", 3 * 168 - 72, 24, 12.0))
    replay(db, "town")
    path = export(tmp_path / "weather.csv", at("2024-01-20", 500, Temperature=5.0), "°C")
    ingest(db, [path], "town", None, ReadOptions(), "weather")
    assert list(select(db, "select stage from alarm_queue").stage) == ["ended"]
