"""The cause, the advice and the water at stake, on rows worked out by hand."""

from itertools import product

import pytest

from burstwatch.alarms.incident import Alarm
from burstwatch.causes import IGNORE, LEAKS, OTHER_CAUSES, SEND, WAIT
from burstwatch.store.advice import shown_advice
from tests.sql.rows import SITE, alarm, at, change, decide, dispatch, insert, nights, told
from tests.support import select

DRAW = {"likely_cause": "draw", "advice": IGNORE, "probability": 0.1}


@pytest.fixture(autouse=True)
def _site(db):
    select(db, SITE)


def advice(db):
    (row,) = select(db, "select likely_cause, advice, send_at, advice_reason from alarms").itertuples()
    assert row.advice_reason
    return row.likely_cause, row.advice, row.send_at


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, ("burst", SEND, at(10, 15))),
        ({"early_min": 60}, ("burst", SEND, at(10, 14))),
        ({"advised_at": at(11, 5), "stopped": at(12)}, ("burst", SEND, at(11, 5))),
        ({"advice": WAIT, "probability": 0.1}, ("burst", WAIT, None)),
        ({"advice": WAIT, "stopped": at(12)}, ("burst", IGNORE, None)),
        (DRAW, ("draw", IGNORE, None)),
        (DRAW | {"advice": WAIT}, ("draw", WAIT, None)),
        (DRAW | {"advice": SEND}, ("draw", SEND, at(10, 15))),
        (DRAW | {"verdict": "confirmed", "judged_at": at(11)}, ("burst", SEND, at(11))),
        (DRAW | {"verdict": "confirmed", "stopped": at(12)}, ("burst", IGNORE, None)),
        ({"verdict": "dismissed", "judged_at": at(11)}, ("burst", IGNORE, None)),
        ({"withdrawn": True, "retraction": "Corrected.", "stopped": at(12)}, ("burst", IGNORE, None)),
    ],
)
def test_what_an_alarm_shows(db, columns, expected):
    alarm(db, **columns)
    assert advice(db) == expected


def test_a_fall_in_pressure_that_came_first_means_send(db):
    alarm(db, **DRAW)
    insert(db, "alarm_finding", alarm_id=1, time=at(10, 13), method="pressure", kind="burst", text="Down.")
    decide(db)
    assert advice(db) == ("draw", SEND, at(10, 13))


def test_a_dispatch_means_send_unless_works_explain_the_alarm(db):
    alarm(db, **DRAW)
    dispatch(db, 1, at(10, 18))
    assert advice(db) == ("draw", SEND, at(10, 18))
    nights(db, {}, scored_until=at(10, 20))
    insert(db, "works", id=1, site_id=1, starts_at=at(10, 12), ends_at=at(11))
    insert(db, "works_period", works_id=1, since=at(10, 12), until=at(11))
    assert advice(db) == ("draw", IGNORE, None)


def test_a_leak_that_the_tracker_or_a_neighbours_flow_shows_is_not_ignored(db):
    alarm(db, **DRAW)
    alarm(db, 2, district_id=2, part_of=1, advised_at=at(11))
    decide(db)
    assert advice(db) == ("burst", SEND, at(11))
    select(db, "delete from store.alarm")
    alarm(db, stopped=at(11), **DRAW | {"advice": IGNORE})
    times = dict.fromkeys(("raised_at", "reviewed_at", "onset_at"), at(10))
    numbers = dict.fromkeys(("probability", "flow_lps", "margin_lps", "growth_lps_a_day", "evidence"), 1)
    insert(db, "leak", site_id=1, number=1, alarm_id=1, sudden=False, pipe="p", run_id=1000, **times, **numbers)
    decide(db)
    assert advice(db) == ("growing leak", WAIT, None)


def test_a_notebook_gets_the_views_advice_and_reason(db):
    cases = list(product((*LEAKS, *OTHER_CAUSES), (SEND, WAIT, IGNORE), (0.19, 0.2, None), (None, at(12))))
    expected = []
    for number, (cause, advised, probability, stopped) in enumerate(cases):
        found = {"likely_cause": cause, "advice": advised, "probability": probability}
        alarm(db, number, stopped=stopped, **found)
        unstored = Alarm(
            raised=2, onset=1, ended=stopped and 3, flow_lps=4, margin_lps=1, methods=[], reason="", **found
        )
        expected.append(shown_advice(unstored))
    shown = select(db, "select advice, advice_reason from alarms order by id")
    assert list(shown.itertuples(index=False, name=None)) == expected


@pytest.mark.parametrize("cause", OTHER_CAUSES)
def test_a_rise_that_ends_as_no_leak_loses_nothing_unless_it_is_confirmed(db, cause):
    def lost_m3():
        daily = select(db, "select coalesce(sum(best_m3), 0) from lost_volume_daily").iat[0, 0]
        assert select(db, "select lost_m3 from alarms").iat[0, 0] == daily
        return daily

    alarm(db, likely_cause=cause, advice=WAIT, probability=0.5)
    for hour in range(12, 22):
        insert(db, "loss", alarm_id=1, time=at(10, hour), flow_lps=4, sigma_lps=1)
    assert lost_m3() == 144
    assert select(db, "select max(burst_m3_a_day) from leakage_league").iat[0, 0] == pytest.approx(345.6)
    change(db, "alarm", probability=0.1, advice=IGNORE)
    assert select(db, "select max(burst_m3_a_day) from leakage_league").iat[0, 0] == 0
    change(db, "alarm", stopped_at=at(10, 22), ended_at=at(11))
    assert lost_m3() == 0
    change(db, "alarm", verdict="confirmed")
    assert lost_m3() == 144 and list(select(db, "select lost_m3 from burst_events").lost_m3) == [144]


def test_the_queue_is_by_the_water_at_stake_times_the_probability(db):
    alarm(db, 1, flow_lps=30, **DRAW)
    alarm(db, 2, flow_lps=5, probability=0.9)
    alarm(db, 3, flow_lps=5, probability=None)
    alarm(db, 4, flow_lps=0, at_least=True)
    alarm(db, 5, flow_lps=50, probability=0.3, verdict="confirmed")
    for number, hours in ((6, 1), (7, 5)):
        alarm(db, number, flow_lps=10 / number, probability=0.5, stopped=at(12))
        for hour in range(hours):
            insert(db, "loss", alarm_id=number, time=at(11, hour), flow_lps=10, sigma_lps=1)
    queue = select(db, "select id, stage, at_stake_m3 from alarm_queue order by position")
    assert list(queue.id) == [4, 2, 3, 1, 5, 7, 6]
    assert list(queue.at_stake_m3) == pytest.approx([1382.4, 388.8, 345.6, 259.2, 4320, 90, 18])


RAISED, SENT = "Burst in A, town: 4.0 L/s (alarm 1)", "Now needs a crew in A, town: 4.0 L/s (alarm 1)"


def test_those_told_to_wait_are_told_once_to_send(db, cli, hook):
    alarm(db, advice=WAIT, mean_lps=20)  # It is moderate, and this address takes minor alarms too.
    assert told(db) == told(db) == [RAISED]
    for advised in (SEND, WAIT, SEND):
        change(db, "alarm", advice=advised, advised_at=at(11))
        assert told(db) == [RAISED, SENT]
    cli("notify")
    assert hook.titles == [RAISED, SENT]
    assert [message["message"].split(". ")[:2] for message in hook.messages] == [
        [f"Advice: {advised}", "Likely cause: burst"] for advised in (WAIT, SEND)
    ]


def test_a_growth_and_the_advice_to_send_are_one_message(db):
    alarm(db, advice=WAIT)
    told(db)
    change(db, "alarm", advice=SEND, flow_lps=25)
    assert told(db) == told(db) == [RAISED, "Now major in A, town: 25.0 L/s (alarm 1)"]


@pytest.mark.parametrize("how", ["older release", "replay", "unfinished replay", "dispatch", "confirmed", "ended"])
def test_the_advice_to_send_is_no_news(db, how):
    alarm(db, advice=WAIT)
    told(db)
    change(db, "alarm", advice=SEND, advised_at=at(11))
    if how == "older release":
        change(db, "notification", advice=None)
    elif how == "unfinished replay":
        change(db, "district", replayed_until=at(12), scored_until=at(12))
    elif how == "dispatch":
        dispatch(db, 1, at(11))
    elif how == "confirmed":
        change(db, "alarm", verdict="confirmed")
    elif how == "ended":
        change(db, "alarm", ended_at=at(12))
    told(db, is_replay=how == "replay")
    assert [title for title in told(db) if not title.startswith("Send a crew to pipe")] == [RAISED]
