"""Pulling from a second, real PostgreSQL database."""

import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pandas as pd
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL

from burstwatch.jobs.load import pull
from burstwatch.store import historian
from tests.support import all_views, select, town

QUERY = "select time, tag, value from history where time > :since"
# Its 400th row waits for an advisory lock, by which a test holds a pull in the middle of its rows.
GATED = "select time, tag, gate(n, value) as value from history where time > :since"
SCHEMA = """
create table history (n serial, time timestamptz, tag text, value double precision);
create function gate(n int, value float8) returns float8 language plpgsql as
$$ begin if n = 400 then perform pg_advisory_xact_lock_shared(7); end if; return value; end $$;
"""
PASSWORD = "s3cret/word"
FLOWS = town(3, (20.0, 9.0)).round(3)


class Historian:
    def __init__(self, connection):
        self.execute = connection.execute
        self.execute(SCHEMA)
        self.connection = connection

    def add(self, flows):
        with self.connection.cursor().copy("copy history (time, tag, value) from stdin") as copy:
            for (instant, tag), value in flows.stack().items():
                copy.write_row((instant, tag, value))

    def waiting_pull(self):
        """The server's process that waits at the gate, once there is one."""
        query = "select pid from pg_stat_activity where wait_event = 'advisory' and datname = current_database()"
        for _ in range(1200):
            if row := self.execute(query).fetchone():
                return row[0]
            time.sleep(0.1)
        raise AssertionError("no pull came")


@pytest.fixture
def source(new_database, monkeypatch):
    parts = conninfo_to_dict(conninfo := new_database(migrated=False))
    user, password, name = parts.pop("user"), parts.pop("password", PASSWORD), parts.pop("dbname")
    url = URL.create("postgresql", user, password, database=name, query=parts)
    monkeypatch.setenv("HISTORIAN", url.render_as_string(hide_password=False))
    with psycopg.connect(conninfo, autocommit=True) as connection:
        yield Historian(connection)


@pytest.fixture
def declare(db, cli, tmp_path):
    def apply(query=QUERY, more="", code=0):
        section = f'[source.scada]\nurl_variable = "HISTORIAN"\nquery = {json.dumps(query)}\nunit = "L/s"\n'
        (tmp_path / "site.toml").write_text(f'name = "town"\ntimezone = "Asia/Tokyo"\n{section}{more}')
        return cli("site", tmp_path / "site.toml", code=code)

    return apply


def stored(db):
    rows = select(db, "select time, sensor, value from readings where quality <> 'filled'")
    return rows.pivot(index="time", columns="sensor", values="value").sort_index()


def assert_stored(db, flows):
    found = stored(db)
    assert found.index.tolist() == flows.index.tolist()
    assert found.to_numpy().tolist() == flows.to_numpy().tolist()


def test_every_row_comes_once_through_late_rows_a_lost_connection_and_a_kill(db, cli, source, declare):
    declare(GATED)
    late = FLOWS.iloc[140:143]
    source.add(FLOWS[:168].drop(late.index))
    assert "330 new or corrected readings of A, B, load 1" in cli("pull").out
    assert "nothing new" in cli("pull").out
    source.add(pd.concat([late, FLOWS[168:]]))
    source.execute("select pg_advisory_lock(7)")

    command = [sys.executable, "-m", "burstwatch", "pull"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as cut_off:
        source.execute("select pg_terminate_backend(%s)", [source.waiting_pull()])
        assert "source scada: The database in HISTORIAN failed" in cut_off.communicate()[1]
    assert cut_off.returncode == 2 and "source scada failed at" in cli("status", code=1).out

    source.execute("select pg_advisory_unlock(7)")
    # This one is killed with its readings written, as it waits to record its load.
    blocked = "select count(*) from pg_locks where not granted and relation = 'store.load'::regclass"
    with db.begin():
        db.exec_driver_sql("lock table store.load in share mode")
        with subprocess.Popen(command) as killed:
            while not db.exec_driver_sql(blocked).scalar():
                assert killed.poll() is None
                time.sleep(0.1)
            killed.kill()
    assert len(stored(db)) == 165

    assert "678 new or corrected readings" in cli("pull").out
    assert_stored(db, FLOWS)
    assert select(db, "select sum(rows_added) a, sum(rows_changed) c from loads").to_numpy().tolist() == [
        [FLOWS.size, 0]
    ]
    assert "source scada" not in cli("status", code=1).out.partition("Latest runs")[0]


def test_a_pull_can_be_undone_and_a_correction_or_a_late_logger_is_found(db, cli, source, declare):
    declare()
    source.add(FLOWS[:168])
    cli("pull")
    source.add(FLOWS[168:336][["A"]])
    source.execute("update history set value = 1.234 where n = 335")
    assert "169 new or corrected" in cli("pull").out
    cli("unload", 2)
    assert_stored(db, FLOWS[:168])
    cli("pull")
    source.add(FLOWS[168:336][["B"]])  # a week behind the other
    cli("pull")
    expected = FLOWS[:336].copy()
    expected.iloc[167, 0] = 1.234
    assert_stored(db, expected)


def test_a_backlog_comes_in_windows_and_pieces_on_the_sources_own_clock(db, cli, source, declare, monkeypatch):
    monkeypatch.setattr(historian, "PIECE_ROWS", 50)
    monkeypatch.setattr(pull, "LOAD_ROWS", 300)
    start = pd.Timestamp((datetime.now(UTC) - timedelta(days=25)).date(), tz="UTC")
    source.add(flows := town(3, (20.0, 9.0), start=start))
    query = "select time at time zone 'Etc/GMT+7' as time, tag, value from history where '00:00' <> tag and "
    query += "time at time zone 'Etc/GMT+7' > :since::timestamp and time at time zone 'Etc/GMT+7' < :until"
    assert "give `from`" in declare(query, code=2).err
    declare(query, f'timezone = "Etc/GMT+7"\nfrom = {(start - timedelta(days=1)).date()}')
    cli("pull")
    assert_stored(db, flows)
    assert len(select(db, "select * from loads")) >= 3


def test_a_source_that_fails_hangs_or_writes_stops_no_other_and_shows_no_secret(db, cli, source, declare, monkeypatch):
    source.add(FLOWS[:48])
    source.execute("select pg_advisory_lock(7)")
    monkeypatch.setenv("WRONG", f"postgresql://reader:{PASSWORD}@/plant?host=/nowhere/at/all")
    others = {
        "hangs": ("HISTORIAN", "select time, tag, gate(400, value) from history where time > :since"),
        "writes": ("HISTORIAN", "select time, tag, nextval('history_n_seq') from history where time > :since"),
        "gone": ("WRONG", QUERY),
        "not_set": ("NO_SUCH_VARIABLE", QUERY),
    }
    sections = (f'[source.{n}]\nurl_variable = "{v}"\nquery = "{q}"\ntimeout_s = 2\n' for n, (v, q) in others.items())
    declare(more="".join(sections))
    outcome = cli("pull", code=2)
    assert_stored(db, FLOWS[:48])
    status = cli("status", code=1).out
    for words in ("did not finish in 2 s", "read-only transaction", "in WRONG failed", "NO_SUCH_VARIABLE is not set"):
        assert words in outcome.err and words in status
    everything = (
        f"{outcome}{status}{all_views(db, but=())}{select(db, 'select source::text from store.source').source.tolist()}"
    )
    assert not any(secret in everything for secret in ("s3cret", "nowhere"))


@pytest.mark.parametrize(
    ("query", "more", "message"),
    [
        ("delete from history where time > :since", "", "one SELECT that changes nothing"),
        (f"{QUERY}; commit", "", "one SELECT that changes nothing"),
        ("select * from history -- :since", "", "ask only for new rows"),
        (QUERY, f'[source.b]\nquery = "{QUERY}"\nurl_variable = "postgresql://a:s3cret@b"', "name of an environment"),
    ],
)
def test_a_mistake_in_a_source_is_named(declare, query, more, message):
    error = declare(query, more, code=2).err
    assert message in error and "s3cret" not in error
