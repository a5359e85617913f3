import pytest

from burstwatch.methods import detectors
from burstwatch.watch import Watch, training_hours
from tests.support import history, town, with_burst

WEEK = 168


def delays_h(draws, verdict):
    """For each draw, given as (start, hours, L/s), how long its alarm took, or None. Each alarm gets the verdict."""
    flows = town(16)
    for draw in draws:
        flows = with_burst(flows, "A", *draw)
    found = history(flows)
    watch = Watch(detectors(), training_hours(found.clock, found.clock.start), found.clock.start + 6 * WEEK)
    for _ in watch.advance(found, found.clock.end):
        for alarm in (alarm for alarm in watch.alarms if alarm.ended and not alarm.verdict):
            alarm.verdict, alarm.judged = verdict, alarm.ended
    raised = [alarm.raised - found.clock.start for alarm in watch.alarms]
    return [next((hour - start for hour in raised if 0 < hour - start <= 48), None) for start, *_ in draws]


@pytest.mark.parametrize(("hours", "lps"), [(6, 4.0), (18, 4.0), (5, 25.0)])
def test_a_dismissed_draws_like_is_not_raised_and_a_confirmed_bursts_like_is(hours, lps):
    draws = [(6 * WEEK + 24 * day + 21, hours, lps) for day in (1, 17, 37, 53)]
    first, *later = delays_h(draws, "dismissed")
    assert first and later == [None] * 3
    assert all(delay and delay <= first + 1 for delay in delays_h(draws, "confirmed"))


def test_a_burst_that_outlasts_outgrows_or_comes_at_another_time_than_a_dismissed_draw_is_raised():
    start = 6 * WEEK + 21
    draws = [(start, 6, 4.0), (start + 24 * 16, 6, 9.0), (start + 24 * 32 + 8, 6, 4.0), (start + 24 * 50, 40, 4.0)]
    first, *unlike, outlasting = delays_h(draws, "dismissed")
    assert max(unlike) <= first and 6 < outlasting <= 10
