import numpy as np
import pandas as pd
import pytest

from burstwatch.series.lags import carried, running_means, trailing_max, trailing_means


def test_a_gap_takes_the_median_of_the_last_three_values_and_so_not_a_wrong_last_one():
    values = np.array([np.nan, 4, np.nan, 5, 6, 900, np.nan, np.nan])
    assert carried(values, start=0.0).tolist() == [0, 4, 4, 5, 6, 900, 6, 6]


@pytest.mark.parametrize("seed", range(5))
def test_gaps_are_filled_as_a_rolling_median_of_pandas_fills_them(seed):
    rng = np.random.default_rng(seed)
    values = pd.Series(np.where(rng.random(200) < 0.4, np.nan, rng.normal(size=200)))
    medians = values.dropna().rolling(3).median().reindex(values.index).ffill()
    expected = values.fillna(medians).dropna()
    assert np.array_equal(carried(values.to_numpy(), np.nan)[expected.index], expected)


@pytest.mark.parametrize("count", [1, 2, 5, 24, 300])
def test_the_trailing_filters_are_those_of_pandas(count):
    rng = np.random.default_rng(count)
    whole = pd.Series(rng.normal(size=200))
    patchy = whole.where(rng.random(200) < 0.6)
    np.testing.assert_array_equal(trailing_max(whole.to_numpy(), count), whole.rolling(count, 1).max())
    means = trailing_means(patchy.to_numpy(copy=True), count)
    np.testing.assert_allclose(means, patchy.rolling(count, 1).mean(), atol=1e-12)


def test_a_running_mean_with_a_long_memory_is_the_mean_of_its_groups_earlier_values():
    rng = np.random.default_rng(0)
    values, groups = pd.Series(rng.normal(size=200)).where(rng.random(200) < 0.6), rng.integers(4, size=200)
    expected = values.groupby(groups).transform(lambda group: group.expanding().mean().shift())
    np.testing.assert_allclose(running_means(values.to_numpy(copy=True), 1000, 1, groups), expected)
