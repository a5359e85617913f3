"""Generated against measured flow, by a t-test for each hour of the day (section 3.2, table 1)."""

import numpy as np
import pandas as pd
from scipy.stats import ttest_ind_from_stats

from burstwatch.synthesis.fitting import FEWEST_DAYS, Inflow, TooFewDaysError, fit_habits
from burstwatch.synthesis.request import district_request_lps
from burstwatch.synthesis.scenario import Use

SIGNIFICANCE = 0.01


def hourly_t_test(measured: Inflow, generated: Inflow) -> pd.DataFrame:
    """For each hour of the day, both means, and whether Student's test rejects that they are the same."""
    ours, theirs = (_by_hour(inflow) for inflow in (generated, measured))
    with np.errstate(invalid="ignore", divide="ignore"):
        p = np.nan_to_num(ttest_ind_from_stats(*theirs.T.to_numpy(), *ours.T.to_numpy()).pvalue, nan=1.0)
    columns = {"measured_lps": theirs["mean"], "generated_lps": ours["mean"], "p": p, "rejected": p < SIGNIFICANCE}
    return pd.DataFrame(columns).rename_axis("hour")


def fitted_t_test(fitted_on: Inflow, measured: Inflow, seed: int) -> pd.DataFrame:
    """Fit the habits on one stretch, generate the request for the hours of another, and test it against that."""
    habits = fit_habits(fitted_on, Use().litres_per_user)
    request_lps = district_request_lps(habits, measured.clock, np.random.default_rng(seed))
    return hourly_t_test(measured, Inflow("The generated request", request_lps, measured.clock))


def _by_hour(inflow: Inflow) -> pd.DataFrame:
    found = pd.Series(inflow.flow_lps).groupby(inflow.clock.hour_of_day).agg(["mean", "std", "count"])
    if found["count"].min() < FEWEST_DAYS:
        raise TooFewDaysError(f"{inflow.name} has too few readings to compare: choose a month with {FEWEST_DAYS} days.")
    return found
