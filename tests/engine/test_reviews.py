"""What the detector's findings do to alarms. The findings are written by hand, so no trained network decides."""

from dataclasses import replace

import numpy as np
import pytest

from burstwatch.detect.assessment import Assessment
from burstwatch.detect.leaks import CAUSES, GONE, RUNNING, review_inputs
from burstwatch.detect.protocol import Call
from burstwatch.engine.flow import FlowAlarms
from burstwatch.engine.reviews import OpenAlarms
from tests.support import history, town, with_burst

ONSET = 4 * 168


def followed(flows, says, hours=60):
    """The one alarm of a rise that is called at its third hour, with the water booked to it by hour.

    `says` gives the probabilities of some (state, cause) for the hours since the onset. The rest is a running burst's.
    """
    found = history(flows)
    onset = found.clock.start + ONSET

    def review(assessment, leak, others, now):
        if np.isnan(flows.A.iloc[now - 1 - found.clock.start]):
            return None
        probabilities = np.zeros((2, len(CAUSES)))
        for (state, cause), probability in says(now - onset).items():
            probabilities[state, CAUSES.index(cause)] = probability
        probabilities[RUNNING, 0] += 1 - probabilities.sum()
        return replace(review_inputs(assessment, leak, others, now)[1], probabilities=probabilities)

    policy, call = FlowAlarms(OpenAlarms(found, Assessment.of(found, onset), [], review=review)), Call(onset, 0.7)
    for hour in range(onset + 2, onset + hours):
        policy.observe(hour, {"combined": call}, ["combined"], call)
    (alarm,) = policy.running.alarms
    booked = {
        hour - onset: lps for hour, (lps, _) in policy.running.losses[alarm].items() if hour < (alarm.stopped or np.inf)
    }
    return alarm, booked


@pytest.fixture
def flows():
    return with_burst(town(6, noise=0.01), "A", ONSET, 30, 4.0)


def test_it_ends_only_once_a_fall_is_nearly_certain_and_stops_where_the_flow_fell(flows):
    alarm, booked = followed(flows, lambda age_h: {(GONE, "burst"): 0.99 if age_h >= 40 else 0.9 * (age_h > 31)})
    assert (alarm.stopped - alarm.onset, alarm.ended - alarm.onset) == (30, 40)
    assert sorted(booked) == list(range(30)) and np.mean(list(booked.values())) == pytest.approx(4, rel=0.02)
    assert (alarm.likely_cause, alarm.advice, alarm.was_leak) == ("burst", "send", True)


@pytest.mark.parametrize(("state", "cause"), [(GONE, "draw"), (RUNNING, "season")])
def test_a_draw_or_a_season_is_closed_as_that_and_sends_no_crew(flows, state, cause):
    alarm, _ = followed(flows, lambda age_h: {(state, cause): 0.99 if age_h > 33 else 0.4})
    assert (alarm.likely_cause, alarm.advice, alarm.was_leak) == (cause, "ignore", False)
    assert alarm.ended - alarm.onset == 34 and alarm.probability == pytest.approx(0.01)


@pytest.mark.parametrize("cause", ["transfer", "meter", "draw"])
def test_a_rise_of_another_cause_stays_open_while_it_runs(flows, cause):
    alarm, _ = followed(flows, lambda _: {(RUNNING, cause): 0.99}, hours=29)
    assert (alarm.likely_cause, alarm.advice, alarm.ended) == (cause, "ignore", None)


def test_the_advice_becomes_send_when_a_running_leak_is_probable_and_then_stays(flows):
    alarm, _ = followed(flows, lambda age_h: {(RUNNING, "draw"): 0.1 if age_h == 14 else 0.45}, hours=29)
    assert (alarm.advice, alarm.advised - alarm.onset) == ("send", 14)


def test_a_gap_is_booked_only_once_the_leak_is_seen_to_run_after_it():
    flows = with_burst(town(6, noise=0.01), "A", ONSET, 500, 4.0)
    flows.iloc[ONSET + 4 : ONSET + 200] = np.nan
    assert sorted(followed(flows, lambda _: {}, hours=200)[1]) == list(range(4))
    assert sorted(followed(flows, lambda _: {}, hours=201)[1]) == list(range(201))


def drifting(from_h):
    """A leak of 4 L/s, under a flow that then sinks by 5 L/s in four weeks."""
    flows = with_burst(town(11, noise=0.01), "A", ONSET, 5000, 4.0)
    flows["A"] -= np.interp(np.arange(len(flows)) - ONSET - from_h, [0, 4 * 168], [0, 5])
    return flows


def test_a_drift_widens_the_range_and_leaves_the_flow():
    young, old = (followed(drifting(60), lambda _: {}, hours)[0] for hours in (50, 900))
    assert old.ended is None and old.flow_lps == young.flow_lps == pytest.approx(4, rel=0.02)
    assert young.margin_lps < 0.2 and old.margin_lps > 3


def test_a_rise_that_never_seemed_worth_a_crew_is_the_seasons_once_it_has_faded():
    alarm, _ = followed(drifting(60), lambda _: {(RUNNING, "season"): 0.4}, hours=900)
    assert (alarm.likely_cause, alarm.advice, alarm.was_leak) == ("season", "ignore", False)
    assert alarm.ended - alarm.onset == pytest.approx(60 + 4 * 168 * (8 / 3) / 5 + 36, abs=10)


def test_a_fall_far_larger_than_the_leak_does_not_end_it():
    leaking = with_burst(town(8, noise=0.01), "A", ONSET, 999, 2.0)
    alarm, _ = followed(with_burst(leaking, "A", ONSET + 60, 120, -8.0), lambda _: {}, hours=400)
    assert alarm.ended is None
