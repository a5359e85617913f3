"""What a release stored opens whole, and scoring goes on from it."""

import io
import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from psycopg.conninfo import conninfo_to_dict

from burstwatch.store.connection import connect, connect_as_is
from tests.locate.grid import START, error_m, make_site, readings
from tests.support import key_paths, select, town, with_burst
from tests.transient import mains
from tests.webhook import Webhook

STOPS, ENDS = 600, 31 * 24 + 120  # the release stops in mid-week, with an alarm of each kind open
LEAKS = [("n43", 4.0, 400, 700), ("n14", 2.0, 790, None)]
SETTINGS = 'search_radius_m = 250\ncountry = "IT"\nfalse_alarms_per_month = 0.5\nwater_price_per_m3 = 1.5\n'
SCENARIO = """name = "made up"\nnetwork = "grid.inp"\ndays = 3
[[bursts]]\npipe = "n11_n12"\nstart = 1\nflow_lps = 2
[[draws]]\nnode = "n22"\nstart = 2\nflow_lps = 3"""
SITES = ("flows", "grid", "waves")
COLUMNS = """
select relname, string_agg(quote_ident(attname), ', ' order by attnum) as names
from pg_class join pg_attribute on attrelid = pg_class.oid
where relkind = 'v' and relnamespace = 'public'::regnamespace
group by 1"""


def at(hour):
    return pd.Timestamp(START + timedelta(hours=hour))


@dataclass(frozen=True)
class Stored:
    folder: Path
    url: str
    columns: dict  # of each view
    rows: dict
    took_them: Webhook
    was_down: Webhook


def rows_of(db, columns):
    query = "select v::text from (select {} from {}) v"
    return {view: sorted(select(db, query.format(names, view)).v) for view, names in columns.items()}


def store_flows(run, folder):
    flows = town(6, (20.0, 9.0, 14.0)).iloc[:ENDS]
    for burst in (("A", 380, 30, 6.0), ("B", 450, 30, 4.0), ("A", 560, 100, 7.0), ("C", 800, 50, 5.0)):
        flows = with_burst(flows, *burst)
    flows.iloc[100:103, 1] = np.nan
    flows.iloc[200, 2] = -50.0
    (3.6 * flows.iloc[:STOPS]).to_csv(folder / "first.csv")
    (3.6 * flows.iloc[STOPS:]).to_csv(folder / "rest.csv")  # its unit must be remembered
    run("ingest", folder / "first.csv", "--site", "flows", "--unit", "m3/h")
    for log, hour, district in (("contacts", 390, "A"), ("repairs", 410, "A"), ("repairs", 530, "C")):
        (folder / "log.csv").write_text(f"time,district,text\n{at(hour).isoformat()},{district},Water in the street\n")
        run("ingest", folder / "log.csv", "--site", "flows", "--as", log)


def store_grid(run, folder):
    make_site(run, folder, readings(ENDS, 3600, LEAKS))
    site = folder / "site.toml"
    site.write_text(f"{SETTINGS}{site.read_text()}\nmains_km = 9\nconnections = 800\nmean_pressure_m = 50\n")
    run("site", site)
    (folder / "scenario.toml").write_text(SCENARIO)
    run("simulate", folder / "scenario.toml")


def store_waves(run, folder):
    (folder / "waves.inp").write_text((network := mains.town()).text)
    (folder / "loggers.csv").write_text(
        "sensor,kind,element,unit\n" + "".join(f"{n},pressure,{n},m\n" for n in mains.LOGGERS)
    )
    (folder / "waves.toml").write_text('name = "waves"\nnetwork = "waves.inp"\nsensors = "loggers.csv"\n')
    mains.recorded(network, "N21")[mains.LOGGERS].to_csv(folder / "trace.csv")
    run("site", folder / "waves.toml")
    run("ingest", folder / "trace.csv", "--site", "waves", "--as", "transient", "--start", "2024-01-25T10:20:00")


@pytest.fixture(scope="module")
def stored(release, new_database, tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("release"), new_database(migrated=False)
    with pytest.MonkeyPatch.context() as patch, Webhook() as took_them, Webhook() as was_down:
        was_down.status = 503
        patch.setenv("BURSTWATCH_DB", url)
        patch.setenv("BURSTWATCH_NOTIFY", f"{took_them.url} {was_down.url}")
        for store in (store_flows, store_grid, store_waves):
            store(release.run, folder)
        release.run("score", "--until", at(STOPS).isoformat())
        release.run("alarm", "confirm", 1, "--note", "split main")
        with connect_as_is() as db:
            release.run("alarm", "dismiss", select(db, "select min(id) from alarms where district = 'B'").iat[0, 0])
        release.run("db", "backup", folder / "backup.zip")
        with connect_as_is() as db:
            columns = dict(select(db, COLUMNS).to_numpy())
            rows = rows_of(db, columns)
        patch.undo()
        yield Stored(folder, url, columns, rows, took_them, was_down)


@pytest.fixture
def upgraded(stored, new_database, cli, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_DB", new_database(template=conninfo_to_dict(stored.url)["dbname"]))
    cli("db", "upgrade")
    with connect() as db:
        yield db


def test_the_release_has_filled_its_views(stored):
    assert {view for view, rows in stored.rows.items() if not rows} <= {"calibration", "detector_trials", "tanks"}


def test_an_upgrade_in_place_shows_the_same_rows(stored, upgraded):
    assert rows_of(upgraded, stored.columns) == stored.rows
    assert select(upgraded, "select count(leakage_m3) > 0.6 * count(*) from leakage_weekly").iat[0, 0]


def test_its_backup_restores_to_the_same_rows(stored, new_database, cli, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    cli("db", "restore", stored.folder / "backup.zip")
    with connect() as db:
        assert rows_of(db, stored.columns) == stored.rows


def test_scoring_goes_on_with_its_alarms_models_and_settings(stored, upgraded, cli, monkeypatch):
    db, query = upgraded, "select * from alarms order by id"
    before, told = select(db, query).set_index("id"), list(stored.took_them.titles)
    running = before[before.ended_at.isna() & (before.flow_lps > 1)].reset_index().set_index("site").id
    assert sorted(running.index) == list(SITES) and {"confirmed", "dismissed"} < set(before.status)
    models = select(db, "select id, method from models order by id")

    cli("ingest", stored.folder / "rest.csv", "--site", "flows")
    stored.was_down.status = 200
    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{stored.took_them.url} {stored.was_down.url}")
    said = cli("score", "--until", at(STOPS + 24).isoformat()).err
    assert select(db, "select id, method from models order by id").query("method in @models.method").equals(models)
    said += cli("score").err
    cli("notify")

    after = select(db, query).set_index("id")
    assert "Calibrating" not in said
    pd.testing.assert_frame_equal(after.loc[before.index, ["raised_at", "note"]], before[["raised_at", "note"]])
    assert list(after.stopped_at[running[["flows", "grid"]]]) == [at(660), at(700)]
    assert list(after.lost_m3[running[["flows", "grid"]]]) == pytest.approx([3.6 * 7 * 100, 3.6 * 4 * 300], rel=0.05)
    assert list(after.drop(before.index).query("flow_lps > 1").onset_at) == [at(800), at(790)]
    sent = select(db, "select pipe, radius_m from dispatches where site = 'grid' order by time")
    assert [error_m(pipe, node) for pipe, (node, *_) in zip(sent["pipe"], LEAKS, strict=True)] == [0, 0]
    assert set(sent.radius_m) == {250}
    assert told and stored.was_down.titles == stored.took_them.titles == list(dict.fromkeys(stored.took_them.titles))


def test_what_it_stored_is_one_load_that_stays_whole_under_later_ones(stored, upgraded, cli, tmp_path):
    db, kept = upgraded, {view: stored.columns[view] for view in ("readings", "balances", "repairs", "traces", "sites")}
    earlier = select(db, "select id, site, rows_added, undoable from loads order by site")
    assert list(earlier.site) == list(SITES) and not earlier.undoable.any()
    assert earlier.rows_added[0] == 3 * STOPS - 3 + 3  # less a gap, and with three log entries
    assert "older release" in cli("unload", earlier.id[0], code=2).err

    (2 * pd.read_csv(stored.folder / "first.csv", index_col=0).iloc[500:]).to_csv(tmp_path / "wrong.csv")
    (tmp_path / "log.csv").write_text(f"time,district,text\n{at(530).isoformat()},C,Dry\n")
    cli("ingest", tmp_path / "wrong.csv", stored.folder / "rest.csv", "--site", "flows")
    cli("ingest", tmp_path / "log.csv", "--site", "flows", "--as", "repairs")
    cli("ingest", stored.folder / "trace.csv", "--site", "waves", "--as", "transient", "--start", "2024-01-25T10:20:01")
    assert list(select(db, "select rows_changed from loads where undoable order by id").rows_changed) == [
        300,
        0,
        1,
        len(mains.LOGGERS),
    ]
    cli("unload", 4, 5, 6)
    cli("unload", 7)
    assert rows_of(db, kept) == {view: stored.rows[view] for view in kept}


def stored_keys(db):
    """The keys inside every column of JSON or of arrays. Those that are hours count as one."""
    found = set()
    columns = """select table_name, column_name, data_type from information_schema.columns
                 where table_schema = 'store' and (data_type = 'jsonb' or column_name = 'arrays')"""
    for table, column, kind in select(db, columns).itertuples(index=False):
        for value in select(db, f'select "{column}" v from store."{table}" where "{column}" is not null').v:
            content = value if kind == "jsonb" else dict.fromkeys(np.load(io.BytesIO(value)).files)
            found |= {re.sub(r"/\d+\b", "/N", path) for path in key_paths(content, f"{table}.{column}")}
    return found


def test_the_same_work_stores_the_same_keys(stored, upgraded, new_database, cli, tmp_path, monkeypatch):
    """A renamed key that has a default would otherwise be dropped without a word."""
    monkeypatch.setenv("BURSTWATCH_DB", new_database())
    for store in (store_flows, store_grid, store_waves):
        store(cli, tmp_path)
    cli("score", "--until", at(STOPS).isoformat())
    for method in ("mlp", "correlation"):  # the release's default locator ran these too
        cli(
            "locate",
            "--site",
            "grid",
            "--onset",
            at(400).isoformat(),
            "--until",
            at(403).isoformat(),
            "--method",
            method,
        )
    with connect() as db:
        then, now = stored_keys(upgraded), stored_keys(db)
    assert {"track.state/leaks/course/onset", "alarm.repair_test/baseline/flow_lps", "site.settings/country"} < then
    assert then - now == set()
