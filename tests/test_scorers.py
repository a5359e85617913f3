"""The benchmarks' scorers, on cases that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.added_bursts import DAY, HOUR, LEARNING, MONTH, Trial, add_bursts
from benchmarks.crews import battledim_score, searches
from benchmarks.field_bursts import add_field_bursts, figures
from burstwatch.hydraulics.inp import parse_network

START = pd.Timestamp("2019-01-01", tz="UTC")
STREET = parse_network(  # six pipes of 150 m in a row, so that `a` is 300 m from `c`
    "\n".join(
        [
            "[JUNCTIONS]",
            *(f"n{n} 0 1" for n in range(1, 7)),
            "[RESERVOIRS]\nn0 50\n[PIPES]",
            *(f"{name} n{n} n{n + 1} 150 100 100" for n, name in enumerate("abcdef")),
            "[OPTIONS]\nunits LPS",
        ]
    )
)


def test_bursts_are_added_for_two_days_after_the_learning_weeks_and_not_where_the_meter_is_silent():
    flows = pd.DataFrame({"A": 10.0, "silent": np.nan}, pd.date_range(START, periods=365 * 24, freq="h"))
    trial = add_bursts(flows, seed=1)
    bursts = trial.bursts

    assert set(bursts.district) == {"A"}
    assert list(bursts.lps[:5]) == [0.5, 1, 2, 4, 0.5]
    assert bursts.start.diff().fillna(bursts.start[0] - START - LEARNING).between(14 * DAY, 42 * DAY).all()
    assert (trial.flows.A - flows.A).sum() == pytest.approx(48 * bursts.lps.sum())
    assert bursts.equals(add_bursts(flows, seed=1).bursts)


def test_an_alarm_finds_a_burst_within_a_day_and_is_excused_until_a_day_after_its_end():
    watched = START + LEARNING
    flows = pd.DataFrame({"A": 1.0, "B": 1.0}, [START, watched + 2 * MONTH])
    starts = watched + DAY * np.array([10, 20, 40])
    bursts = pd.DataFrame({"district": "A", "start": starts, "end": starts + 2 * DAY, "share": [0.1, 0.1, 0.4]})
    raised = [
        ("A", watched - HOUR),  # not counted
        ("A", starts[0] + 2 * HOUR),  # finds
        ("A", starts[0] + 72 * HOUR),  # excused
        ("A", starts[0] + 73 * HOUR),  # other
        ("A", starts[1] + 25 * HOUR),  # too late, but excused
        ("B", starts[1] + HOUR),  # other
        ("A", starts[2] - HOUR),  # other
        ("A", starts[2] + 24 * HOUR),  # finds
    ]
    trial, alarms = Trial(flows, bursts), pd.DataFrame(raised, columns=["district", "raised_at"])

    whole = {"found": 0.667, "of": 3, "found_10%": 0.5, "found_40%": 1, "median_h": 13, "other": 3 / 4}
    assert trial.score(alarms) == whole
    assert trial.score(alarms, watched + MONTH) == {"found": 1, "of": 1, "found_40%": 1, "median_h": 24, "other": 1 / 2}
    assert trial.score(alarms[:0])["found"] == 0


def test_a_crew_finds_the_nearest_running_leak_that_is_not_yet_found():
    leaks = pd.DataFrame({"pipe": ["a", "d"], "start": START + HOUR, "end": [pd.NaT, START + 5 * HOUR]})
    sent = pd.DataFrame({"time": START + HOUR * np.array([0, 1, 2, 3, 6]), "pipe": ["a", "c", "c", "c", "f"]})
    crews = searches(STREET, leaks, sent)

    assert list(crews.leak) == [None, 1, 0, None, None]
    assert list(crews.metres.dropna()) == [150, 300]
    assert list(crews.false) == [True, False, False, False, True]


def test_a_find_earns_the_rest_of_the_years_water_less_the_search():
    hours = pd.date_range(START - 10 * HOUR, periods=110, freq="h")
    leak_m3h = pd.DataFrame({"a": 20.0, "f": 5.0, "c": 0.0}, hours)
    leaks = pd.DataFrame({"pipe": ["a", "f", "c"], "start": hours[0], "end": [hours[-1], hours[-1], hours[1]]})
    sent = pd.DataFrame({"time": START + HOUR * np.array([-2, 10.5, 20, 30]), "pipe": ["a", "b", "a", "c"]})

    eur = 0.8 * 20 * 90 - 500 * 150 / 300
    score = {"eur": eur, "share": eur / (0.8 * 25 * 100), "found": 1, "of": 2, "sent": 3, "false": 0, "median_m": 150}
    assert battledim_score(STREET, leaks, leak_m3h, sent, 2019) == score
    assert battledim_score(STREET, leaks[:1], leak_m3h, sent.assign(pipe="f"), 2019)["eur"] == -3 * 500


def test_the_field_trial_adds_the_water_that_it_says_and_scores_each_kind_by_its_deadline():
    flows = pd.DataFrame(
        {"A": 10.0 + np.arange(48 * 250) % 48 // 2 / 23}, pd.date_range(START, periods=48 * 250, freq="30min")
    )
    trial = add_field_bursts(flows, seed=1)
    bursts, added = trial.bursts, (trial.flows - flows).A
    assert bursts.kind[:4].tolist() == ["break", "major", "break", "creeping"]
    assert 0.9 * 10.5 <= added[bursts.start[1] : bursts.end[1]].max() <= 3 * 10.5
    assert not added[bursts.end[0] + HOUR : bursts.start[1] - HOUR].any()

    raised = [bursts.start[0] + 2 * HOUR, bursts.start[0] + 9 * HOUR, bursts.end[1] + 2 * HOUR, bursts.end[1] + 2 * DAY]
    alarms = pd.DataFrame({"district": "A", "raised_at": raised, "ended_at": [pd.NaT, *raised[1:]]})
    row = figures(trial.outcomes(alarms), trial.matched(alarms), months=2)
    assert (row["break"], row["break_h"], row["major"]) == (1 / (bursts.kind == "break").sum(), 2, 0)
    assert (row["repeats"], row["lingering"], row["other"]) == (1, 1, 0.5)
