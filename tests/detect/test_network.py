"""The default detector's sums, against their textbook forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from burstwatch.detect import network
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.baseline import Excess
from burstwatch.detect.forecast import MEMORY_H, NEARNESS, PRIOR_H, _regression, forecast
from burstwatch.detect.leaks import step_lps
from burstwatch.detect.step import AGES, SHARES, TAIL, find_steps
from burstwatch.series.clock import Clock
from tests.support import history, town, with_burst

WEEK = 168


def test_the_memory_is_an_lstm_and_does_not_depend_on_how_the_hours_are_split():
    weights = {name: array.astype(float) for name, array in network.weights().items()}
    inputs = np.random.default_rng(0).normal(size=(60, len(weights["embedding.weight"]))).astype(np.float32)
    output, cell = np.zeros((2, len(weights["memory.recurrent"])))
    for row in np.maximum(inputs @ weights["embedding.weight"] + weights["embedding.bias"], 0):
        gates = row @ weights["memory.weight"] + output @ weights["memory.recurrent"] + weights["memory.bias"]
        let_in, kept, new, let_out = np.split(gates, 4)
        cell = expit(kept) * cell + expit(let_in) * np.tanh(new)
        output = expit(let_out) * np.tanh(cell)

    whole = network.remember(inputs)
    np.testing.assert_allclose(whole[-1], [output, cell], atol=1e-4)
    np.testing.assert_array_equal(network.remember(inputs[17:], whole[16]), whole[17:])


def test_inputs_that_the_weights_were_not_trained_on_are_refused():
    with pytest.raises(ValueError, match="not those that the network was trained on"):
        network.remember(np.zeros((3, len(network.weights()["embedding.weight"]) - 1), np.float32))


def test_the_regression_is_a_weighted_ridge_on_the_weeks_before():
    rng, clock = np.random.default_rng(0), Clock.between(2865 * WEEK - 50, 2868 * WEEK + 30, "Europe/Rome")
    hours, prior = np.arange(clock.start, clock.end), np.array([0.5, 0.2, 0.0])
    regressors, weight = rng.normal(size=(3, len(clock))), rng.uniform(0.5, 2, len(clock))
    target = np.array([1.0, -2.0, 3.0]) @ regressors + rng.normal(size=len(clock))
    weight[::7] = np.nan
    fitted, *_ = _regression(regressors, target, weight, prior[:2], clock)
    for place in (0, 60, 300, len(clock) - 1):
        weeks_ago = hours[place] // WEEK - hours // WEEK
        share = np.exp(-(weeks_ago - 1) * WEEK / MEMORY_H) * (weeks_ago > 0)
        weighted = regressors * np.nan_to_num(weight) * share * NEARNESS[clock.hour_of_day[place], clock.hour_of_day]
        ridge = np.linalg.solve(weighted @ regressors.T + PRIOR_H * np.eye(3), weighted @ target + PRIOR_H * prior)
        assert fitted[place] == pytest.approx(ridge @ regressors[:, place])


def test_the_step_test_is_the_ratio_of_students_likelihoods():
    rng = np.random.default_rng(0)
    error, sigma, signature = rng.normal(0.5, 1, 50), rng.uniform(0.5, 2, 50), rng.uniform(0.2, 1, (50, AGES))
    error[45] = np.nan
    hours = np.arange(40, 50)
    student = stats.t(3, scale=sigma[hours] * np.sqrt(TAIL / 3))
    steps_lps = 10 * SHARES[:, None] * signature[hours, hours - 40]
    ratios = np.exp(np.nansum(student.logpdf(error[hours] - steps_lps) - student.logpdf(error[hours]), axis=1))

    found = find_steps(error, sigma, signature, np.full(50, 10.0), np.ones(50))
    assert found.rise_by_age[49, 9] == pytest.approx(ratios.mean())
    assert found.rise_lps[49, 9] == 10 * SHARES[ratios.argmax()]


def test_the_forecasts_sigma_is_that_of_its_errors_and_a_steps_signature_is_what_it_leaves_in_them():
    flows, onset = town(10, (20, 9), noise=0.1), 9 * WEEK + 10
    quiet, leaking = (forecast(history(one), None, AGES) for one in (flows, with_burst(flows, "A", onset, 99, 3.0)))
    assert np.std((quiet.error / quiet.sigma)[4 * WEEK :]) == pytest.approx(1, abs=0.15)
    hours = onset + np.arange(12)
    shown = (leaking.error - quiet.error)[hours] / 3.0
    np.testing.assert_allclose(shown, quiet.signature[hours, hours - onset], atol=0.02)


def test_a_steps_size_is_not_diluted_by_the_hours_after_its_end():
    excess_lps = np.random.default_rng(0).normal(0, 0.1, 40) + 4.0 * (np.arange(40) < 15)
    assert step_lps(Excess(excess_lps, np.ones(40))) == pytest.approx(excess_lps[:15].mean())


def test_the_test_of_clear_agrees_with_adding_the_burst_to_the_readings():
    flows, agreed, raised = town(9, noise=0.2), [], []
    found = history(flows)
    since = found.clock.start + 8 * WEEK
    quiet = Assessment.of(found, since)
    for end in range(8 * WEEK + 30, 9 * WEEK, 29):
        for lps in (0.2, 0.4, 1.0, 2.5, 6.0):
            leaking = Assessment.of(history(with_burst(flows, "A", end - 24, 24, lps).iloc[:end]), since)
            raised.append(leaking.log_odds[-24:].max() > 1)
            agreed.append(raised[-1] == quiet.would_raise(found.clock.start + end, lps, 1.0))
    assert 0.3 < np.mean(raised) < 0.8 and np.mean(agreed) >= 0.9
