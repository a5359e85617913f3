from datetime import date

from burstwatch.jobs.simulate import trial
from tests.support import load, select, town
from tests.synthesis.villages import site_file


def test_the_nightly_flow_tries_the_detectors_and_prunes(prefect, db, cli, tmp_path, monkeypatch):
    from burstwatch.flows.nightly import nightly_flow

    monkeypatch.setattr(trial, "KEPT_SCENARIOS", 1)
    cli("site", site_file(tmp_path))
    load(db, tmp_path, town(1), site="no network")
    (tmp_path / "bare.toml").write_text('name = "bare"\nnetwork = "village.inp"')
    cli("site", tmp_path / "bare.toml")
    (tmp_path / "mine.toml").write_text('like = "village"\ndays = 1')
    cli("simulate", tmp_path / "mine.toml")

    bare, village = nightly_flow(day=date(2024, 6, 1))
    assert "has no district" in bare and "18 bursts in 1 district" in village
    for _ in range(2):
        nightly_flow("village", date(2024, 6, 2))

    assert list(select(db, "select site from scenarios order by id").site) == ["mine", "village trial 2024-06-02"]
    assert len(select(db, "select 1 from burst_events where site like 'village trial %'")) == 18
    assert select(db, "select 1 from readings where site = 'village'").empty
    rows = select(db, "select * from detector_trials")
    assert set(rows.site) == {"village"} and set(rows.bursts) == {18}
    assert (rows.latest == (rows.day == date(2024, 6, 2))).all() and (rows.scenario_id.notna() == rows.latest).all()
    assert rows.groupby("method").size().eq(2).all() and {"epr", "night_flow", "flat_line"} <= set(rows.method)
    best = rows.groupby("day").smallest_lps.min()
    assert best.between(0.2, 3.5).all() and rows.caught.min() < rows.caught.max()


def test_the_nightly_flow_writes_each_report_and_one_that_fails_stops_nothing(prefect, db, cli, tmp_path, monkeypatch):
    from burstwatch.flows.nightly import nightly_flow

    monkeypatch.setenv("BURSTWATCH_HOME", str(tmp_path))
    monkeypatch.setenv("BURSTWATCH_KEEP_DAYS", "500")
    assert nightly_flow() == []

    for site in ("blocked", "town"):
        load(db, tmp_path, town(1), site=site)
    (tmp_path / "reports/blocked.html").mkdir(parents=True)
    assert nightly_flow(return_state=True).is_failed()
    assert "town" in (tmp_path / "reports/town.html").read_text(encoding="utf-8")
    runs = select(db, "select job, status from job_runs where job <> 'ingest' order by id")
    assert runs.to_numpy().tolist() == [["report", "failed"], ["report", "succeeded"], ["prune", "succeeded"]]
    assert "Site blocked: report of" in cli("status", code=1).out

    (tmp_path / "reports/blocked.html").rmdir()
    nightly_flow()
    assert (tmp_path / "reports/blocked.html").is_file() and "report of" not in cli("status", code=1).out
