from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from burstwatch.methods import detectors
from burstwatch.series.clock import Clock, to_hour
from burstwatch.watch import Watch, training_hours
from tests.support import history, town, with_burst

START = 6 * 168


def alarms(flows, methods=()):
    """Each alarm as (onset, stopped, flow), in hours from the sixth week."""
    found = history(flows)
    zero = found.clock.start + START
    watch = Watch(detectors(methods), training_hours(found.clock, found.clock.start), zero)
    list(watch.advance(found, found.clock.end))
    return [(a.onset - zero, a.stopped and a.stopped - zero, pytest.approx(a.flow_lps, rel=0.1)) for a in watch.alarms]


def bursts(weeks, *events):
    flows = town(weeks)
    for onset, stop, lps in events:
        flows = with_burst(flows, "A", START + onset, (stop or 10_000) - onset, lps)
    return flows


@pytest.mark.parametrize("methods", [(), ("epr",), ("combined", "epr", "envelope")])
@pytest.mark.parametrize(
    "events",
    [
        pytest.param([(30, 200, 4.0)], id="one"),
        pytest.param([(30, 80, 4.0), (130, 200, 4.0)], id="one after another"),
        pytest.param([(30, 300, 4.0), (120, 200, 7.0)], id="a second inside the first"),
        pytest.param([(30, 200, 4.0), (120, 300, 7.0)], id="the first is repaired first"),
        pytest.param([(30, None, 4.0), (45, None, 7.0)], id="a second on the same day"),
    ],
)
def test_each_incident_is_one_alarm_with_its_own_flow(events, methods):
    assert alarms(bursts(9, *events), methods) == events


def test_a_leak_that_runs_for_months_never_becomes_normal_and_its_repair_ends_it():
    events = [(30, 20 * 168 + 12, 3.0)]
    assert alarms(bursts(28, *events), ["combined"]) == events


def test_a_long_large_burst_does_not_hide_a_small_one_after_it():
    events = [(10, 10 + 2 * 168, 25.0), (2 * 168 + 100, 2 * 168 + 148, 2.0)]
    assert alarms(bursts(10, *events)) == events


def test_a_fall_in_flow_is_no_burst():
    assert alarms(bursts(9, (200, None, -4.0)), ["combined", "fallback"]) == []


def test_a_large_draw_of_one_hour_is_an_alarm_of_that_hour_at_most():
    assert alarms(bursts(9, (50, 51, 15.0))) in ([], [(50, 51, 15.0)])


def test_a_gap_in_a_burst_neither_ends_nor_repeats_its_alarm():
    flows = bursts(9, (30, 300, 4.0))
    flows.iloc[START + 60 : START + 160] = np.nan
    assert alarms(flows) == [(30, 300, 4.0)]


def test_training_starts_after_two_weeks_and_keeps_to_local_mondays():
    def hour(month, day):
        return to_hour(datetime(2024, month, day, tzinfo=ZoneInfo("Europe/Rome")))

    clock = Clock.between(hour(3, 6), hour(4, 9), "Europe/Rome")
    assert training_hours(clock, hour(3, 6)).tolist() == [hour(3, 20), hour(3, 25), hour(4, 1), hour(4, 8)]


def test_the_end_of_a_shut_off_is_no_burst_even_after_a_gap():
    flows = bursts(9, (200, 206, -8.0))
    flows.iloc[START + 60 : START + 200] = np.nan
    assert alarms(flows) == []


@pytest.mark.parametrize(("rise_lps", "onsets"), [(2.5, []), (12.0, [5 * 168])])
def test_in_the_first_days_after_a_long_gap_only_a_rise_that_no_season_explains_is_raised(rise_lps, onsets):
    flows = bursts(12, (5 * 168, None, rise_lps)).iloc[: START + 5 * 168 + 60]
    flows.iloc[START : START + 5 * 168] = np.nan
    assert [onset for onset, *_ in alarms(flows)] == onsets
