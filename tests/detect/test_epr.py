import numpy as np
import pytest

from burstwatch.detect.epr import formula, search
from burstwatch.detect.epr.detector import Epr
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Level
from burstwatch.detect.weeks import judge_band, judge_leaky_band
from tests.support import history, town, with_burst

WEEKS = [np.arange(120 * week, 120 * week + 120) for week in range(11)]
PLANTED = {
    "the paper's eq. 3": [[6, 0, 0, 0, 0, 0], [0, 0, 2, 0, 0, 0]],
    "a product": [[0, 3, 0, -2, 0, 0]],
    "three terms": [[4, 0, 0, 0, 0, 0], [0, 1, 0, 0, 3, 0], [0, 0, 0, -3, 0, 0]],
}


def planted(structure, seed):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(0.5, 1.6, (6, 1320))
    by_week = rng.uniform(0.8, 1.2, (11, len(structure)))
    columns = np.array([np.prod(inputs.T ** (np.array(term) / 2), axis=1) for term in structure]).T
    return inputs, (columns * np.repeat(by_week, 120, axis=0)).sum(axis=1) + rng.normal(0, 0.05, 1320), by_week


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PLANTED)
def test_the_search_recovers_a_planted_formula_and_each_weeks_coefficients(name, seed):
    inputs, target, by_week = planted(PLANTED[name], seed)
    found = search.preferred(search.pareto_front(inputs, target, WEEKS, seed=seed))

    assert found.structure.tolist() == PLANTED[name]
    np.testing.assert_allclose(formula.fitted(found.structure, inputs, target, WEEKS)[0], by_week, atol=0.06)


def test_the_front_is_undominated_and_its_cod_is_eq_2():
    inputs, target, _ = planted(PLANTED["three terms"], 0)
    front = search.pareto_front(inputs, target, WEEKS)
    spread = sum(target[week].var() * len(week) for week in WEEKS)
    for one in front:
        columns = formula.terms(one.structure, inputs).T
        error = sum(np.linalg.lstsq(columns[week], target[week])[1][0] for week in WEEKS)
        assert one.cod == pytest.approx(1 - error / spread, abs=1e-7)
        simpler = [
            c for c in front if c is not one and c.inputs <= one.inputs and len(c.structure) <= len(one.structure)
        ]
        assert all(other.cod < one.cod for other in simpler)
    assert len(front) > 5


def test_last_weeks_structure_is_kept_while_it_is_on_the_front():
    inputs, target, _ = planted(PLANTED["three terms"], 0)
    front = search.pareto_front(inputs, target, WEEKS)
    assert search.preferred(front, front[1].structure[::-1]) is front[1]
    assert search.preferred(front, np.array([[0, 0, 0, 0, 0, 8]])).structure.tolist() == PLANTED["three terms"]


def test_a_formula_reads_as_text():
    assert formula.as_text(np.array([[7, 0], [-1, 2]]), ["PM", "F1"]) == "a1 * PM^3.5 + a2 * PM^-0.5 * F1"


def test_the_papers_levels():
    observed, mean, sigma, top = np.array([10.3, 10.4, 10.8, 10.9]), *np.full((4, 3), (10.0, 0.2, 10.4)).T
    assert judge_band(observed, mean, sigma, top, 1).level.tolist() == [0, 1, 1, 2]  # 10.329 and 10.816
    assert judge_leaky_band(observed - 0.15, mean, sigma, 1).level.tolist() == [0, 1, 2, 2]  # 10.2 and 10.608


def test_weeks_under_an_alarm_stay_out_of_training_except_as_published():
    found = history(with_burst(town(9), "A", 5 * 168, 4 * 168, 5.0))
    past, leaky = found.window(0, found.clock.end - 168), np.arange(8 * 168) >= 5 * 168

    fit = Epr().fit(past, leaky, None)
    assert [len(fit.parameters[days]["coefficients"]) for days in ("working days", "weekends")] == [5, 5]
    assert (Epr().score(fit, found.latest(168)).level == Level.ALARM).mean() > 0.99

    fit = Epr(published=True).fit(past, leaky, None)
    assert fit.parameters["leaky"] and len(fit.parameters["weekends"]["coefficients"]) == 8


def test_only_as_published_may_the_inlet_explain_the_balance():
    flows = town(4, (20.0, 3.0))
    both = history(flows.assign(B=flows.A + flows.B))
    found, leaky = History(both.clock, both.flow, inlets=both.peers), np.zeros(len(flows), bool)
    assert "inlet[B](t)" in Epr(published=True).fit(found, leaky, None).description
    assert "inlet" not in Epr().fit(found, leaky, None).description
