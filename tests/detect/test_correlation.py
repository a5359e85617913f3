import numpy as np
import pytest

from burstwatch.detect.correlation import Correlation
from burstwatch.detect.history import History
from burstwatch.detect.protocol import NO_BURST
from tests.locate.grid import LOGGERS, NETWORK, readings
from tests.support import history

WEEK = 168
ONSET = 5 * WEEK
DETECTOR = Correlation(NETWORK, {name: name for name in LOGGERS}, 1.0)


def watched(table):
    signals = history(table, "Q")
    return History(signals.clock, signals.flow, pressures=signals.peers)


@pytest.fixture(scope="module")
def table():
    return readings(ONSET + 24, 3600, [("n43", 2.0, ONSET, None)])


@pytest.fixture(scope="module")
def fit(table):
    return DETECTOR.fit(watched(table.iloc[: 3 * WEEK]), np.zeros(3 * WEEK, bool), None)


def test_it_is_quiet_until_the_burst_and_then_calls_and_sizes_it(table, fit):
    scores = DETECTOR.score(fit, watched(table))
    called = np.flatnonzero(scores.burst_age_h != NO_BURST)

    assert np.count_nonzero((called >= 3 * WEEK) & (called < ONSET)) <= 3
    assert called[called >= ONSET][0] < ONSET + 6
    assert np.median((scores.observed - scores.expected)[ONSET:]) == pytest.approx(2.0, rel=0.5)
    assert (scores.observed > scores.threshold)[called].all()


def test_an_hours_score_does_not_wait_for_later_hours_or_for_a_dead_sensor(table, fit):
    table = table.assign(n05=table.n05.iloc[: ONSET - 5])
    whole, part = (DETECTOR.score(fit, watched(table.iloc[:end])) for end in (None, ONSET + 6))
    assert part.scored[-1]
    assert part.observed == pytest.approx(whole.observed[: ONSET + 6], nan_ok=True)
    assert np.array_equal(part.level, whole.level[: ONSET + 6])


def test_two_sensors_give_no_model(table):
    assert DETECTOR.fit(watched(table[["Q", "n05", "n50"]]), np.zeros(len(table), bool), None) is None
