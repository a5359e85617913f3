import json
import subprocess
import sys
from importlib.resources import files

import pytest

from tests.support import load, select, town, with_burst

HOSTILE = ["=1+1", "x'); drop table readings;--", "@SUM(A1)", '100% "b":c']


def one_sentence(outcome, *words):
    assert outcome.out == ""
    assert outcome.err.count("\n") == 1 and outcome.err.endswith(".\n"), outcome.err
    assert all(word in outcome.err for word in words), outcome.err


@pytest.fixture
def export(tmp_path):
    flows = with_burst(town(5), "A", 4 * 168 + 30, 1000, 6.0)
    flows.add_suffix(" (L/s)").to_csv(path := tmp_path / "flows.csv")
    return path


def test_three_commands_give_an_alarm_and_the_starting_queries_answer(db, cli, export):
    cli("ingest", export, "--site", "town")
    cli("replay", "--site", "town")
    (alarm,) = cli("sql", "select * from alarms order by raised_at").rows
    assert (alarm["district"], alarm["onset_at"], alarm["ended_at"]) == ("A", "2024-01-30 06:00:00+00:00", "")

    answers = {path.name: cli("sql", path.read_text()).rows for path in (files("burstwatch.sql") / "queries").iterdir()}
    assert float(answers["open_alarms.sql"][0]["m3_a_day"]) == pytest.approx(6 * 86.4, rel=0.05)
    months = answers["water_lost_by_month.sql"]
    assert [float(month["best_m3"]) for month in months] == pytest.approx([42 * 6 * 3.6, 96 * 6 * 3.6], rel=0.05)
    assert float(answers["night_flow_trend.sql"][0]["rise_lps_a_week"]) > 0.5

    cli("alarm", "confirm", alarm["id"], "--note", "found it")
    (event,) = cli("sql", "select * from burst_events").rows
    assert (event["alarm_id"], event["started_at"]) == (alarm["id"], alarm["onset_at"])
    assert "0 models, scored 0" in cli("train").out + cli("score").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ingest", "nowhere.csv", "--site", "town"], ["no file nowhere.csv"]),
        (["ingest", "EXPORT", "--site", "town", "--tz", "Rome"], ["no time zone 'Rome'", "Europe/Rome"]),
        (["ingest", "EXPORT", "--site", " "], ["will not do as a name"]),
        (["replay", "--site", "twon"], ["no site 'twon'", "town"]),
        (["replay", "--site", "town"], ["too little history, 7.0 days", "14"]),
        (["train", "--site", "town"], ["too little history"]),
        (["score"], ["too little history"]),
        (["replay", "--site", "town", "--methods", "magic"], ["no method 'magic'", "epr"]),
        (["replay", "--site", "town", "--from", "yesterday"], ["--from 'yesterday' is not a time"]),
        (["alarm", "confirm", "99999999999"], ["no alarm 99999999999"]),
        (["sql", "select * from alarm"], ['"alarm" does not exist']),
        (["db", "stop"], ["BURSTWATCH_DB"]),
    ],
)
def test_a_mistake_gets_one_sentence(db, cli, tmp_path, export, arguments, words):
    load(db, tmp_path, town(1))
    one_sentence(cli(*(export if word == "EXPORT" else word for word in arguments), code=2), *words)


@pytest.mark.parametrize("url", ["postgresql://me:hunter2@/x?host=FOLDER", "mysql://me:hunter2@nowhere/x"])
def test_a_database_that_cannot_be_reached_gets_one_sentence_without_its_password(cli, monkeypatch, tmp_path, url):
    monkeypatch.setenv("BURSTWATCH_DB", url.replace("FOLDER", str(tmp_path)))
    one_sentence(outcome := cli("sql", "select 1", code=2), "BURSTWATCH_DB")
    assert "hunter2" not in outcome.err


@pytest.mark.parametrize(
    "query",
    [
        "delete from store.reading",
        "select 1; commit; delete from store.reading",
        "commit; set transaction read write; delete from store.reading",
        "with gone as (delete from store.reading returning 1) select * from gone",
        "select * into stolen from readings",
        "select set_config('transaction_read_only', 'off', true)",
        "select setval(pg_get_serial_sequence('store.site', 'id'), 99)",
        "do $$ begin delete from store.reading; commit; end $$",
        "drop view readings",
    ],
)
def test_sql_cannot_write(db, cli, tmp_path, query):
    load(db, tmp_path, town(1))
    one_sentence(cli("sql", query, code=2), "only reads")
    assert select(db, "select count(*) n from readings").n[0] == 168


def test_sql_takes_percent_signs_colons_and_a_closing_semicolon(db, cli):
    assert cli("sql", "select 'a%s:b' like 'a%' as \"%\", array['x'] l, null::int n;").out == "%,l,n\ntrue,{x},\n"


def test_names_stay_text_and_numbers_stay_numbers(db, cli, tmp_path):
    flows = town(3, [5.0] * len(HOSTILE)).set_axis(HOSTILE, axis=1) - 4
    flows.add_suffix(" (L/s)").to_csv(path := tmp_path / "flows.csv")
    cli("ingest", path, "--site", HOSTILE[1])
    cli("replay", "--site", HOSTILE[1])

    assert set(select(db, "select district from scores").district) == set(HOSTILE)
    written = {"'=1+1", HOSTILE[1], "'@SUM(A1)", HOSTILE[3]}
    rows = cli("sql", 'select sensor, min(value) as "=low" from readings group by 1').rows
    assert {row["sensor"] for row in rows} == written and all(float(row["'=low"]) < 0 for row in rows)
    assert {row["name"] for row in cli("preview", path).rows} == written
    assert [series["name"] for series in json.loads(cli("preview", path, "--json").out)["series"]] == HOSTILE


def test_the_embedded_database_starts_and_stops_by_command(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("BURSTWATCH_HOME", str(tmp_path))
    try:
        assert cli("db", "start").out == cli("db", "url").out
        assert "schema" in cli("db", "upgrade").out
    finally:
        assert "stopped" in cli("db", "stop").out
    assert cli("db", "stop").out == "The database was not running.\n"


def test_help_loads_no_science():
    code = "import sys, burstwatch.cli; print({'numpy', 'pandas', 'sqlalchemy', 'prefect'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("group", [[], ["db"], ["alarm"]])
def test_help_gives_each_command_a_whole_sentence_in_80_columns(cli, monkeypatch, group):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(*group, "--help").out.partition("Commands:\n")[2].splitlines()
    assert lines and [line for line in lines if line.endswith("...")] == []
