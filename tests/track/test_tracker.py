"""The readings come from EPANET, on a town whose pipes, demand and loggers differ from the model's."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch.hydraulics.inp import parse_network
from burstwatch.track import saved, tracker
from burstwatch.track.findings import remarks
from burstwatch.track.fitness import fitness
from burstwatch.track.hints import Hint, Prior
from burstwatch.track.leak import Course
from tests.locate.grid import BLOCK_M, INP, NETWORK, error_m, pipes_at, readings
from tests.track.following import FIRST, follow, follow_on, hours_of

MONTH = 30 * 24
BURST = [("n43", 4.0, 600, None)]


def found(followed, kind):
    return {row.element: row.value for row in remarks(followed.layout, followed.track) if row.kind == kind}


def assert_only_the_burst_got_a_crew(followed):
    ((hour, _, search),) = followed.crews
    (alarm,) = followed.alarms
    assert 600 < hour <= 612
    assert error_m(search.pipe, "n43") <= BLOCK_M
    assert alarm.flow_at(FIRST + MONTH) == pytest.approx(4.0, rel=0.1)
    assert not followed.given_up


def test_a_quiet_town_and_a_fire_raise_nothing():
    followed = follow(readings(40 * 24, 3600, [("n43", 8.0, 400, 403)]))
    assert (followed.alarms, followed.crews) == ([], [])


def test_a_second_leak_is_found_on_top_of_the_first_and_a_repair_is_noticed():
    followed = follow(readings(40 * 24, 3600, [("n43", 4.0, 400, 800), ("n14", 2.0, 600, None)]))
    first, second = followed.alarms

    assert (first.course, second.course) == (
        Course(FIRST + 400, True, False, FIRST + 800),
        Course(FIRST + 600, True, False),
    )
    assert [error_m(followed.pipe(first), "n43"), error_m(followed.pipe(second), "n14")] == [0, 0]
    assert [first.flow_at(FIRST + 700), second.flow_at(FIRST + 900)] == pytest.approx([4.0, 2.0], rel=0.05)
    assert [first.raised, second.raised] == [FIRST + 405, FIRST + 605]
    assert [hour for hour, *_ in followed.crews] == pytest.approx([408, 608], abs=3)


def test_a_growing_leak_is_found_while_it_is_small_and_its_growth_is_followed():
    followed = follow(readings(60 * 24, 3600, [("n41", 0.1, hour, None) for hour in range(400, 1300, 30)]))
    (leak,), ((_, _, search),) = followed.alarms, followed.crews

    assert search.flow_lps < 1
    assert error_m(search.pipe, "n41") == 0
    assert leak.flow_at(FIRST + np.array([700, 1000, 1400])) == pytest.approx([1.0, 2.0, 3.0], abs=0.15)


def test_a_crew_goes_only_if_the_water_is_worth_it():
    table = readings(MONTH, 3600, BURST)
    saved_m3 = 4.0 * 3.6 * 90 * 24
    dear, cheap = (
        follow(table, settings={"visit_cost": 1000, "water_price_per_m3": p / saved_m3}) for p in (1200, 800)
    )
    assert (len(dear.alarms), len(dear.crews), len(cheap.alarms), len(cheap.crews)) == (1, 1, 1, 0)


def test_it_outlives_a_dead_logger_and_eleven_days_of_silence():
    table = readings(40 * 24, 3600, [("n43", 4.0, 400, None), ("n14", 3.0, 850, None)])
    table.iloc[300:, 2] = table.iloc[500:760] = np.nan
    followed = follow(table)
    first, second = followed.alarms

    assert [first.raised, second.raised] == [FIRST + 405, FIRST + 855]
    assert [error_m(followed.pipe(first), "n43"), error_m(followed.pipe(second), "n14")] == [0, 0]
    assert len(followed.crews) == 2


FAULTS = {
    "stuck": ("n05", lambda old: old.iloc[0]),
    "in bar": ("n55", lambda old: 0.0981 * old),
    "moved": ("n22", lambda old: old - 10),
    "drifting": ("n05", lambda old: old - 0.005 * np.arange(len(old))),
    "noisy": ("n22", lambda old: old + np.random.default_rng(0).normal(0, 2, len(old))),
    "in m3/h": ("Q", lambda old: 3.6 * old),
    "stopped": ("Q", lambda old: 0.0),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_gauge_that_goes_wrong_is_no_leak_and_hides_none(fault):
    table, (gauge, change) = readings(MONTH, 3600, BURST), FAULTS[fault]
    table.loc[table.index[300:], gauge] = change(table[gauge].iloc[300:])
    followed = follow(table)

    assert_only_the_burst_got_a_crew(followed)
    if fault == "moved":
        assert found(followed, "fault") == {"n22": pytest.approx(-10, rel=0.02)}


@pytest.mark.parametrize("hours", [12, 150, MONTH])
@pytest.mark.parametrize("pipe", ["n10_n20", "n01_n02"])
def test_a_valve_that_is_shut_is_no_leak_and_hides_none(pipe, hours):
    table = readings(MONTH, 3600, BURST)
    table.iloc[300 : 300 + hours] = readings(MONTH, 3600, BURST, shut=pipe).iloc[300 : 300 + hours]
    followed = follow(table)

    assert_only_the_burst_got_a_crew(followed)
    assert (followed.track.folded.start[0] == FIRST) == (hours == 12)


def test_a_running_leak_is_kept_when_the_inlet_is_set_lower():
    table = readings(MONTH, 3600, [("n51", 3.0, 180, 260), ("n14", 2.0, 230, None), *BURST])
    table.iloc[300:, :-1] -= 5
    followed = follow(table)

    assert [leak.flow_at(FIRST + MONTH) for leak in followed.alarms] == pytest.approx([2.0, 4.0], rel=0.1)
    assert len(followed.crews) == 3
    assert list(found(followed, "valving")) in (["main"], ["works"])
    assert found(followed, "reservoir") == {"works": pytest.approx(-5, abs=0.5)}


def test_a_tank_that_is_full_for_half_of_each_day_hides_no_burst():
    inp = INP.replace("[OPTIONS]", "[TANKS]\ntank 58 1 0 5 3 0\n[PIPES]\nriser n55 tank 50 100 120\n[OPTIONS]")
    table = readings(4 * MONTH, 900, [("n43", 4.0, 4 * 600, None)], inp=inp)
    assert 0.4 < (table.tank > 4.99).mean() < 0.6
    followed = follow(table, network=parse_network(inp))

    assert_only_the_burst_got_a_crew(followed)
    assert not found(followed, "shut")


def test_calibration_names_a_pipe_that_is_shut_and_a_logger_that_is_offset():
    table = readings(21 * 24, 3600, shut="n01_n02")
    plain = follow(table)
    table[["n34", "n50"]] += [4, 40]
    followed = follow(table)

    assert list(found(followed, "shut")) == ["n01_n02"]
    added = [found(followed, "offset")[name] - found(plain, "offset").get(name, 0) for name in ("n34", "n50")]
    assert added == pytest.approx([4, 40], abs=0.5)
    assert not found(followed, "fault")
    assert not followed.alarms


@settings(max_examples=3)
@given(stride=st.integers(2, 100))
def test_it_makes_no_difference_how_the_hours_arrive(stride):
    table = readings(16 * 24, 3600, [("n43", 4.0, 250, 330)])
    whole, pieces = follow(table), follow(table, stride=stride)
    assert saved.packed(whole.layout, whole.track)[0] == saved.packed(pieces.layout, pieces.track)[0]
    assert whole.crews == pieces.crews != []


def test_other_methods_and_logged_repairs_weigh_on_the_place_and_the_stop():
    layout, weight = follow(readings(tracker.FIRST_H, 3600)).layout, np.zeros(len(NETWORK.link_names))
    weight[pipes_at("n43")] = 1
    named, running, stopped = (
        np.isin(np.arange(len(layout.place_names)), pipes_at("n43")),
        Course(50, True, False),
        Course(50, True, False, 300),
    )

    def gain(course, source, hour):
        return Prior(layout, [50], [Hint(source, 400, hour, weight)]).of(course) - Prior(layout, [50], []).of(course)

    assert gain(running, "location", 52)[named].min() > 2 > 0 > gain(running, "location", 52)[~named].max()
    assert gain(stopped, "repair", 310)[named].min() > 10
    assert not gain(stopped, "repair", 310)[~named].any()
    assert not gain(running, "location", 200).any()


def test_a_districts_alarm_times_a_burst_that_noisy_loggers_would_show_only_later():
    table = readings(MONTH, 3600, [("n43", 1.5, 600, None)])
    table.iloc[:, :-1] += np.random.default_rng(0).normal(0, 0.06, (MONTH, 10))
    alarm = Hint("alarm", FIRST + 603, FIRST + 600, np.zeros(len(NETWORK.link_names)))
    (alone,), (told,) = follow(table).alarms, follow(table, hints=[alarm]).alarms

    assert told.course == Course(FIRST + 600, True, False)
    assert FIRST + 605 == told.raised < alone.raised


def test_a_model_that_fits_poorly_says_so_and_follows_only_what_a_district_raised():
    table = readings(MONTH, 3600, [("n43", 12.0, 600, None)])
    table.iloc[:, :-1] += np.random.default_rng(0).normal(0, 1.0, (MONTH, 10))
    alarm = Hint("alarm", FIRST + 603, FIRST + 600, np.zeros(len(NETWORK.link_names)))
    alone, told = follow(table), follow(table, hints=[alarm])

    assert found(alone, "misfit") == {"model": pytest.approx(0.67, rel=0.2)}  # the median of that noise
    assert max(leak.evidence for leak in alone.track.known.leaks) > 100
    assert (len(alone.alarms), len(told.alarms)) == (0, 1)


def test_a_zone_fits_only_if_its_own_loggers_do_and_the_sites_as_a_whole():
    followed = follow(readings(168, 3600))
    east = np.array([name[1] in "45" for name in NETWORK.node_names])
    layout = replace(followed.layout, zones=1.0 * np.array([~east, east]))
    layout.inputs.insert(1, replace(layout.inputs[0], element=1))
    track = tracker.begin(layout, hours_of(layout, readings(168, 3600)))
    is_east = east[[measure.element for measure in layout.measures]]

    def fit(west_m, east_m):
        return [zone.fit for zone in fitness(layout, replace(track, errors_m=np.where(is_east, east_m, west_m)))]

    assert [fit(0.1, 0.1), fit(0.1, 3.0), fit(3.0, 0.1)] == [[True, True], [True, False], [False, False]]


def test_nothing_is_raised_while_no_readings_come():
    table = readings(MONTH, 3600, [("n43", 4.0, 300, None)])
    table.iloc[400:, :-1] = np.nan
    followed = follow(table.iloc[:600])
    (leak,) = followed.alarms
    leak.raised, leak.searched = None, {}

    silence = follow_on(followed, table)
    assert (silence.track.reviewed > FIRST + 600, silence.alarms, len(silence.crews)) == (True, [], 1)


def test_a_calibration_that_has_gone_astray_begins_anew_and_keeps_its_alarms():
    table = readings(MONTH, 3600, [("n14", 2.0, 230, None), *BURST])
    followed = follow(table.iloc[:400])
    followed.track.known.calibration.resistance[:] = 30
    follow_on(followed, table)

    assert [leak.flow_at(FIRST + MONTH) for leak in followed.alarms] == pytest.approx([2.0, 4.0], rel=0.15)
    assert followed.track.misfit_m < 0.05


def test_a_review_that_cannot_be_solved_loses_no_leak(monkeypatch):
    real = tracker.review

    def review(layout, known, snapshots, now, *more, **named):
        if 500 < now - FIRST < 590:
            known.leaks.clear()
            raise np.linalg.LinAlgError
        return real(layout, known, snapshots, now, *more, **named)

    monkeypatch.setattr(tracker, "review", review)
    assert len(follow(readings(MONTH, 3600, [("n14", 2.0, 230, None), *BURST])).alarms) == 2
