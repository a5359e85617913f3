from dataclasses import replace

import numpy as np
import pytest

from burstwatch.track.alarms import dispatch, keep_with_the_water, merge
from burstwatch.track.leak import Course, Leak
from burstwatch.track.rig import Rig
from tests.locate.grid import NETWORK

RIG, NOW = Rig.of(NETWORK, {"n22": ("pressure", "n22")}), 2000


def leak(number, pipe, stopped=None, **more):
    place, flows = RIG.place_names.index(f"pipe {pipe}"), np.full(2, 3.0)
    course = Course(100, True, False, stopped)
    return Leak(number, place, course, 105, np.array([100.0, NOW]), flows, flows / 10, [place], [1.0], **more)


@pytest.mark.parametrize("stopped", [None, NOW - 50])
def test_a_leak_that_takes_the_place_of_an_alarm_takes_the_alarm_and_needs_no_second_crew(stopped):
    heir = leak(7, "n43_n53", stopped)
    assert merge(RIG, leak(1, "n43_n44", raised=110, searched={"n43_n44": 110}), [heir], NOW) is None
    assert (heir.number, heir.raised) == (1, 110)
    assert dispatch(RIG, heir, NOW, {}) is None


@pytest.mark.parametrize(
    ("pipe", "left_lps", "keeps"), [("n43_n53", 0.5, False), ("n43_n53", 2.8, True), ("n00_n01", 0.5, True)]
)
def test_an_alarm_stays_with_its_water(pipe, left_lps, keeps):
    old = leak(1, "n43_n44", raised=110, searched={"n43_n44": 110})
    same, new = replace(old, flows=np.full(2, left_lps)), replace(leak(2, pipe), flows=np.full(2, 3.0 - left_lps))
    keep_with_the_water(RIG, [old], [same, new], NOW)
    alarm, other = (same, new) if keeps else (new, same)
    assert (alarm.number, alarm.raised, alarm.searched) == (1, 110, {"n43_n44": 110})
    assert (other.number, other.raised, other.searched) == (2, None, {})


def test_two_alarms_of_one_leak_merge():
    ended = merge(RIG, leak(1, "n43_n44", raised=110), [leak(2, "n43_n53", raised=300)], NOW)
    assert (ended.number, ended.ended, ended.merged_into) == (1, NOW, 2)


def test_an_alarm_with_no_heir_near_by_or_of_late_ends():
    others = [leak(2, "n00_n01"), leak(3, "n43_n53", stopped=500)]
    ended = merge(RIG, leak(1, "n43_n44", raised=110), others, NOW)
    assert (ended.ended, ended.course.stopped, ended.merged_into) == (NOW, NOW, None)
    assert [other.raised for other in others] == [None, None]


def test_a_second_crew_goes_only_when_the_place_moves_out_of_the_first_ones_reach():
    first = leak(1, "n43_n44")
    assert dispatch(RIG, first, NOW, {}).pipe == "n43_n44"
    assert dispatch(RIG, replace(leak(1, "n43_n53"), searched=first.searched), NOW, {}) is None
    assert dispatch(RIG, replace(leak(1, "n43_n53"), searched=first.searched), NOW, {"search_radius_m": 100})


def test_a_leak_that_outlasts_its_crew_gets_another():
    running, settings = leak(1, "n43_n44", searched={"n43_n44": NOW - 30 * 24}), {"revisit_days": 30}
    assert [bool(dispatch(RIG, running, hour, settings)) for hour in (NOW - 1, NOW, NOW + 1)] == [False, True, False]
