"""The fast path and severity, through the database."""

import pandas as pd
import pytest

from burstwatch.jobs.watch import plans
from burstwatch.jobs.watch.scoring import replay, score
from tests.jobs.test_watch import assert_same, rows
from tests.support import HOUR, MONDAY, load, select, town, with_burst
from tests.webhook import Webhook

WEEK = 168
ONSET = 3 * WEEK + 30.25


def test_a_major_burst_is_sent_within_its_hour_once_and_a_replay_gives_the_same_rows(db, cli, hook, tmp_path):
    flows = with_burst(town(4, step="15min"), "A", ONSET, 2.5, 40.0).iloc[: int(4 * (ONSET + 8.75))]
    first = int(4 * ONSET)
    load(db, tmp_path, flows.iloc[:first])
    score(db, "town", flows.index[first])
    for place in (*range(first, first + 5), len(flows) - 1):
        load(db, tmp_path, flows.iloc[first : place + 1])
        cli("score", "--until", (flows.index[place] + HOUR / 4).isoformat())
        (alarm,) = select(db, "select * from alarms").itertuples()
        assert (alarm.id, alarm.raised_at, alarm.severity) == (1, MONDAY + (ONSET + 0.25) * HOUR, "major")
        assert len(hook.titles) == 1
        assert select(db, "select state from districts").state[0] == ("clear" if alarm.ended_at else "alarm")
    assert alarm.lost_m3 == pytest.approx(3.6 * 40 * 2.5, rel=0.1)

    load(db, tmp_path, flows, site="replayed")
    replay(db, "replayed")
    assert_same(rows(db), rows(db, "replayed"))


def test_an_address_gets_only_its_severities_and_hears_of_a_burst_that_grows(db, cli, hook, tmp_path, monkeypatch):
    flows = with_burst(with_burst(town(6, (20.0, 20.0)), "A", 4 * WEEK - 48, 999, 2.0), "B", 4 * WEEK, 2 * WEEK, 8.0)
    flows.iloc[4 * WEEK + 24 :, 1] += pd.Series(range(2 * WEEK - 24)).to_numpy() / 40
    load(db, tmp_path, flows)
    with Webhook() as pager:
        monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{hook.url} {pager.url}?severity=major")
        cli("score", "--until", flows.index[4 * WEEK + 20].isoformat())
        assert select(db, "select severity from open_alarms order by district").severity.tolist() == [
            "minor",
            "moderate",
        ]
        assert len(hook.titles) == 2 and pager.titles == []
        for hour in (-20, -1):
            cli("score", "--until", flows.index[hour].isoformat())
        assert [title[:14] for title in pager.titles] == ["Now major in B"] and hook.titles[2:] == pager.titles
    assert set(select(db, "select status from notifications").status) == {"delivered"}

    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{hook.url}?severity=high")
    assert "minor, moderate or major" in cli("notify", code=2).err


def test_a_replay_on_two_cores_gives_the_rows_of_one(db, tmp_path, monkeypatch):
    flows, used = with_burst(town(5, (20.0, 9.0, 5.0)), "B", 4 * WEEK, 48, 3.0), []
    for site in ("town", "parallel"):
        load(db, tmp_path, flows, site=site)
    replay(db, "town")
    on_cores = plans.on_cores
    monkeypatch.setattr(plans, "WORTH_A_CORE_H", 1)
    monkeypatch.setattr(plans, "cores", lambda: 2)
    monkeypatch.setattr(plans, "on_cores", lambda count, *rest: used.append(count) or on_cores(count, *rest))
    replay(db, "parallel")
    assert used == [2]
    assert_same(rows(db), rows(db, "parallel"))
