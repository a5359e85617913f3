"""The nightly flow generates, and the hourly one retrains and scores."""

from datetime import date, timedelta

import pytest

from burstwatch.detect import mlp as detector
from burstwatch.locate import mlp as locator
from tests.locate.grid import START, error_m, make_site, readings
from tests.support import all_views, assert_same_views, select

KNOWN, ONSET, END = 22 * 24, 25 * 24 + 9, 26 * 24
TRAINED = "select * from trained_models where site = 'by mlp' and kind = '{}' order by id"


def at(hour):
    return (START + timedelta(hours=hour)).to_pydatetime()


@pytest.fixture
def table(cli, db, tmp_path, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_HOME", str(tmp_path))
    monkeypatch.setattr(locator, "EXAMPLES", 4000)
    monkeypatch.setattr(detector, "EXAMPLES", 1000)
    table = readings(END + 30, 3600, [("n43", 3.0, ONSET, None)])
    for method in ("epr", "mlp"):
        make_site(cli, tmp_path, table.iloc[:KNOWN], f"by {method}")
        (path := tmp_path / "site.toml").write_text(f'methods = ["{method}"]\n{path.read_text()}')
        cli("site", path)
    return table


def test_epr_and_the_mlp_each_raise_a_burst_and_name_their_model_and_its_data(prefect, cli, db, tmp_path, table):
    from burstwatch.flows.locating import refresh_flow
    from burstwatch.flows.nightly import nightly_flow
    from burstwatch.flows.watching import score_flow

    def arrive(rows, *sites):
        rows.to_csv(tmp_path / "next.csv")
        for site in sites:
            cli("ingest", tmp_path / "next.csv", "--site", site)

    score_flow(until=at(KNOWN))
    nightly_flow("by mlp", date(2024, 1, 23))
    assert "Trained 3 models on scenarios [1], and took 3" in score_flow("by mlp", at(KNOWN))[0]
    assert "Trained" not in score_flow("by mlp", at(KNOWN))[0]
    assert "trained model 4 is ready" in refresh_flow("by mlp", at(KNOWN + 8.6))[0]
    assert select(db, "select (parameters #>> '{sensors,pressure_noise_m}')::float from scenarios").iat[0, 0] < 0.01

    arrive(table.iloc[KNOWN:END], "by epr", "by mlp")
    score_flow(until=at(END))
    query = (
        "select * from alarms join models on models.id = model_id where raised_at > '2024-01-23' order by alarms.site"
    )
    by_epr, by_mlp = select(db, query).itertuples()
    assert (by_epr.method, by_epr.learned_from, by_epr.scenario_ids) == ("epr", START, None)
    assert (by_mlp.method, by_mlp.trained_model_id, by_mlp.scenario_ids) == ("mlp", 2, [1])
    assert by_epr.onset_at == by_mlp.onset_at == at(ONSET) and by_mlp.raised_at <= at(ONSET + 4)
    assert select(db, "select min(time) from scores where method = 'mlp'").iat[0, 0] == at(KNOWN + 1)
    found = cli(
        "locate",
        "--site",
        "by mlp",
        "--onset",
        at(ONSET).isoformat(),
        "--until",
        at(ONSET + 4).isoformat(),
        "--method",
        "mlp",
    )
    assert "Trained model 4 is used, from scenarios [1]" in found.err and error_m(found.rows[0]["pipe"], "n43") <= 150

    # From the third scenario on, a new model must beat the one in use on the latest.
    for day in (24, 25):
        nightly_flow("by mlp", date(2024, 1, day))
    score_flow("by mlp", at(END))
    for kind in ("mlp", "correlation", "limits"):
        old, new = select(db, TRAINED.format(kind)).itertuples()
        assert (new.scenario_ids, new.held_out_id) == ([1, 2], 3)
        assert new.adopted == new.in_use == (new.merit > new.rival_merit) != old.in_use
    assert select(db, TRAINED.format("mlp")).merit[1] > 0.5

    arrive(table.iloc[END:].drop(columns="n05"), "by mlp")
    score_flow("by mlp", at(END + 30))
    last = select(db, TRAINED.format("mlp")).iloc[-1]
    assert last.in_use and len(last.nodes) == 9 and "n05" not in last.nodes

    scored = {view: all_views(db)[view] for view in ("scores", "method_calls")}
    cli("replay", "--site", "by mlp", "--from", at(KNOWN - 5).isoformat())
    assert_same_views(all_views(db), scored)
