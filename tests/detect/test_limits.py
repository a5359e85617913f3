import numpy as np
import pytest

from burstwatch.detect import limits
from burstwatch.synthesis.trial import Outcome


def trials(seed, half_lps):
    rng = np.random.default_rng(seed)
    flows_lps = np.tile(np.geomspace(0.25, 8, 6), 40)
    return flows_lps, rng.random(len(flows_lps)) < 0.05 + 0.9 / (1 + (half_lps / flows_lps) ** 3)


def test_the_limit_is_where_four_in_five_are_found_and_none_is_stated_past_the_sizes_tried():
    model = limits.fit_limits({"sharp": trials(0, 1.0), "blunt": trials(1, 7.0)})
    assert limits.limits_lps(model) == {"sharp": pytest.approx(5 ** (1 / 3), rel=0.15)}


def test_the_truer_limit_has_more_merit_on_other_bursts():
    true, wrong = (limits.fit_limits({"epr": trials(0, half_lps)}) for half_lps in (1.0, 2.0))
    assert limits.merit(true, {"epr": trials(2, 1.0)}) > limits.merit(wrong, {"epr": trials(2, 1.0)})


def test_a_detector_gains_no_merit_by_false_alarms_over_the_budget():
    quiet, loud = Outcome(18, 10, 1.0, 5.0, 0.5, [], []), Outcome(18, 12, 1.0, 2.0, 4.0, [], [])
    assert quiet.merit(1.0) > loud.merit(1.0) and quiet.merit(4.0) < loud.merit(4.0)
