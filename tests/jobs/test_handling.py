"""Taking alarms in hand, and recording what was found."""

from datetime import UTC, datetime

import psycopg
import pytest

from burstwatch.alarms.incident import in_words
from burstwatch.jobs.watch.scoring import replay, score
from burstwatch.series.clock import EPOCH
from burstwatch.store import hints, sites
from tests.desk.conftest import hamlet, hamlet_url  # noqa: F401
from tests.support import HOUR, MONDAY, load, select, town, with_burst

AGED = "update store.delivery set delivered_at = delivered_at - interval '{} minutes'"


def rows(db, query):
    return select(db, query).replace({float("nan"): None}).to_numpy().tolist()


@pytest.fixture
def east(hamlet):  # noqa: F811
    """The hamlet, and its alarm for which a crew was sent to pipe <b>ab."""
    return hamlet, int(select(hamlet, "select alarm_id from dispatches").iat[0, 0])


def test_the_queue_follows_what_people_do_and_the_history_only_grows(east, cli):
    db, alarm_id = east

    def stage():
        return rows(db, f"select stage, assignee from alarm_queue where id = {alarm_id}")

    assert rows(db, "select stage, severity from alarm_queue order by position") == [
        ["new", "major"],
        ["new", "moderate"],
        ["new", "minor"],
        ["ended", "moderate"],
    ]
    assert "to take back" in cli("alarm", "reopen", alarm_id, code=2).err
    cli("alarm", "acknowledge", alarm_id, "--by", "first")
    assert "first has alarm" in cli("alarm", "acknowledge", alarm_id, "--by", "second", code=2).err
    assert stage() == [["taken", "first"]]
    cli("alarm", "assign", alarm_id, "--to", "crew 2", "--by", "second")
    cli("alarm", "snooze", alarm_id, "--hours", 5, "--by", "second", "--note", "after the match")
    assert stage() == [["snoozed", "crew 2"]]
    select(db, f"update store.alarm set flow_lps = 25 where id = {alarm_id}")
    assert stage() == [["taken", "crew 2"]]
    cli("alarm", "dismiss", alarm_id, "--cause", "legitimate-use", "--by", "first")
    assert stage() == [] and rows(db, "select cause from alarms where cause is not null") == [["legitimate use"]]
    cli("alarm", "reopen", alarm_id, "--by", "first")
    assert stage() == [["new", None]]
    assert rows(db, "select who, what, note from alarm_history order by id") == [
        ["first", "acknowledged", None],
        ["second", "assigned", None],
        ["second", "snoozed", "after the match"],
        ["first", "dismissed", None],
        ["first", "reopened", None],
    ]
    for statement in ("delete from store.alarm_event", "update store.alarm_event set who = ''"):
        with pytest.raises(psycopg.Error, match="only ever added to"):
            select(db, statement)
    cli("delete", "site", "hamlet", "--yes")
    assert rows(db, "select * from store.alarm_event") == []


def test_many_verdicts_are_given_all_or_none(east, cli):
    db, _ = east
    ids = select(db, "select id from alarms").id
    assert "no alarm 99" in cli("alarm", "confirm", *ids, 99, code=2).err
    assert "one by one" in cli("alarm", "confirm", *ids, "--pipe", "bc", code=2).err
    assert "no cause" in cli("alarm", "dismiss", *ids, "--cause", "burst", code=2).err
    assert rows(db, "select * from alarm_history") == []
    cli("alarm", "confirm", *ids)
    assert rows(db, "select status, cause from alarms") == [["confirmed", "burst"]] * 4


def test_the_pipe_found_gives_a_label_an_error_a_repair_and_the_next_prior(east, cli):
    db, alarm_id = east

    def prior():
        with db.begin():
            return hints.logged_pipes(db, sites.load(db, "hamlet"), "repairs", EPOCH, datetime.now(UTC))

    for flags, words in (
        (("--pipe", "cdd"), "give cd"),
        (("--x", 1, "--y", 2), "No main is near"),
        (("--x", 1), "both"),
        (("--repaired", "2023-01-01"), "onset"),
        (("--found", "2024-01-22", "--repaired", "2024-01-21T12:00"), "before it is found"),
    ):
        assert words in cli("alarm", "confirm", alarm_id, *flags, code=2).err
    onset, raised = rows(db, f"select onset_at, raised_at from alarms where id = {alarm_id}")[0]
    cli("alarm", "confirm", alarm_id, "--x", 651712, "--y", 313700, "--found", (raised + 5 * HOUR).isoformat())
    assert prior() == ["cd"] and rows(db, "select * from repairs where pipe = 'cd'") == []
    cli("alarm", "confirm", alarm_id, "--repaired", (raised + 12 * HOUR).isoformat())
    assert prior() == ["cd"] and len(rows(db, "select * from repairs where pipe = 'cd'")) == 1
    # Half of <b>ab, all of bc and half of cd.
    assert rows(db, "select pipe, y, named_pipe, location_error_m from burst_events") == [["cd", 313700, "<b>ab", 500]]
    aware_h = (raised - onset) / HOUR
    assert rows(db, "select awareness_h, location_h, repair_h, run_h from response_times") == [
        [aware_h, 5, 7, aware_h + 12]
    ]
    logged = f"select site_id, 'repairs', 'k', raised_at, true, 'cd' from store.alarm where id = {alarm_id}"
    select(db, f"insert into store.log_entry (site_id, log, key, time, has_time, pipe) {logged}")
    assert prior() == ["cd"]
    cli("alarm", "reopen", alarm_id)
    assert rows(db, "select * from burst_events") == rows(db, "select * from repairs where id < 0") == []


def test_a_reopened_alarm_is_followed_as_if_it_had_never_been_dismissed(db, cli, tmp_path):
    flows, shown = with_burst(town(4), "A", 560, 200, 5.0), "select status, raised_at, flow_lps, lost_m3 from alarms"
    load(db, tmp_path, flows)
    replay(db, "town")
    expected = rows(db, shown)
    replay(db, "town", MONDAY + 500 * HOUR, MONDAY + 580 * HOUR)
    cli("alarm", "dismiss", alarm_id := select(db, "select id from alarms").id[0])
    score(db, "town", MONDAY + 640 * HOUR)
    assert rows(db, "select * from open_alarms") == []
    cli("alarm", "reopen", alarm_id)
    score(db, "town")
    assert rows(db, shown) == expected and expected[0][0] == "open"


def test_an_alarm_in_hand_outlives_a_replay_that_does_not_raise_it(east, cli):
    db, alarm_id = east
    cli("alarm", "acknowledge", alarm_id)
    replay(db, "hamlet", methods=["rapid"])
    assert rows(db, f"select status from alarms where id = {alarm_id}") == [["withdrawn"]]


def test_a_major_alarm_that_nobody_takes_is_sent_again_once(db, cli, hook, tmp_path):
    flows = town(3, (20.0,) * 4)
    for name, lps in zip("ABCD", (25.0, 25.0, 25.0, 5.0), strict=True):
        flows = with_burst(flows, name, 470 + 3 * (ord(name) - 65), 99, lps)
    load(db, tmp_path, flows)
    cli("score")
    ids = dict(rows(db, "select district, id from alarms"))
    cli("alarm", "acknowledge", ids["B"])
    cli("alarm", "snooze", ids["C"])
    for minutes, count in ((110, 0), (20, 1), (600, 1)):
        select(db, AGED.format(minutes))
        cli("score")
        assert len(reminders := [title for title in hook.titles if title.startswith("Nobody")]) == count
    assert f"(alarm {ids['A']})" in reminders[0]
    assert rows(db, "select alarm_id, who from alarm_history where what = 'reminded'") == [[ids["A"], "burstwatch"]]


def test_one_hour_is_not_hours():
    assert [in_words(hours) for hours in (1, 2, 72)] == ["1 hour", "2 hours", "3 days"]
