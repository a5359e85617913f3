import json
import os
import stat
import struct
import zipfile

import pytest

from burstwatch.jobs.watch.scoring import score
from burstwatch.store import schema, timescale
from burstwatch.store.connection import connect, connect_as_is
from burstwatch.store.embedded import EmbeddedServer
from tests.locate.grid import make_site, readings
from tests.support import load, select, town, with_burst

ONSET = 3 * 168 + 30


def views(url=None):
    with connect(url) as db:
        return {view: sorted(select(db, f"select v::text from {view} v").v) for view in schema.view_names()}


@pytest.fixture
def file(db, cli, tmp_path):
    load(db, tmp_path, with_burst(town(4), "A", ONSET, 48, 6.0))
    score(db, "town")
    cli("db", "backup", tmp_path / "backup.zip")
    return tmp_path / "backup.zip"


def test_a_restore_gives_identical_views_and_goes_on_from_there(db, cli, new_database, tmp_path, monkeypatch):
    make_site(cli, tmp_path, readings(ONSET + 30, 3600, [("n24", 6.0, ONSET, ONSET + 30)]))
    cli("score")
    cli(
        "locate",
        "--site",
        "grid",
        "--onset",
        "2024-01-23T06:00",
        "--until",
        "2024-01-23T08:00",
        "--method",
        "correlation",
    )
    cli("db", "backup", file := tmp_path / "backup.zip")
    before = views()
    assert all(before[view] for view in ("scores", "alarms", "dispatches", "location_models", "notifications", "pipes"))
    assert before["model_fitness"] and before["pressure_watch"]
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    for migrated in (False, True):
        monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated))
        cli("db", "restore", file)
        assert views() == before
    with connect() as restored:
        load(restored, tmp_path, town(3))
        score(restored, "town")


def test_a_database_moves_from_the_embedded_server_to_this_one_and_back(cli, new_database, tmp_path, monkeypatch):
    there, plain, url = tmp_path / "there.zip", EmbeddedServer(tmp_path / "home"), new_database(migrated=False)
    try:
        monkeypatch.setenv("BURSTWATCH_DB", plain.start())
        with connect() as db:
            load(db, tmp_path, with_burst(town(4), "A", ONSET, 48, 6.0))
            score(db, "town")
        before = views()
        for file, target in ((there, url), (tmp_path / "back.zip", plain.start("again"))):
            cli("db", "backup", file)
            monkeypatch.setenv("BURSTWATCH_DB", target)
            cli("db", "restore", file)
            assert views() == before
    finally:
        plain.stop()
    with connect(url) as db:
        chunks = select(db, "select 1 from pg_inherits where inhparent = 'store.reading'::regclass")
        assert len(chunks) or not os.environ.get("BURSTWATCH_REQUIRE_TIMESCALEDB")


def test_an_upgrade_turns_plain_tables_into_hypertables_where_it_can(cli, new_database, tmp_path, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    with monkeypatch.context() as patch:
        patch.setattr(schema, "make_hypertables", lambda _: None)  # as before the extension was installed
        with connect() as db:
            load(db, tmp_path, town(3))
            score(db, "town")
    before = views()
    cli("db", "upgrade")
    assert views() == before
    with connect() as db:
        chunked = len(select(db, "select distinct inhparent from pg_inherits"))
        assert chunked >= 2 or not (os.environ.get("BURSTWATCH_REQUIRE_TIMESCALEDB") or timescale.edition(db))


def test_an_older_releases_backup_is_upgraded_as_it_is_restored(cli, new_database, tmp_path, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    with connect_as_is() as db:
        with db.begin():
            schema.migrate(db, "0001")
        select(db, "insert into store.site (name, timezone) values ('old', 'UTC')")
    cli("db", "backup", tmp_path / "old.zip")
    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    cli("db", "restore", tmp_path / "old.zip")
    assert cli("sql", "select site from sites").rows == [{"site": "old"}]


def test_nothing_is_overwritten_and_a_bad_file_restores_nothing(file, cli, new_database, tmp_path, monkeypatch):
    assert "overwrites nothing" in cli("db", "backup", file, code=2).err
    assert "overwrites nothing" in cli("db", "restore", file, code=2).err
    assert "Cannot write" in cli("db", "backup", tmp_path / "none/backup.zip", code=2).err

    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    whole = file.read_bytes()
    with zipfile.ZipFile(file) as archive:
        middle = archive.getinfo("score").header_offset + 2000
        manifest = archive.read("burstwatch.json").replace(f'"{schema.revisions()[-1]}"'.encode(), b'"9999"')
    for damaged in (whole[: len(whole) // 2], whole[:middle] + bytes(9) + whole[middle + 9 :], b"time,flow\n"):
        file.write_bytes(damaged)
        assert "damaged or no backup" in cli("db", "restore", file, code=2).err
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("burstwatch.json", manifest)
    assert "newer release" in cli("db", "restore", file, code=2).err
    assert "Cannot read" in cli("db", "restore", tmp_path / "none.zip", code=2).err
    with connect_as_is() as db:
        assert select(db, "select 1 from pg_namespace where nspname = 'store'").empty


@pytest.mark.parametrize("change", ["value", "row"])
def test_a_restore_checks_each_tables_count_and_checksum(file, db, cli, new_database, monkeypatch, change):
    """The zip is written anew, so its own checks pass."""
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert json.loads(members["burstwatch.json"])["contents"]["reading"]["rows"] == 4 * 168
    value = struct.pack(">d", select(db, "select max(value) v from store.reading").v[0])
    row_bytes, rows = 2 + 8 + 12 + 12 + 6, members["reading"]
    members["reading"] = rows.replace(value, bytes(8)) if change == "value" else rows[: -2 - row_bytes] + rows[-2:]
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)

    monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
    said = cli("db", "restore", file, code=2).err
    assert f"table reading has {'other rows' if change == 'value' else '671 rows, not the 672'}" in said
    with connect_as_is() as empty:
        assert select(empty, "select 1 from pg_namespace where nspname = 'store'").empty
