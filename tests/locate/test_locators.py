from dataclasses import replace

import numpy as np
import pytest

from burstwatch.alarms.crews import SURE
from burstwatch.locate.change import UNSEEN, change_at
from burstwatch.locate.methods import LOCATORS
from burstwatch.locate.protocol import DEFAULT
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import NoEvidenceError
from burstwatch.observed.places import best_search
from burstwatch.series.trace import Quality
from burstwatch.site.file import DEFAULTS, Settings
from tests.locate.grid import BLOCK_M, NETWORK, error_m, event, pipes_at, readings

STEADY = [name for name, locator in LOCATORS.items() if locator.span_us is span_us]  # the rest read pressure waves
WEEK, DAY = 168, 24
LIKELIHOOD = LOCATORS["likelihood"]


@pytest.fixture(scope="module")
def burst():
    return readings(WEEK + DAY, 3600, [("n43", 3.0, WEEK, None)])


def hydrant_test(*earlier):
    """Six minutes, after an hour of one-minute pressures, while the inlet wanders."""
    return readings(110, 60, [("n24", 5.0, 60, 66), *earlier], inlet_walk_m=0.2).drop(columns="Q")


@pytest.mark.parametrize("name", STEADY)
def test_every_locator_keeps_the_contract(name, burst):
    locator = LOCATORS[name]
    found = locator.locate(event(burst, WEEK))

    assert found.probability.sum() == pytest.approx(1)
    assert (found.probability >= 0).all()
    assert error_m(found.ranked[0], "n43") <= (2 if name == "mlp_published" else 1) * BLOCK_M
    assert found.flow_lps[found.ranked[0]] == pytest.approx(3.0, rel=0.5)
    assert found.doubt is None
    assert np.array_equal(found.probability, locator.locate(event(burst, WEEK)).probability)
    assert locator.locate(event(readings(WEEK + DAY, 3600), WEEK)).doubt == UNSEEN
    with pytest.raises(NoEvidenceError, match="around that onset"):
        locator.locate(replace(event(burst.iloc[:WEEK], 0), onset_us=event(burst, WEEK).onset_us))


def test_readings_from_the_end_of_the_event_on_change_nothing(burst):
    early = event(burst.iloc[: WEEK + 6], WEEK)
    spoilt = burst.copy()
    spoilt.iloc[WEEK + 6 :] += 5
    late = replace(event(spoilt, WEEK), until_us=early.until_us)
    assert np.array_equal(LIKELIHOOD.locate(early).probability, LIKELIHOOD.locate(late).probability)


def test_a_set_given_80_percent_mostly_holds_the_burst():
    rng, held = np.random.default_rng(0), []
    for seed in range(20):
        node = NETWORK.node_names[rng.choice(NETWORK.junctions)]
        table = readings(72, 3600, [(node, rng.uniform(0.5, 2), 48, None)], seed)
        probability = LIKELIHOOD.locate(event(table, 48)).probability
        likely = probability >= np.sort(probability)[np.sort(probability).cumsum() > 0.2][0]
        held.append(likely[pipes_at(node)].any())
        assert likely.sum() < len(likely) / 2
    assert np.mean(held) >= 0.75


def test_a_hydrant_test_is_found_with_no_end_given_and_another_in_its_history():
    case = event(hydrant_test(("n51", 6.0, 20, 26), ("n41", 6.0, 90, 96)), 60)
    found = LOCATORS[DEFAULT].locate(case)

    assert "came back after 6 minutes" in found.notes[0]
    assert error_m(found.ranked[0], "n24") == 0
    assert found.flow_lps[found.ranked[0]] == pytest.approx(5.0, rel=0.3)
    assert best_search(case.network, found, DEFAULTS).probability >= SURE


def test_an_onset_that_is_two_minutes_early_does_no_harm():
    assert error_m(LIKELIHOOD.locate(event(hydrant_test(), 58)).ranked[0], "n24") == 0


def test_a_fall_at_the_inlet_is_no_burst():
    table = readings(70, 60).drop(columns="Q")
    table.iloc[60:] -= 2.0
    assert LIKELIHOOD.locate(event(table, 60)).doubt == UNSEEN


def test_dead_sensors_are_named_and_one_with_little_history_is_used(burst):
    table = burst.assign(n05=31.4, n30=burst.n30.iloc[:WEEK], n53=burst.n53.iloc[WEEK - 6 :])
    table.loc[table.index[WEEK:], "n15"] = 0.0
    case = event(table, WEEK)
    found = LIKELIHOOD.locate(case)

    assert found.notes[0].endswith(": n05, n30, n15.")
    assert NETWORK.nodes(["n53"]) in change_at(case).sensors.nodes
    assert error_m(found.ranked[0], "n43") <= BLOCK_M


def test_a_spike_is_believed_only_if_other_sensors_share_it():
    table = readings(63, 60, [("n24", 5.0, 60, None)]).drop(columns="Q")
    table.loc[table.index[30], "n50"] = 900.0
    case = event(table, 60)
    for gauge in case.gauges:
        gauge.trace.quality[(gauge.trace.value == 900) | (gauge.trace.time_us >= case.onset_us)] = Quality.SPIKE
    assert error_m(LIKELIHOOD.locate(case).ranked[0], "n24") == 0


def test_two_sensors_are_too_few_for_correlation_but_not_for_the_default(burst):
    case = event(burst[["n05", "n53"]], WEEK)
    with pytest.raises(NoEvidenceError, match="needs 3"):
        LOCATORS["correlation"].locate(case)
    assert best_search(case.network, LOCATORS[DEFAULT].locate(case), Settings(search_radius_m=100)).probability < SURE


def test_the_alarms_district_is_preferred_where_the_sensors_cannot_tell():
    inside = np.isin(np.arange(len(NETWORK.link_names)), pipes_at("n22"))
    anywhere, there = (LIKELIHOOD.locate(event(readings(72, 3600), 48, suspects=links)) for links in (None, inside))
    assert there.probability[inside].sum() > 10 * anywhere.probability[inside].sum()
