"""Any detector can raise a site's alarms, and the others are compared with it in shadow."""

import numpy as np
import pytest

from burstwatch.detect.epr import search
from burstwatch.methods import detectors
from tests.locate.grid import make_site, readings
from tests.support import HOUR, MONDAY, all_views, assert_same_views, load, select, town, with_burst

WEEK = 168
ONSET = 5 * WEEK + 34
DISTRICTS = '[districts.A]\ninflow = "A"\n[districts.B]\ninflow = "B"\n'


def at(hour):
    return MONDAY + hour * HOUR


def apply(cli, folder, text, code=0):
    (folder / "site.toml").write_text(f'name = "town"\n{text}')
    return cli("site", folder / "site.toml", code=code)


def test_the_site_file_chooses_who_raises_and_a_view_compares_them_all(db, cli, tmp_path):
    flows = with_burst(with_burst(town(7, (20.0, 9.0)), "A", ONSET, 48, 6.0), "B", ONSET + WEEK, 48, 4.0)
    load(db, tmp_path, flows)
    apply(cli, tmp_path, f'methods = ["epr"]\n{DISTRICTS}methods = "epr_published"')
    (tmp_path / "calls.csv").write_text(f"time,district\n{at(ONSET + 30).isoformat()},A\n")
    cli("ingest", tmp_path / "calls.csv", "--site", "town", "--as", "contacts")
    for hour in (ONSET + 3, ONSET + 20, 7 * WEEK):
        cli("score", "--until", at(hour).isoformat())
    alarms = select(
        db, "select alarms.*, method, learned_from from alarms join models on models.id = model_id order by raised_at"
    )
    assert alarms[["district", "method"]].to_numpy().tolist() == [["A", "epr"], ["B", "epr_published"]]
    assert [methods[0] for methods in alarms.methods] == list(alarms.method) and alarms.learned_from[0] == MONDAY
    assert set(select(db, "select district from scores where method = 'epr_published'").district) == {"B"}
    assert "watched by epr," in select(db, "select state_reason from districts where district = 'A'").iat[0, 0]

    cli("alarm", "confirm", alarms.id[0])
    found = select(db, "select * from method_comparison").set_index("method")
    assert set(found.index[found.raises]) == {"epr", "epr_published"}
    assert found.loc["epr", ["alarms", "confirmed", "median_hours_gained"]].tolist() == [2, 1, 30 - 6]
    assert found.loc["epr_published", ["alarms", "confirmed", "confirmed_missed"]].tolist() == [1, 0, 1]
    assert found.median_delay_h["combined"] < found.median_delay_h["epr"] < found.median_delay_h["night_flow"]
    called = select(db, f"select called_at from method_calls where method = 'epr' and alarm_id = {alarms.id[0]}")
    assert list(called.called_at) == [alarms.raised_at[0]]

    live = all_views(db)
    cli("replay", "--site", "town", "--from", at(ONSET + 10).isoformat())
    assert_same_views(all_views(db), live)


def test_the_view_and_the_code_agree_on_who_raises_by_default(db, cli, tmp_path):
    load(db, tmp_path, town(4))
    cli("replay", "--site", "town")
    assert set(select(db, "select method from method_comparison where raises").method) == set(detectors().raising)


def test_a_method_that_cannot_run_is_refused_when_the_file_is_applied(db, cli, tmp_path):
    assert "There is no method 'erp'" in apply(cli, tmp_path, 'methods = ["erp"]', code=2).err
    assert "needs an EPANET model" in apply(cli, tmp_path, f'{DISTRICTS}methods = ["mlp"]', code=2).err


@pytest.mark.parametrize("method", ["epr", "mlp"])
def test_pressures_and_the_tracker_raise_nothing_unless_chosen_and_a_crew_is_still_sent(db, cli, tmp_path, method):
    make_site(cli, tmp_path, readings(460, 3600, [("n43", 4.0, 400, None)]))
    (path := tmp_path / "site.toml").write_text(f'methods = ["{method}"]\ncorrelation_window_h = 2\n{path.read_text()}')
    cli("site", path)
    cli("score", "--until", at(460).isoformat())
    assert select(db, "select 1 from leaks").empty and not select(db, "select 1 from model_fitness where fit").empty
    assert "over 2 hours" in select(db, "select description from models where method = 'correlation'").iat[0, 0]
    if method == "mlp":  # it has no scenario yet
        assert select(db, "select 1 from alarms").empty
        assert "no scenario" in select(db, "select state_reason from districts where state = 'unwatched'").iat[0, 0]
    else:
        assert [methods[0] for methods in select(db, "select methods from alarms").methods] == [method]
        assert list(select(db, "select method from dispatches").method) == ["combined"]


def test_the_whole_front_is_stored_and_no_formula_on_it_is_beaten_by_a_simpler(db, cli, tmp_path):
    load(db, tmp_path, town(4, (20.0, 9.0)))
    cli("replay", "--site", "town", "--methods", "epr")
    fronts = select(db, "select * from epr_fronts").groupby(["model_id", "days"])
    assert len(fronts) >= 4
    for _, front in fronts:
        assert front.chosen.sum() == 1 and list(front.terms) == [formula.count(" + ") + 1 for formula in front.formula]
        assert list(front.inputs) == [formula.count("(t") for formula in front.formula]
        for one in front.itertuples():
            assert front[(front.inputs <= one.inputs) & (front.terms <= one.terms)].cod.max() == one.cod


def test_at_the_papers_step_epr_finds_a_law_that_hourly_means_blur(db, cli, tmp_path, monkeypatch):
    """A follows B a quarter of an hour later."""
    flows, asked, real = town(3, (20.0,), step="15min", noise=0.3).rename(columns={"A": "B"}), [], search.pareto_front
    load(db, tmp_path, flows.assign(A=2 * flows.B.shift(1)))
    monkeypatch.setattr(search, "pareto_front", lambda *given: asked.append(given[4]) or real(*given))
    error = {}
    for minutes in (60, 15):
        apply(cli, tmp_path, f"epr_step_minutes = {minutes}\nepr_generations = 300")
        cli("replay", "--site", "town", "--methods", "epr")
        scores = select(db, "select observed, expected from scores where district = 'A'")
        error[minutes] = np.median(np.abs(scores.observed - scores.expected))
    formulas = select(db, "select formula from epr_fronts where district = 'A' and chosen").formula
    assert formulas.str.contains("flow[B](t-1)", regex=False).all() and error[15] < error[60] / 20 and asked[0] == 300
