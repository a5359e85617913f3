import numpy as np
import pytest

from burstwatch.synthesis.trial import Outcome, judge


def test_a_trial_worked_out_by_hand():
    onsets, flows_lps = 100 * np.arange(1, 10), np.array([1, 1, 1, 2, 2, 2, 4, 4, 4.0])
    calling = np.zeros(1152, bool)
    calling[95:110] = True  # began before the first burst: false, and no catch
    calling[[205, 402, 502, 700, 800, 900]] = True
    calling[630] = True  # too late to catch, too soon to be false
    one_in_30_days = pytest.approx(30.44 / 30, rel=1e-3)
    each = {"flows_lps": list(flows_lps), "found": [False, True, False, True, True, False, True, True, True]}
    assert judge(calling, onsets, flows_lps) == Outcome(
        9, 6, smallest_lps=2.0, median_delay_h=2.0, false_per_month=one_in_30_days, **each
    )


def test_a_detector_that_misses_the_largest_has_no_smallest():
    calling = np.isin(np.arange(800), [100, 200, 300])
    assert judge(calling, 100 * np.arange(1, 7), np.array([1, 1, 1, 9, 9, 9.0])).smallest_lps is None
