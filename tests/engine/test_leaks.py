from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from burstwatch.engine.leaks import keep_with_the_water, merge, ready_search
from burstwatch.observed.layout import SensorLayout
from burstwatch.site.file import DEFAULTS, Settings
from burstwatch.track.leak import Course, Leak
from tests.locate.grid import NETWORK

NOW = 2000


@cache
def layout():
    return SensorLayout.of(NETWORK, {"n22": ("pressure", "n22")})


def leak(number, pipe, stopped=None, **more):
    place, flows = layout().place_names.index(f"pipe {pipe}"), np.full(2, 3.0)
    course = Course(100, True, False, stopped)
    return Leak(number, place, course, 105, np.array([100.0, NOW]), flows, flows / 10, [place], [1.0], **more)


@pytest.mark.parametrize("stopped", [None, NOW - 50])
def test_a_leak_that_takes_the_place_of_an_alarm_takes_the_alarm_and_needs_no_second_crew(stopped):
    successor = leak(7, "n43_n53", stopped)
    assert merge(layout(), leak(1, "n43_n44", raised=110, searched={"n43_n44": 110}), [successor], NOW) is None
    assert (successor.number, successor.raised) == (1, 110)
    assert ready_search(layout(), successor, NOW, DEFAULTS) is None


@pytest.mark.parametrize(
    ("pipe", "left_lps", "keeps"), [("n43_n53", 0.5, False), ("n43_n53", 2.8, True), ("n00_n01", 0.5, True)]
)
def test_an_alarm_stays_with_its_water(pipe, left_lps, keeps):
    old = leak(1, "n43_n44", raised=110, searched={"n43_n44": 110})
    same, new = replace(old, flows=np.full(2, left_lps)), replace(leak(2, pipe), flows=np.full(2, 3.0 - left_lps))
    keep_with_the_water(layout(), [old], [same, new], NOW)
    alarm, other = (same, new) if keeps else (new, same)
    assert (alarm.number, alarm.raised, alarm.searched) == (1, 110, {"n43_n44": 110})
    assert (other.number, other.raised, other.searched) == (2, None, {})


def test_two_alarms_of_one_leak_merge():
    ended = merge(layout(), leak(1, "n43_n44", raised=110), [leak(2, "n43_n53", raised=300)], NOW)
    assert (ended.number, ended.merged_into) == (1, 2)


def test_an_alarm_with_no_successor_near_by_or_of_late_ends():
    others = [leak(2, "n00_n01"), leak(3, "n43_n53", stopped=500)]
    ended = merge(layout(), leak(1, "n43_n44", raised=110), others, NOW)
    assert (ended.number, ended.merged_into) == (1, None)
    assert [other.raised for other in others] == [None, None]


def test_a_second_crew_goes_only_when_the_place_moves_out_of_the_first_ones_reach():
    first = leak(1, "n43_n44")
    assert ready_search(layout(), first, NOW, DEFAULTS).pipe == "n43_n44"
    assert ready_search(layout(), replace(leak(1, "n43_n53"), searched=first.searched), NOW, DEFAULTS) is None
    assert ready_search(
        layout(), replace(leak(1, "n43_n53"), searched=first.searched), NOW, Settings(search_radius_m=100)
    )


def test_a_leak_that_outlasts_its_crew_gets_another():
    running, settings = leak(1, "n43_n44", searched={"n43_n44": NOW - 30 * 24}), Settings(revisit_days=30)
    assert [bool(ready_search(layout(), running, hour, settings)) for hour in (NOW - 1, NOW, NOW + 1)] == [
        False,
        True,
        False,
    ]
