from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.site.assets import Asset
from burstwatch.site.materials import MATERIALS, material_named
from burstwatch.synthesis.failures import break_rate, plan_failures
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Scenario
from tests.synthesis.villages import run, village

HOUR = pd.Timedelta(hours=1)


def pipes_broken(town, seeds, **keys):
    scenario = Scenario(days=3653, **keys)
    period = Period.of(scenario, "UTC")
    plans = [plan_failures(scenario.model_copy(update={"seed": seed}), town, period) for seed in range(seeds)]
    return [[town.network.link_names[failure.pipe] for failure in plan] for plan in plans]


def test_the_break_rate_is_the_papers():
    assert break_rate(60, 7.364) == pytest.approx(0.657, abs=5e-4)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_the_number_of_bursts_is_poisson_at_the_failure_rate(step_minutes):
    counts = [len(plan) for plan in pipes_broken(village(), 400, pipes={"age_years": 60}, step_minutes=step_minutes)]
    expected = 0.657 * 2600 / 1609.344 * 10
    assert np.mean(counts) == pytest.approx(expected, abs=3 * np.sqrt(expected / 400))
    assert np.var(counts) == pytest.approx(expected, rel=0.25)


def test_old_iron_and_long_pipes_break_most():
    assets = {
        "ab": Asset("CI", 1900),
        "bc": Asset("Cast Iron", 1980),
        "cd": Asset("HDPE", 1980),
        "de": Asset("ci", 1980),
    }
    plans = pipes_broken(replace(village(), assets=assets), 100, random_bursts={"per_year": 10})
    count = pd.Series(np.concatenate(plans)).value_counts()
    assert count.sum() == pytest.approx(10_000, rel=0.03)
    assert count["ab"] / count["bc"] == pytest.approx(400 / 500 * np.exp(0.0207 * 80), rel=0.1)
    assert count["de"] / count["bc"] == pytest.approx(800 / 500, rel=0.1)
    assert count["cd"] / count["bc"] == pytest.approx(600 / 500 * 0.15, rel=0.2)


@pytest.mark.parametrize(
    ("written", "name"), [("uPVC", "pvc"), ("PE 100", "polyethylene"), ("Ductile_Iron", "ductile iron"), ("wood", None)]
)
def test_materials_are_known_as_asset_tables_spell_them(written, name):
    assert material_named(written) is MATERIALS.get(name)


def test_larger_bursts_are_repaired_sooner():
    bursts = run(days=60, random_bursts={"per_year": 250, "flow_lps": (1.5, 14)}).bursts.dropna(subset="ended_at")
    hours = (bursts["ended_at"] - bursts["started_at"]) / HOUR
    assert set(bursts["crack"]) == {"longitudinal", "spiral", "circumferential"}
    small, large = hours[bursts["flow_lps"] < 2.5], hours[bursts["flow_lps"] > 4.2]
    assert small.min() >= 72 and small.max() <= 504
    assert large.min() >= 12 and large.max() <= 72


@pytest.mark.parametrize("crack", ["longitudinal", "spiral", "circumferential"])
def test_a_placed_burst_has_its_flow_and_follows_equation_14(crack):
    placed = {"pipe": "de", "start": "2024-01-03T05:00", "flow_lps": 6, "hours": 48, "crack": crack}
    made = run(bursts=[placed], pipes={"material": "pvc"})
    (burst,) = made.bursts.itertuples()
    flow_lps, head_m = made.burst_flows[1], made.exact[f"P_{burst.node}"]
    running = (flow_lps.index >= pd.Timestamp("2024-01-03T05:00Z")) & (flow_lps.index < burst.ended_at)
    by_hand = 0.67 * np.sqrt(2 * 9.81) * (burst.area_mm2 * head_m**0.5 + burst.slope_mm2_per_m * head_m**1.5) / 1000
    np.testing.assert_allclose(flow_lps, by_hand * running, atol=1e-3)
    assert (burst.pipe, burst.crack, running.sum()) == ("de", crack, 48)
    assert burst.slope_mm2_per_m > 0
    assert (burst.flow_lps, burst.lost_m3) == pytest.approx((6, 6 * 48 * 3.6), rel=0.02)


def test_a_leak_grows_to_its_size_while_another_comes_and_goes():
    growing = {"pipe": "ab", "start": 0, "flow_lps": 2, "grow_days": 20, "hours": 9999}
    made = run(days=25, bursts=[growing, {"pipe": "ab", "start": 10, "flow_lps": 3, "hours": 24}])
    daily = made.burst_flows.resample("D").mean()
    assert daily[1].iloc[:20].is_monotonic_increasing
    assert list(daily[1].iloc[[0, 9, 23]]) == pytest.approx([0, 2 * 0.475**2, 2], abs=0.03)
    assert list(np.flatnonzero(daily[2])) == [10]
    assert list(made.bursts["ended_at"].isna()) == [True, False]
    assert list(made.repairs["burst"]) == [2]


def test_a_burst_that_its_main_cannot_feed_is_refused_if_placed_and_cut_if_drawn():
    with pytest.raises(BurstwatchError, match="Burst 1 asks for 500 L/s, but pipe 'de' can feed only"):
        run(bursts=[{"pipe": "de", "start": 1, "flow_lps": 500}])
    (flow_lps,) = run(bursts=[{"start": 1, "flow_lps": 500}]).bursts["flow_lps"]
    assert 5 < flow_lps < 300


def test_calls_and_repairs_follow_bursts():
    made = run(days=40, random_bursts={"per_year": 100, "flow_lps": (5, 10)}, other_contacts_per_year=100)
    calls = made.contacts.merge(made.bursts, on="burst")
    assert len(calls) > 5 and made.contacts["burst"].isna().sum() > 3
    assert (calls["time"] >= calls["started_at"]).all() and not (calls["time"] > calls["ended_at"]).any()
    ended = made.bursts.dropna(subset="ended_at")
    assert made.repairs[["pipe", "ended_at"]].to_numpy().tolist() == ended[["pipe", "ended_at"]].to_numpy().tolist()
