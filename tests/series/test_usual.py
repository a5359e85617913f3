import numpy as np
import pytest

from burstwatch.detect.baseline import Baseline
from burstwatch.detect.forecast import forecast
from burstwatch.series.usual import MEMORY_H, _middle_means, usual
from tests.support import history, town, with_burst


def test_a_repeating_week_is_its_own_usual_even_after_a_burst():
    clean = town(8, noise=0)
    found = history(with_burst(clean, "A", 6 * 168 + 30, 48, 10.0))
    np.testing.assert_allclose(found.flow.usual[-168:], clean.A[-168:])
    baseline = Baseline.before(forecast(found, None, ages=1), onset=found.clock.end - 77)
    np.testing.assert_allclose(baseline.flow_lps, clean.A[:168])


def test_it_remembers_no_further_than_it_says():
    whole = history(town(16))
    part = whole.latest(MEMORY_H + 100)
    np.testing.assert_array_equal(usual(part.flow.value, part.clock)[0][-100:], whole.flow.usual[-100:])


@pytest.mark.parametrize("most", [1, 8, 24])
def test_sorting_all_columns_at_once_gives_the_mean_of_each_ones_middle_half(most):
    rng = np.random.default_rng(most)
    table = np.where(rng.random((21, 30)) < np.linspace(0, 1, 30), np.nan, rng.normal(size=(21, 30)))
    for column, mean in zip(table.T, _middle_means(table, most, 1)[0], strict=True):
        sample = np.sort(column[np.isfinite(column)][:most])
        trim = (len(sample) + 1) // 4
        assert mean == pytest.approx(sample[trim : len(sample) - trim].mean() if len(sample) else np.nan, nan_ok=True)
