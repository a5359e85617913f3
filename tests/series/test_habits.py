import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.series.clock import HOUR_US
from burstwatch.series.habits import MIN_HOURS, Hours


@given(st.integers(0, 999), st.sampled_from([0.05, 0.5, 0.9]))
def test_past_figures_agree_with_pandas(seed, quantile):
    rng = np.random.default_rng(seed)
    hour = np.cumsum(rng.geometric(0.6, 400) + 200 * (rng.random(400) < 0.005))
    counts = rng.integers(9, size=400).astype(float)
    figures = np.where(rng.random(400) < 0.1, np.nan, counts)

    def past(values):
        return pd.Series(values, pd.to_datetime(hour, unit="h")).rolling("168h", MIN_HOURS, closed="left")

    hours = Hours(hour * HOUR_US)
    np.testing.assert_array_equal(hours.past_quantile(figures, quantile), past(figures).quantile(quantile, "lower"))
    np.testing.assert_array_equal(hours.past_total(counts), past(counts).sum())
