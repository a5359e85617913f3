import logging
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pytest

from burstwatch.jobs.operate import notify
from burstwatch.jobs.operate.recipients import recipients
from burstwatch.jobs.watch import scoring
from tests.locate.grid import make_site, readings
from tests.mailserver import MailServer
from tests.support import load, select, town, with_burst
from tests.webhook import SECRET, Webhook

ONSET = 3 * 168 + 30


@pytest.fixture
def flows():
    return with_burst(town(4), "A", ONSET, 48, 6.0)


def test_an_alarm_is_sent_once_on_the_sites_clock(db, cli, hook, tmp_path, flows):
    load(db, tmp_path, flows, site="<b>Città", timezone="Europe/Rome")
    cli("score", "--until", flows.index[ONSET + 12].isoformat())
    for command in (["score"], ["replay", "--site", "<b>Città"], ["score"], ["notify"]):
        cli(*command)

    (message, stale), (alarm,) = hook.messages, select(db, "select * from alarms").itertuples()
    assert stale["title"] == "Unwatched in <b>Città: A"  # the readings are of 2024
    assert message["title"].startswith("Burst in A, <b>Città: ") and f"(alarm {alarm.id})" in message["title"]
    assert "began at about 2024-01-23 07:00 CET" in message["message"]
    sent = select(db, "select kind, alarm_id, status, attempts from notifications where alarm_id is not null")
    assert sent.to_numpy().tolist() == [["alarm", alarm.id, "delivered", 1]]


def test_a_dispatch_is_sent_after_its_alarm(db, cli, hook, tmp_path):
    make_site(cli, tmp_path, readings(ONSET + 30, 3600, [("n24", 6.0, ONSET, ONSET + 30)]))
    cli("score")
    cli("score")

    alarms, dispatches = select(db, "select id from alarms"), select(db, "select pipe from dispatches order by time")
    assert len(dispatches) and len(hook.titles) == len(alarms) + len(dispatches)
    assert hook.titles[0].startswith("Burst in ")
    assert [title.split()[5] for title in hook.titles[len(alarms) :]] == list(dispatches["pipe"])


def test_a_replay_sends_nothing_even_if_score_has_to_finish_it(db, cli, hook, tmp_path, flows, monkeypatch):
    for site in ("whole", "killed"):
        load(db, tmp_path, flows, site=site)
    cli("replay", "--site", "whole")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scoring, "watch_all", _killed)
        scoring.replay(db, "killed")
    cli("score")
    assert len(select(db, "select 1 from alarms")) == 2
    assert set(select(db, "select kind from notifications").kind) == {"interrupted", "unwatched"}

    load(db, tmp_path, with_burst(town(5), "A", 4 * 168 + 100, 48, 9.0).iloc[4 * 168 :], site="killed")
    cli("score")
    assert sum(title.startswith("Burst") for title in hook.titles) == 1


@pytest.mark.parametrize("rerun", [["score"], ["replay", "--site", "town"]])
def test_a_job_killed_after_raising_an_alarm_leaves_it_to_the_next(db, cli, hook, tmp_path, flows, monkeypatch, rerun):
    load(db, tmp_path, flows)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scoring, "watch_site", _killed)
        scoring.score(db, "town")
    assert select(db, "select 1 from notifications").empty
    cli(*rerun)
    cli("notify")
    assert len(hook.messages) == 1


def test_an_address_that_fails_is_tried_again_alone_and_never_named(
    db, cli, hook, tmp_path, flows, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    load(db, tmp_path, flows)
    with Webhook() as sick:
        sick.status = 503
        monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{sick.url} {hook.url}")
        said = [cli("score"), cli("score"), cli("notify", code=2), cli("status", code=1)]
        waiting = select(db, "select * from notifications")
        assert (waiting.status[0], waiting.attempts[0]) == ("waiting", 2)  # the second `score` came too soon
        assert waiting.error[0] == "address 1 (JSON) answered 503" and waiting.error[0] in said[-1].out

        sick.status = 200
        select(db, "update store.delivery set due_at = now()")
        said.append(cli("score"))

    assert len(hook.messages) == 1 and sick.messages == hook.messages
    assert select(db, "select status from notifications").status[0] == "delivered"
    said.append(cli("notify", "--test", code=2))
    assert "address 1 (JSON) could not be reached" in said[-1].err and hook.titles[-1] == "Burstwatch test"
    stored = select(db, "select (n, d)::text as n from store.notification n, store.delivery d").n
    assert SECRET not in f"{said} {caplog.text} {list(stored)}"


def test_a_bad_address_is_refused_unquoted_and_a_backlog_can_be_discarded(db, cli, tmp_path, flows, monkeypatch):
    load(db, tmp_path, flows)
    cli("score")
    assert "nobody to notify" in cli("notify", code=2).err
    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"nonsense://{SECRET}")
    refusal = cli("notify", code=2).err
    assert "Address 1 of BURSTWATCH_NOTIFY" in refusal and SECRET not in refusal
    assert "discarded: 1" in cli("notify", "--discard").out


@pytest.fixture
def three_alarms(db, cli, tmp_path):
    """Each call scores up to one more alarm."""
    flows, onsets = town(5), [ONSET, ONSET + 100, ONSET + 200]
    for onset in onsets:
        flows = with_burst(flows, "A", onset, 30, 6.0)
    load(db, tmp_path, flows)
    return lambda: cli("score", "--until", flows.index[onsets.pop(0) + 20].isoformat())


@pytest.mark.parametrize("to", ["to=ann@x.org,dead@x.org,bo@x.org", "to=dead@x.org,ann@x.org&cc=bo@x.org"])
def test_with_one_dead_mailbox_of_three_the_others_get_each_alarm_once_in_order(db, cli, three_alarms, monkeypatch, to):
    with MailServer(dead={"dead@x.org"}) as mail:
        monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{mail.url}&{to}")
        for _ in range(3):
            three_alarms()
        cli("notify", code=2)
        titles = list(select(db, "select title from notifications order by id").title)
        assert len(titles) == 3 and mail.subjects == {"ann@x.org": titles, "bo@x.org": titles}
        said = cli("status", code=1).out
        assert "not delivered: 3, " in said and "dead@x.org" in said and "ann@" not in said

        monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{mail.url}&{to.replace('dead', 'cy')}")  # the address is corrected
        cli("notify")
    assert mail.subjects == dict.fromkeys(["ann@x.org", "bo@x.org", "cy@x.org"], titles)
    assert set(select(db, "select status from deliveries union select status from notifications").status) == {
        "delivered"
    }


def test_a_recipient_is_tried_ever_less_often_then_given_up_and_can_be_retried(
    db, cli, hook, three_alarms, monkeypatch
):
    monkeypatch.setattr(notify, "MOST_ATTEMPTS", 9)
    hook.status, waits = 503, []
    three_alarms()
    three_alarms()
    for _ in range(8):
        waits.append(select(db, "select extract(epoch from max(due_at) - now())::float s from store.delivery").s[0])
        cli("notify", code=2)
    assert waits[1:] == pytest.approx([20, 40, 80, 160, 320, 640, 900], abs=9)
    assert list(select(db, "select status from notifications order by id").status) == ["failed", "waiting"]
    assert "Given up: 1" in cli("status", code=1).out

    hook.status = 200
    assert "sent: 1" in cli("notify").out and "sent: 1" in cli("notify", "--retry").out
    assert len(set(hook.titles)) == len(hook.titles) == 2 and "Notifications" not in cli("status", code=1).out


def test_a_message_that_is_itself_refused_soon_makes_way(db, cli, hook, three_alarms):
    hook.status = 400
    three_alarms()
    cli("notify", code=2)
    cli("notify", code=2)
    hook.status = 200
    three_alarms()
    assert list(select(db, "select status from notifications order by id").status) == ["failed", "delivered"]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_counts_as_delivered_only_if_the_message_went_with_it(hook, monkeypatch, status):
    with Webhook() as moved:
        moved.status, moved.location = status, f"http://127.0.0.1:{hook.server_port}/"
        monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{moved.url} {moved.url}?redirect=yes")
        wary, trusting = recipients()
        failure = wary.send("Burst", "in A")
        assert hook.titles == ["Burst"] * (status > 303)
        assert failure is None if hook.titles else f"answered {status}" in failure.text
        assert trusting.send("Burst", "in A") is None


def test_each_channel_of_one_address_is_a_recipient(hook, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"ntfy://127.0.0.1:{hook.server_port}/north/south?mode=private")
    for recipient in recipients():
        assert recipient.send(recipient.name, "in A") is None
    assert sorted(message["topic"] for message in hook.messages) == ["north", "south"]
    assert hook.titles == ["address 1 (ntfy, recipient 1)", "address 1 (ntfy, recipient 2)"]


@pytest.mark.parametrize(
    ("header", "wait_s"), [("1200", 1200), (timedelta(hours=1), 3600), ("9" * 400, 86400), ("soon", 10), ("-5", 10)]
)
def test_a_service_that_asks_for_a_pause_gets_it(db, cli, hook, three_alarms, header, wait_s):
    is_date = isinstance(header, timedelta)
    hook.status, hook.retry_after = 429, format_datetime(datetime.now(UTC) + header, True) if is_date else header
    three_alarms()
    due_s = select(db, "select extract(epoch from due_at - now())::float s from store.delivery").s[0]
    assert wait_s - (100 if is_date else 9) < due_s <= wait_s

    hook.status = 200
    if wait_s > 10:
        assert "answered 429, and asked for a pause" in cli("notify", code=2).err and hook.requests == 1
    assert "sent: 1" in cli("notify", "--retry").out


def growing(sound):
    """Against a mean of 17.7 L/s, a leak is moderate from 2.7 L/s and major from 8.8."""
    return sound.add(np.interp(np.arange(len(sound)) - ONSET, [-1, 0, 24, 96, 200], [0, 1.8, 1.8, 5, 14]), axis=0)


def test_an_address_is_told_when_an_alarm_grows_to_its_severity(db, cli, hook, tmp_path, monkeypatch):
    load(db, tmp_path, flows := growing(town(5)))
    with Webhook() as moderate, Webhook() as major:
        addresses = f"{hook.url} {moderate.url}?severity=moderate {major.url}?severity=major"
        monkeypatch.setenv("BURSTWATCH_NOTIFY", addresses)
        for hour in (24, 110, 112, 260, 262):
            cli("score", "--until", flows.index[ONSET + hour].isoformat())
    first = select(db, "select min(id) as id from alarms").id[0]
    of_first = [[title for title in one.titles if f"(alarm {first})" in title] for one in (hook, moderate, major)]
    told = [[title.partition(" in ")[0] for title in titles] for titles in of_first]
    assert told == [["Burst", "Now major"], ["Now moderate", "Now major"], ["Now major"]]
    assert "It began " in moderate.messages[0]["message"] and "/alarms/" in moderate.messages[0]["message"]


def test_an_address_that_heard_only_of_the_growth_hears_of_the_withdrawal(db, cli, hook, tmp_path, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{hook.url}?severity=moderate")
    load(db, tmp_path, growing(sound := town(5)))
    for hour in (24, 110):
        cli("score", "--until", sound.index[ONSET + hour].isoformat())
    load(db, tmp_path, sound)
    cli("score", "--until", sound.index[ONSET + 112].isoformat())
    assert [title.split()[0] for title in hook.titles] == ["Now", "Withdrawn:"]


def _killed(*_):
    raise KeyboardInterrupt
