"""How far alarms can be taken back, and which new alarm is an old one."""

import pytest

from burstwatch.alarms.checkpoints import restorable_hour, successors, withdraw_after
from burstwatch.alarms.incident import Alarm


def flow_alarm(raised, onset, **more):
    return Alarm(
        raised=raised, onset=onset, flow_lps=5, margin_lps=1, methods=["combined"], reason="", district="A", **more
    )


def test_a_replay_goes_back_to_before_the_alarms_that_were_open():
    alarms = [flow_alarm(100, 95, ended=150), flow_alarm(200, 195, ended=260), flow_alarm(250, 245)]
    assert restorable_hour(alarms, 300, {}) == 199
    withdraw_after(alarms, 199, 400)
    assert [(alarm.withdrawn, alarm.ended) for alarm in alarms] == [(False, 150), (True, 260), (True, 400)]


@pytest.mark.parametrize(("hour", "restored"), [(700, 672), (660, 504), (520, 504), (503, 336), (300, 99)])
def test_going_back_stops_at_a_checkpoint_that_every_open_alarm_has(hour, restored):
    old, young = flow_alarm(100, 95), flow_alarm(600, 590)
    old.id, young.id = 1, 2
    assert restorable_hour([old, young], hour, {1: [336, 504, 640, 672], 2: [672]}) == restored


def test_an_alarm_that_is_raised_days_later_than_before_is_the_same_if_both_ran_at_once():
    former, other, later = flow_alarm(300, 100), flow_alarm(50, 45, ended=60), flow_alarm(380, 120)
    other.stopped = 55
    assert successors([former], [other, later]) == {former: later}
    assert successors([former], [other]) == {}
