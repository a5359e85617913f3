import numpy as np
import pandas as pd
import pytest

from burstwatch.alarms.decide import Reducer
from burstwatch.alarms.incident import Alarm
from burstwatch.detect import pressure
from burstwatch.engine.falls import FallFinder, burst_hours
from burstwatch.series.clock import HOUR_US, Clock
from burstwatch.series.pressures import Pressures
from burstwatch.series.trace import Trace

FIRST = pd.Timestamp("2024-01-01").value // 1000 // HOUR_US
TRAINED, HOURS, ONSET = 21 * 24, 28 * 24, 23 * 24 + 10
REACH = np.array([0.1, 0.4, 0.6, 0.8, 1.0])  # of each logger along the main


def street(seed=0):
    """Quarter-hourly pressures, which fall with the square of a noisy demand."""
    rng, hour = np.random.default_rng(seed), np.arange(4 * HOURS) / 4
    demand = (1 + 0.5 * np.sin(2 * np.pi * hour / 24)) * rng.normal(1, 0.04, len(hour))
    return 50 - 2 * demand[:, None] ** 2 * REACH + rng.normal(0, 0.03, (len(hour), len(REACH)))


def changed(value_m, by_m, hours=HOURS):
    value_m[4 * ONSET : 4 * (ONSET + hours)] += by_m
    return value_m


def tabled(value_m, bursts=()):
    time_us = FIRST * HOUR_US + np.arange(len(value_m)) * HOUR_US // 4
    traces = {f"P{n}": Trace.unchecked(time_us, one)[np.isfinite(one)] for n, one in enumerate(value_m.T)}
    return Pressures.of(traces, Clock.between(FIRST, FIRST + len(value_m) // 4, "UTC"), 4, bursts)


def watched(value_m, alarms=(), district=None, is_watched=True):
    past, reducer, bursts = tabled(value_m[: 4 * TRAINED]), Reducer(list(alarms)), None
    model, districts = pressure.fit(past, 1.0), [district] * len(past.names)
    for now in range(FIRST + TRAINED + 1, FIRST + HOURS + 1):
        if bursts != (bursts := burst_hours(reducer.alarms, past.names)):
            pressures = tabled(value_m, bursts)
            falls = pressure.score(model, pressures)
            finder = FallFinder(pressures, falls, districts, lambda *_: not (district and is_watched))
        reducer.decide_all(finder.step(now, reducer.alarms))
    return reducer.alarms


@pytest.mark.parametrize("loggers", [[0, 1, 2, 3, 4], [1, 4], [4]])
def test_a_burst_is_one_alarm_that_ends_with_it(loggers):
    (alarm,) = watched(changed(street(), -1.5 * REACH, 30)[:, loggers])

    assert (alarm.onset, alarm.stopped) == pytest.approx((FIRST + ONSET, FIRST + ONSET + 30), abs=1)
    assert FIRST + ONSET < alarm.raised <= FIRST + ONSET + 2
    assert f"at P{len(loggers) - 1}" in alarm.reason
    assert alarm.falls_m[f"P{len(loggers) - 1}"][0] == pytest.approx(1.5, rel=0.2)


def test_ordinary_weeks_and_a_draw_of_half_an_hour_raise_nothing():
    assert [alarm for seed in range(6) for alarm in watched(street(seed))] == []
    value_m = street()
    value_m[4 * ONSET : 4 * ONSET + 2] -= 10 * REACH
    assert watched(value_m) == []


@pytest.mark.parametrize("by_m", [[-4] * 5, [0, 0, -6, -6, -6], [1, 2, -3, -4, -4], [3] * 5], ids=str)
def test_a_new_setting_or_a_shut_valve_is_no_burst(by_m):
    assert watched(changed(street(), np.array(by_m))) == []


def test_a_pump_that_runs_at_no_fixed_time_raises_nothing_and_hides_no_burst():
    rng = np.random.default_rng(1)
    is_on = np.searchsorted(rng.integers(12, 40, HOURS).cumsum(), np.arange(4 * HOURS)) % 2
    value_m = street() + is_on[:, None] * np.array([5.0, 4.5, 4.0, 3.8, 3.6])
    assert watched(value_m) == []
    assert [alarm.onset for alarm in watched(changed(value_m, -2.5 * REACH, 30))] == pytest.approx(
        [FIRST + ONSET], abs=2
    )


def test_a_collapse_is_a_burst_and_a_logger_taken_off_the_main_is_none():
    one, most = street(), street()
    one[4 * ONSET :, 4] = most[4 * ONSET :, 1:] = 0.0
    most[:, 1:] *= [1.0, 0.8, 0.7, 0.5]  # each at its own level
    assert watched(one) == []
    assert [alarm.raised for alarm in watched(most)] == [FIRST + ONSET + 1]


def test_an_alarm_lapses_without_claiming_a_repair():
    value_m = street()
    value_m[4 * (TRAINED + 5) :] -= 1.5 * REACH
    (alarm,) = watched(value_m)
    assert (alarm.ended - alarm.raised, alarm.stopped) == (5 * 24, None)


def test_a_watched_districts_flow_decides_and_its_alarm_gets_the_name():
    value_m = changed(street(), -1.5 * REACH, 30)
    flow = Alarm(
        raised=FIRST + ONSET + 4,
        onset=FIRST + ONSET,
        flow_lps=5,
        margin_lps=1,
        methods=["combined"],
        reason="",
        district="A",
    )
    assert watched(value_m, district="A") == []
    assert len(watched(value_m, district="A", is_watched=False)) == 1
    assert watched(value_m, [flow], "A") == [flow]
    assert flow.sightings["pressure"].minute > 60 * (flow.raised - 1)


def test_no_step_is_scored_from_a_later_one_and_gaps_are_borne():
    value_m = changed(street(), -1.5 * REACH)
    value_m[np.random.default_rng(0).random(value_m.shape) < 0.1] = np.nan
    value_m[4 * (ONSET - 30) :, 2] = np.nan
    model = pressure.fit(tabled(value_m[: 4 * TRAINED]), 1.0)
    whole, early = (pressure.score(model, tabled(value_m[: 4 * end])).strength for end in (HOURS, ONSET + 3))

    assert early == pytest.approx(whole[: len(early)], nan_ok=True)
    assert early[-1] > 1 > np.nanmax(early[4 * TRAINED : 4 * ONSET])
