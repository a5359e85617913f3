import numpy as np
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.synthesis.fitting import Inflow
from burstwatch.synthesis.gaps import filled, usual_day
from burstwatch.synthesis.splitting import split_inflow
from tests.synthesis.villages import clock, rng, run


@pytest.fixture(scope="module")
def month():
    burst = {"pipe": "cd", "start": "2024-01-12T14:00", "flow_lps": 4, "hours": 100}
    return run(days=31, bursts=[burst], demand={"mean_lps": 20, "background_share": 0.4, "background_exponent": 1.5})


def mean_pressure_m(month):
    return month.readings.filter(like="P_").mean(axis=1).to_numpy()


def test_the_parts_of_a_simulated_month_are_found(month):
    truth, measured = month.balance, month.readings["Q_in"].to_numpy().copy()
    measured[100:113] = np.nan
    parts = split_inflow(Inflow("in", measured, month.period.clock), mean_pressure_m(month), truth["demand_lps"].mean())
    np.testing.assert_allclose(parts.iloc[:, 1:4].sum(axis=1), parts["inflow_lps"])
    np.testing.assert_allclose(parts["background_lps"], truth["background_lps"], rtol=0.05)
    assert parts["bursts_lps"].sum() == pytest.approx(truth["bursts_lps"].sum(), rel=0.2)
    assert ((parts["bursts_lps"].to_numpy() > 0) != (truth["bursts_lps"] > 0)).sum() <= 6
    assert list(np.flatnonzero(parts["filled"])) == list(range(100, 113))


def test_with_no_users_the_night_gives_the_background(month):
    parts = split_inflow(Inflow("in", month.readings["Q_in"].to_numpy(), month.period.clock), mean_pressure_m(month))
    assert parts["background_lps"].mean() == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize("demand_lps", [2, 40])
def test_a_demand_that_the_inflow_cannot_have_is_refused(month, demand_lps):
    with pytest.raises(BurstwatchError, match="check --users"):
        split_inflow(Inflow("in", month.readings["Q_in"].to_numpy(), month.period.clock), demand_lps=demand_lps)


def test_gaps_are_filled_with_the_gaussian_conditional_mean():
    hours = clock(14)
    values = np.sin(np.arange(336) / 9) + rng().normal(0, 0.3, 336)
    values[[0, 1, 50, 200, 201, 202, 203, 335]] = np.nan
    known, usual = np.isfinite(values), usual_day(values, hours)
    departure = values - usual
    memory = np.nansum(departure[1:] * departure[:-1]) / np.nansum(departure**2)
    covariance = memory ** abs(np.subtract.outer(np.arange(336), np.arange(336)))
    expected = usual + covariance[:, known] @ np.linalg.solve(covariance[np.ix_(known, known)], departure[known])
    np.testing.assert_allclose(filled(values, hours), expected, atol=1e-9)
