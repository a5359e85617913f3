import json

import pandas as pd
import pytest

from tests.support import HOUR, export, load, select, town


@pytest.fixture
def flows():
    return town(3, (20.0, 9.0), start=pd.Timestamp.now("UTC").floor("h") - 3 * 168 * HOUR)


def problems(cli, *options):
    return json.loads(cli("status", "--json", *options, code=1).out)["problems"]


def test_all_is_well_only_while_the_hourly_job_runs_on_fresh_readings(db, cli, inbox, tmp_path, flows):
    assert "No district is watched" in problems(cli)[0]
    load(db, tmp_path, flows.assign(B=flows.B.iloc[:-4]))
    assert all("has never run" in problem for problem in problems(cli))
    cli("score")
    export(inbox / "town/just come.csv", flows)

    said = cli("status").out
    assert said.startswith("All is well.") and "B (silent)" in said and "score    succeeded   Site town: fit" in said
    (stale,) = problems(cli, "--stale-hours", 3)
    assert stale == f"Site town: stale readings in B (since {flows.index[-4]:%Y-%m-%d %H:%M} UTC)."
    select(db, "update store.job_run set finished_at = finished_at - interval '3 hours' where site = 'town'")
    (late,) = problems(cli)
    assert "Site town: the hourly job has not run since" in late
    load(db, tmp_path, flows.iloc[-48:], site="new")
    cli("score")
    (young,) = problems(cli)
    assert young.startswith("Site new: unwatched, A, B. Too little history")


def test_a_failed_or_killed_job_is_a_problem_until_a_later_one_succeeds(db, cli, inbox, tmp_path, flows):
    load(db, tmp_path, flows)
    cli("score")
    select(db, "insert into store.job_run (job, site, failed, detail) values ('train', 'town', true, 'No luck')")
    select(db, "insert into store.job_run (job, site) values ('score', 'town')")
    killed, failed = problems(cli)
    assert killed.endswith("was interrupted.") and failed.endswith("failed: No luck.")
    cli("score")
    cli("status")
