import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.series.balance import Storage, night_flows, water_balance
from burstwatch.series.clock import MINUTE_US, Clock
from burstwatch.series.hourly import hourly_mean
from burstwatch.series.trace import Quality, Trace


def trace(minutes, values):
    minutes = np.asarray(minutes)
    return Trace.unchecked(minutes * MINUTE_US, np.broadcast_to(values, minutes.shape).astype(float))


@given(st.sampled_from([1, 5, 15, 30, 60]), st.integers(0, 59), st.integers(0, 999))
def test_even_steps_give_the_plain_mean_wherever_they_are_stamped(step, offset, seed):
    values = np.random.default_rng(seed).uniform(0, 50, (12, 60 // step))
    found = hourly_mean(trace(np.arange(offset % step, 720, step), values.ravel()), 0, 12)
    np.testing.assert_allclose(found, values.mean(axis=1))


def test_uneven_steps_are_weighted_by_time():
    assert hourly_mean(trace([0, 30, 55, 56, 57, 58, 59], [6, 6, 66, 66, 66, 66, 66]), 0, 1) == pytest.approx(11.0)


def test_a_slow_logger_holds_until_its_next_reading_is_due():
    found = hourly_mean(trace(np.arange(0, 1200, 120), np.arange(10)), 14, 22)
    np.testing.assert_array_equal(found, [7, 7, 8, 8, 9, 9, np.nan, np.nan])


def test_an_hour_with_a_meter_missing_or_sick_has_no_balance():
    minutes = np.arange(0, 600, 15)
    inflow, user = trace(minutes, 10.0), trace(minutes, 1.0)
    outflow = trace(minutes[(minutes < 375) | (minutes >= 420)], 3.0)
    user.quality[32:36] = Quality.FLAT
    found = water_balance([inflow, inflow], [outflow, user], [], 5, 10)
    np.testing.assert_array_equal(found, [16, np.nan, 16, np.nan, 16])


@pytest.mark.parametrize("step", [5, 60])
def test_a_tank_filled_by_a_switching_pump_leaves_only_the_use(step):
    minutes = np.arange(0, 48 * 60, step)
    pump_lps = 12.0 * np.random.default_rng(0).integers(2, size=len(minutes))
    area_m2 = 200.0
    level_m = 3 + np.append(0, np.cumsum((pump_lps - 5.0) * step * 60 / 1000)[:-1]) / area_m2
    tank = Storage(trace(minutes, level_m), lambda level: level * area_m2)
    np.testing.assert_allclose(water_balance([trace(minutes, pump_lps)], [], [tank], 1, 48), 5.0)


def test_nights_follow_the_local_clock_and_need_four_hours():
    clock = Clock.between(0, 72, "Etc/GMT-3")  # local 03:00 on day 0
    flow = np.arange(72.0)
    flow[45:48] = np.nan
    days, lowest = night_flows(flow, clock)
    assert (days.tolist(), lowest.tolist()) == ([1], [21.0])
    assert clock.hour_of_day[21] == 0
