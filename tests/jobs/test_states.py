"""A district is never clear while a burst would not be seen, and people are told when that changes."""

import numpy as np
import pandas as pd
import pytest

from burstwatch.jobs.watch import scoring
from burstwatch.jobs.watch.scoring import replay, score
from tests.support import HOUR, MONDAY, load, select, town, with_burst

WEEK = 168


def at(hour):
    return (MONDAY + hour * HOUR).to_pydatetime()


def state(db, district="A"):
    return select(db, f"select * from districts where district = '{district}'").iloc[0]


def history(db, district="A"):
    rows = select(db, f"select since, state from district_states where district = '{district}' order by since")
    changes = rows[rows.state != rows.state.shift()]
    return [((since - MONDAY) // HOUR, name) for since, name in changes.to_numpy()]


def test_a_district_is_unwatched_until_it_has_history_and_is_scored(db, cli, tmp_path):
    flows = town(4)
    load(db, tmp_path, flows.iloc[:WEEK])
    assert (state(db).state, state(db).state_reason) == ("unwatched", "It has not been scored yet.")
    cli("score", "--until", at(WEEK).isoformat(), code=2)
    assert state(db).state == "unwatched" and "Too little history" in state(db).state_reason
    load(db, tmp_path, flows.iloc[: 3 * WEEK])
    score(db, "town", at(3 * WEEK))
    found = state(db)
    assert (
        found.state == "clear" and f"{found.limit_lps:.2g} L/s" in found.state_reason and found.state_at == at(3 * WEEK)
    )
    assert found.watched_share == pytest.approx(1 / 3, abs=0.01)

    load(db, tmp_path, flows)
    assert "behind" in state(db).state_reason
    score(db, "town", at(4 * WEEK))
    assert state(db).state == "clear"
    select(db, "update store.job_run set finished_at = finished_at - interval '4 hours'")
    assert state(db).state == "unwatched" and "behind" in state(db).state_reason


@pytest.mark.parametrize(("value", "why"), [(np.nan, "silent since"), (0.0, "frozen"), (17.5, "frozen")])
def test_a_silent_or_frozen_meter_is_told_once_and_so_is_its_return(db, cli, hook, tmp_path, value, why):
    flows, start, end = town(5, (20.0, 9.0)), 3 * WEEK + 10, 4 * WEEK
    flows.iloc[start:end, 0] = value
    for hour in (start, start + 12, start + 60, end + 24, end + 48):
        load(db, tmp_path, flows.iloc[:hour])
        cli("score", "--until", at(hour).isoformat())
        assert state(db).state == ("unwatched" if start < hour < end else "clear") and state(db, "B").state == "clear"
        if hour == start + 60:
            assert "Meter A has been " + why in state(db).state_reason
            assert f"unwatched, A. {state(db).state_reason}" in cli("status", code=1).out
    assert hook.titles == ["Unwatched in town: A", "Watched again in town: A"] and why in hook.messages[0]["message"]
    (_, young), (trained, _), (lost, blind), (back, _) = history(db)
    assert (
        (young, blind, trained) == ("unwatched", "unwatched", 2 * WEEK + 1) and lost <= start + 4 and back <= end + 12
    )

    live = select(db, "select * from district_states order by 2, 3")
    replay(db, "town")
    pd.testing.assert_frame_equal(select(db, "select * from district_states order by 2, 3"), live)
    assert len(select(db, "select 1 from notifications")) == 2


def test_the_history_has_each_alarm(db, tmp_path):
    load(db, tmp_path, with_burst(town(4), "A", 3 * WEEK, 48, 6.0))
    replay(db, "town")
    (alarm,) = select(db, "select * from alarms").itertuples()
    hours = [(time - MONDAY) // HOUR for time in (alarm.raised_at, alarm.ended_at)]
    assert history(db)[2:] == list(zip(hours, ["alarm", "clear"], strict=True))


def test_when_the_default_fails_the_district_is_unwatched_and_the_job_says_so(db, cli, tmp_path):
    load(db, tmp_path, town(5))
    score(db, "town", at(4 * WEEK + 10))
    select(db, "update store.model set parameters = '{\"since\": \"never\"}' where method = 'combined'")
    assert "TypeError" in cli("score", "--until", at(4 * WEEK + 50).isoformat(), code=2).err
    assert state(db).state == "unwatched" and "Scoring failed: TypeError" in state(db).state_reason


def test_a_killed_replay_and_a_refused_file_are_each_told_once(db, cli, hook, inbox, tmp_path, monkeypatch):
    load(db, tmp_path, town(4))
    replay(db, "town")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scoring, "watch_all", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        replay(db, "town")
    (inbox / "town/junk.csv").write_text("no,readings\nat,all\n")
    cli("inbox")
    assert state(db).state == "unwatched" and "replay" in state(db).state_reason
    said = cli("status", code=1).out
    assert "replay of" in said and "junk.csv" in said
    cli("report", "--site", "town", "--out", page := tmp_path / "town.html")
    assert "A replay was killed" in page.read_text() and "The file junk.csv was refused" in page.read_text()

    for _ in range(2):
        cli("inbox")
        cli("score", "--until", at(4 * WEEK).isoformat())
    assert hook.titles == ["Refused: town/junk.csv", "Replay killed in town"] and state(db).state == "clear"
