"""The reducer's rules, on findings that are written by hand."""

from dataclasses import replace

import numpy as np
import pytest

from burstwatch.alarms.advice import accounts
from burstwatch.alarms.decide import Reducer
from burstwatch.alarms.findings import End, LikelyCause, NewBurst, Place, Raised
from burstwatch.alarms.incident import Alarm, TrackedLeak
from burstwatch.alarms.same_burst import Boundaries
from burstwatch.engine.steps import Step, advance, flow_steps
from burstwatch.engine.waves import BurstWave, wave_steps
from burstwatch.observed.places import Candidate, Search
from tests.locate.grid import NETWORK

SEARCH = Search("n43_n44", None, None, 5.0, 300.0, 0.95)


def flow_alarm(raised, onset, district="A", **more):
    figures = {"flow_lps": 5.0, "margin_lps": 1.0, "methods": ["combined"], "reason": ""}
    return Alarm(raised=raised, onset=onset, district=district, **figures | more)


def burst(method, time, onset, **more):
    found = NewBurst(method=method, time=time, onset=onset, flow_lps=4.0, margin_lps=1.0, reason="", **more)
    if method == "tracker":
        place = {"pipe": "p1", "x": None, "y": None, "district": found.district}
        course = {"sudden": found.cause == "burst", "growth_lps_a_day": 0.0, "evidence": 50.0}
        times = {"raised": time, "reviewed": time, "onset": onset}
        found.leak = TrackedLeak(number=1, flow_lps=4.0, margin_lps=0.2, **place, **course, **times)
    return found


def wave(time, pipe="p1", district=None):
    return BurstWave(0, time, int(time) + 1, [Candidate(1, pipe, None, None, 8.0, 0.9)], None, None, district, {})


def decided(alarms, *found, waves=(), until=0, **boundaries):
    """The alarms that are shown, once the engine has taken the flow alarms, these findings and these waves."""
    reducer = Reducer(alarms, boundaries=Boundaries(**boundaries), scored_until=until)
    methods = {"flow": flow_steps(alarms), "waves": wave_steps(waves, until, alarms)}
    methods |= {str(number): iter([Step(one.time, [one])]) for number, one in enumerate(found)}
    assert advance(methods, reducer, lambda _: None) == {}
    return [alarm for alarm in alarms if alarm.stands_alone]


@pytest.mark.parametrize(("raised", "number"), [(1010, 7), (1024, 7), (1025, None), (976, 7)])
def test_an_alarm_raised_again_within_a_day_keeps_its_number_and_verdict(raised, number):
    reducer = Reducer([], [flow_alarm(1000, 995, id=7, verdict="confirmed", judged=1001)])
    reducer.decide(burst("epr", raised, 996))
    (again,) = reducer.alarms
    assert (again.id, again.verdict, len(reducer.withdrawn)) == ((7, "confirmed", 0) if number else (None, None, 1))


@pytest.mark.parametrize(
    ("method", "apart_h", "count"),
    [
        ("pressure", 6, 1),
        ("pressure", 7, 2),
        ("transient", 24, 1),
        ("transient", 25, 2),
        ("tracker", 48, 1),
        ("tracker", 49, 2),
    ],
)
def test_onsets_must_agree_within_the_larger_error(method, apart_h, count):
    assert len(decided([flow_alarm(1003, 1000)], burst(method, 1060, 1000 + apart_h))) == count


@pytest.mark.parametrize("method", ["pressure", "transient", "tracker"])
@pytest.mark.parametrize(("district", "pipe", "count"), [("A", "p", 1), ("B", "p", 2), (None, None, 1), (None, "p", 2)])
def test_places_must_be_able_to_be_one(method, district, pipe, count):
    found = burst(method, 1004, 1000, district=district, pipe=pipe)
    assert len(decided([flow_alarm(1003, 1000)], found, enclosed={"A", "B"})) == count


@pytest.mark.parametrize("over", [{"ended": 1005}, {"verdict": "dismissed", "judged": 1005}])
def test_an_alarm_that_is_over_hides_no_burst(over):
    assert len(decided([flow_alarm(1003, 1000, **over)], burst("transient", 1006, 1005))) == 2


def test_a_growing_leak_joins_a_flow_alarm_that_began_weeks_after_it():
    (alarm,) = decided([flow_alarm(1003, 1000)], burst("tracker", 1010, 500, cause="growing leak"))
    assert (accounts([alarm])[alarm].onset, accounts([alarm])[alarm].flow_lps) == (500, 4.0)


@pytest.mark.parametrize("seed", range(20))
def test_one_burst_is_one_alarm_whichever_method_shows_it_first(seed):
    """The tracker comes after the flow here. A flow's rise under a tracked leak is tried by the tracker itself."""
    hours = dict(
        zip(
            ("combined", "pressure", "transient"),
            (1001 + np.random.default_rng(seed).permutation(9)).tolist(),
            strict=False,
        )
    )
    found = [burst(method, hours[method], 1000) for method in ("pressure", "transient")]
    (alarm,) = decided([flow_alarm(hours["combined"], 1000)], *found, burst("tracker", 1012, 1000))
    account = accounts([alarm])[alarm]
    assert (account.methods[0], account.raised_min) == (min(hours, key=hours.get), 60 * min(hours.values()))
    assert set(account.methods) == {*hours, "tracker"} and (account.district, account.flow_lps) == ("A", 4.0)


def test_a_finding_sees_no_alarm_of_a_later_hour():
    flow = flow_alarm(1010, 1000)
    reducer = Reducer([flow])
    reducer.decide(early := burst("pressure", 1002, 1000))
    assert early.alarm is not flow and not flow.sightings
    reducer.decide(Raised(method="combined", time=1010, alarm=flow))
    assert reducer.alarms == [flow] and reducer.changes.absorbed == [(early.alarm, flow)]


@pytest.mark.parametrize(
    ("other", "count"),
    [({}, 1), ({"onset": 1003}, 2), ({"district": "C"}, 2), ({"ended": 1010}, 2), ({"verdict": "confirmed"}, 2)],
)
def test_two_neighbours_alarms_are_one_while_they_agree(other, count):
    alarms = [flow_alarm(1003, 1000, id=1), replace(flow_alarm(1004, 1002, "B", id=2), **other)]
    shown = decided(alarms, until=1050, neighbours={"A": {"B"}, "B": {"A"}})
    assert len(shown) == count
    assert [one.flow_lps for one in accounts(alarms).values()] == [10.0] * (2 - count)


def test_a_waves_alarm_takes_later_waves_at_its_place_and_lapses_after_a_week():
    waves = [wave(1000.3), wave(1010.5, "p2"), wave(1100.5)]
    first, second = decided([], waves=waves, until=1001 + 168)
    assert [one.alarm for one in waves] == [first, second, first]
    assert (first.onset, first.raised, first.ended, first.stopped, second.ended) == (1000, 1001, 1001 + 168, None, None)


def test_a_waves_alarm_that_a_flow_alarm_has_taken_over_does_not_lapse():
    (alarm,) = decided([flow_alarm(1004, 1001)], waves=[wave(1000.3)], until=2000)
    assert (alarm.ended, accounts([alarm])[alarm].methods) == (None, ("transient", "combined"))


@pytest.mark.parametrize(
    ("cause", "probability", "running", "advice"),
    [
        ("draw", 0.19, 0, "ignore"),
        ("draw", 0.2, 0, "wait a night"),
        ("draw", None, 0, "wait a night"),
        ("burst", 0.1, 0, "wait a night"),
        ("burst", 0.8, 0.71, "send"),
    ],
)
def test_the_advice_follows_the_cause_and_only_a_change_is_noted(cause, probability, running, advice):
    alarm = flow_alarm(1003, 1000, advice="wait a night")
    review = LikelyCause(
        method="combined", time=1004, alarm=alarm, cause=cause, probability=probability, running_probability=running
    )
    Reducer([alarm]).decide_all([review, replace(review, time=1005)])
    assert (alarm.advice, len(alarm.unsaved)) == (advice, (cause, advice) != ("burst", "wait a night"))


@pytest.mark.parametrize(
    ("probability", "flow_lps", "sent"),
    [(0.95, 5.0, [1, 1, 1]), (0.6, 50.0, [0, 1, 0]), (0.85, 0.5, [0, 0, 1]), (0.95, 0.01, [0, 0, 0])],
)
def test_a_crew_must_pay_and_goes_to_an_unsure_place_only_if_it_cannot_wait(probability, flow_lps, sent):
    search, alarms = replace(SEARCH, probability=probability, flow_lps=flow_lps), []
    for how in ({}, {"is_followed": True}, {"is_last": True}):
        alarms.append(alarm := flow_alarm(1003, 1000))
        Reducer([alarm]).decide(Place(method="any", time=1004, alarm=alarm, search=search, **how))
    assert [len(alarm.crews) for alarm in alarms] == sent


@pytest.mark.parametrize(
    ("pipe", "later_h", "count"),
    [("n43_n44", 3, 1), ("n43_n53", 3, 1), ("n00_n01", 3, 2), ("gone", 3, 2), ("n43_n44", 9000, 2)],
)
def test_a_crew_covers_its_radius_along_the_mains_for_a_time(pipe, later_h, count):
    alarm = flow_alarm(1003, 1000)
    first = Place(method="transient", time=1004, alarm=alarm, search=replace(SEARCH, pipe=pipe))
    second = Place(method="combined", time=1004 + later_h, alarm=alarm, search=SEARCH)
    Reducer([alarm], network=lambda: NETWORK).decide_all([first, second])
    assert len(alarm.crews) == count


def test_a_dismissed_alarm_gets_no_crew():
    alarm = flow_alarm(1003, 1000, verdict="dismissed", judged=1003)
    Reducer([alarm]).decide(Place(method="combined", time=1004, alarm=alarm, search=SEARCH))
    assert alarm.crews == []


def test_a_method_that_fails_stops_no_other():
    def failing():
        yield Step(1001, [burst("transient", 1001, 1000)])
        raise ArithmeticError

    reducer, fall = Reducer([]), burst("pressure", 1100, 1099)
    kept = []
    failures = advance(
        {"bad": failing(), "good": iter([Step(1100, [fall])])}, reducer, lambda step: kept.append(step.hour)
    )
    reducer.decide(End(method="pressure", time=1110, alarm=fall.alarm, stopped=1105))
    assert list(failures) == ["bad"] and kept[-2:] == [1001, 1100]
    assert [(alarm.raised, alarm.ended) for alarm in reducer.alarms] == [(1001, None), (1100, 1110)]
