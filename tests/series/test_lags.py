import numpy as np
import pandas as pd
import pytest

from burstwatch.series.lags import carried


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
