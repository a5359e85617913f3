import pandas as pd
import pytest

from burstwatch.jobs.simulate import generating, towns
from burstwatch.synthesis import generate
from burstwatch.synthesis.files import read_scenario
from tests.support import load, select, town, with_burst
from tests.synthesis.villages import NETWORKS, site_file

EVENTS = """
days = 14
seed = 5
other_contacts_per_year = 200
[[bursts]]
pipe = "cd"
start = 2024-01-09T10:00:00
flow_lps = 4
hours = 30
[[draws]]
node = "b"
start = 3
flow_lps = 9
[[faults]]
sensor = "P"
kind = "gap"
start = 2
hours = 10
"""
LINK, BARE = 'site = "site.toml"\n', 'network = "village.inp"\n'


@pytest.fixture
def scenario(tmp_path):
    site_file(tmp_path)

    def write(text, name="made"):
        (path := tmp_path / f"{name}.toml").write_text(text)
        return path

    return write


def test_a_scenario_becomes_a_labelled_site_and_can_be_run_twice(db, cli, scenario):
    path = scenario(LINK + EVENTS)
    for _ in range(2):
        assert "336 steps of 3 sensors into site made; bursts: 1" in cli("simulate", path).out
    assert select(db, "select site, origin from sites").to_numpy().tolist() == [["made", "simulated"]]
    (row,) = select(db, "select * from scenarios").itertuples()
    assert (row.site, row.seed, row.parameters["demand"]["background_share"]) == ("made", 5, 0.15)
    (burst,) = select(db, "select * from burst_events").itertuples()
    assert (burst.source, burst.district, burst.pipe, burst.scenario_id) == ("simulated", "All", "cd", row.id)
    assert (burst.started_at, burst.ended_at) == (pd.Timestamp("2024-01-09T09:00Z"), pd.Timestamp("2024-01-10T15:00Z"))
    assert (burst.flow_lps, burst.lost_m3) == pytest.approx((4, 432), rel=0.05)
    assert list(select(db, "select kind from decoy_events order by started_at").kind) == ["gap", "fire"]
    assert select(db, "select pipe, ended_at from repairs").to_numpy().tolist() == [["cd", burst.ended_at]]
    assert len(select(db, "select 1 from contacts where district = 'All'")) > 2
    assert len(select(db, "select 1 from readings where sensor = 'P'")) == 326
    nights = select(db, "select day::text, flow_lps from night_flow").set_index("day").flow_lps
    assert nights["2024-01-10"] - nights.median() == pytest.approx(4, abs=1)


def test_the_files_load_as_the_same_site(db, cli, scenario, tmp_path):
    path, out = scenario(LINK + EVENTS), tmp_path / "new" / "out"
    cli("simulate", scenario('name = "direct"\n' + LINK + EVENTS, "other"))
    cli("simulate", path, "--out", out)
    cli("site", out / "site.toml")
    cli("ingest", out / "readings.csv", "--site", "made")
    for log in ("contacts", "repairs"):
        cli("ingest", out / f"{log}.csv", "--site", "made", "--as", log)
    for query in (
        "select sensor, time, value from readings where site = '{}' order by 1, 2",
        "select district, time, flow_lps from balances where site = '{}' order by 1, 2",
        "select reference, district, time, ended_at, pipe, text from log_entries where site = '{}' order by 1",
    ):
        direct = select(db, query.format("direct"))
        assert len(direct)
        pd.testing.assert_frame_equal(select(db, query.format("made")), direct)
    assert list(pd.read_csv(out / "truth" / "bursts.csv")["pipe"]) == ["cd"]
    assert "already holds files" in cli("simulate", path, "--out", out, code=2).err


def test_files_need_no_database_and_text_stays_text(cli, scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("burstwatch.store.connection.connect", None)
    draw = 'network = "village.inp"\ndays = 1\n[[draws]]\nnode = "b"\nstart = 0\nflow_lps = 1\npurpose = "=1+1"'
    cli("simulate", scenario(draw), "--out", tmp_path / "out")
    assert list(pd.read_csv(tmp_path / "out" / "truth" / "draws.csv")["purpose"]) == ["'=1+1"]


def test_simulated_and_measured_readings_never_share_a_site(db, cli, scenario, tmp_path):
    load(db, tmp_path, town(1), site="made")
    assert "holds measured readings" in cli("simulate", scenario(LINK), code=2).err
    cli("simulate", scenario(LINK + "days = 1", "twin"))
    assert "holds simulated readings" in cli("ingest", tmp_path / "export.csv", "--site", "twin", code=2).err
    assert set(select(db, "select sensor from readings where site = 'made'").sensor) == {"A"}


def test_a_failure_leaves_the_former_site_and_no_files(db, cli, scenario, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    cli("simulate", scenario(LINK + "days = 1"))
    monkeypatch.setattr(towns.logs, "save", fail)
    with pytest.raises(OSError, match="No space"):
        cli("simulate", scenario(LINK + "days = 2"))
    assert len(select(db, "select 1 from readings")) == 72
    monkeypatch.setattr(generating, "write_simulation", lambda *given: fail((given[2] / "half.csv").touch()))
    assert "No space" in cli("simulate", tmp_path / "made.toml", "--out", tmp_path / "to" / "out", code=2).err
    assert not list((tmp_path / "to").iterdir())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "must say what to simulate"),
        (LINK + 'network = "village.inp"', "must say what to simulate"),
        ('network = "lost.inp"', "lost.inp"),
        (LINK + "dayz = 3", "unknown key dayz: perhaps days is meant"),
        (LINK + "days = 0", "days: input should be greater than or equal to 1"),
        (LINK + "step_minutes = 7", "step_minutes: input should be 1, 2"),
        (LINK + "days = 3000\nstep_minutes = 1", "lower days or raise step_minutes"),
        (LINK + 'start = "soon"', "start: give a time such as"),
        (LINK + "[demand]\nweekly = [1, 2]", "demand.weekly: give 7 factors"),
        (LINK + '[demand]\ndaily = "flat"', "demand.daily: give 24 factors"),
        (LINK + "[demand]\nbackground_share = 40", "demand.background_share"),
        (LINK + "[districts.Al]", "unknown district 'Al': choose one such as All"),
        (LINK + '[districts.New]\npipes = ["zz"]', "unknown pipe 'zz'"),
        (LINK + '[pipes]\nmaterial = "wood"', "pipes.material: choose from"),
        (LINK + "[random_bursts]\nflow_lps = [9, 2]", "random_bursts.flow_lps: give the smaller number first"),
        (LINK + "[model_error]\nshut_pipes = 3", "lower shut_pipes"),
        (LINK + EVENTS.replace('"cd"', '"cdd"'), "Burst 1 names the unknown pipe 'cdd': choose one such as cd"),
        (LINK + EVENTS.replace('"cd"', '"pump"'), "unknown pipe 'pump'"),
        (LINK + EVENTS.replace('"cd"', "17"), "unknown pipe '17'"),
        (LINK + EVENTS.replace("= 4\n", "= -4\n"), "bursts.1.flow_lps"),
        (LINK + EVENTS.replace("= 4\n", "= 900\n"), "can feed only"),
        (LINK + EVENTS.replace("2024", "2025"), "Burst 1 starts outside the scenario"),
        (LINK + EVENTS.replace('"b"', '"tower"'), "Draw 1 names the unknown junction 'tower'"),
        (LINK + EVENTS.replace('"P"', '"P2"'), "Fault 1 names the unknown sensor 'P2'"),
    ],
)
def test_a_mistake_is_named_before_any_step_is_run(cli, scenario, tmp_path, monkeypatch, text, said):
    monkeypatch.setattr(generate, "run_steps", None)
    assert said in cli("simulate", scenario(text), "--out", tmp_path / "out", code=2).err
    assert not (tmp_path / "out").exists()


def test_a_scenario_like_a_site_has_its_flows_and_passes_its_t_test(db, cli, scenario, tmp_path):
    habits = f"days = 31\n[demand]\nmean_lps = 6\ndaily = {[1] * 12 + [3] * 12}\n[random_bursts]\nper_year = 0"
    cli("simulate", scenario(BARE + habits, "real"), "--out", tmp_path / "real")
    cli("site", tmp_path / "real" / "site.toml")
    cli("ingest", tmp_path / "real" / "readings.csv", "--site", "real")
    cli("simulate", scenario('like = "real"\ndays = 31\nseed = 1\n[random_bursts]\nper_year = 0', "twin"))
    cli("simulate", scenario(BARE + "days = 31", "unfitted"))
    rejected = {}
    for name in ("twin", "unfitted"):
        rows = cli("compare", "--site", "real", "--month", "2024-01", "--scenario", name).rows
        rejected[name] = sum(row["rejected"] == "true" for row in rows)
    assert rejected["twin"] <= 2 and rejected["unfitted"] > 12


def test_a_district_is_fitted_from_an_export(cli, scenario, tmp_path):
    town(4, means=(5.0, 9.0)).add_suffix(" (L/s)").to_csv(tmp_path / "export.csv")
    fitted = 'days = 14\n[districts.All]\nreadings = "export.csv"\nseries = "B"\n[random_bursts]\nper_year = 0'
    cli("simulate", scenario(LINK + fitted), "--out", tmp_path / "out")
    used_lps = pd.read_csv(tmp_path / "out" / "truth" / "balance.csv")[["demand_lps", "background_lps"]].mean().sum()
    assert used_lps == pytest.approx(town(4, means=(9.0,))["A"].mean(), rel=0.03)


def test_split_and_compare_need_only_a_flow_meter(db, cli, tmp_path):
    load(db, tmp_path, with_burst(town(9, means=(20.0, 10.0)), "A", 10 * 24 + 14, 96, 5.0))
    january = ("--site", "town", "--month", "2024-01")
    parts = pd.DataFrame(cli("split", *january, "--district", "A", "--users", 8000, "--litres", 130).rows)
    assert len(parts) == 744 and parts["demand_lps"].astype(float).mean() == pytest.approx(8000 * 130 / 86400, abs=1e-3)
    assert parts["bursts_lps"].astype(float).sum() == pytest.approx(96 * 5, rel=0.05)
    tests = pd.DataFrame(cli("compare", *january, "--fit", "2024-02").rows)
    rejected = (tests["rejected"] == "true").groupby(tests["district"]).sum()
    assert len(tests) == 48 and rejected["B"] <= 2
    assert "choose one with --district" in cli("split", *january, code=2).err
    assert "unknown district 'C'" in cli("compare", *january, "--district", "C", code=2).err
    assert "0 nights" in cli("split", "--site", "town", "--month", "2023-01", "--district", "A", code=2).err
    assert "0 whole days" in cli("compare", "--site", "town", "--month", "2023-01", code=2).err
    assert "is not a month" in cli("split", "--site", "town", "--month", "March", code=2).err
    assert "has no network" in cli("trial", "--site", "town", code=2).err


@pytest.mark.parametrize("name", ["year", "placed"])
def test_the_examples_name_only_what_the_town_has(cli, tmp_path, monkeypatch, name):
    class ReachedError(Exception):
        pass

    def reached(*_):
        raise ReachedError

    monkeypatch.setattr(generate, "run_steps", reached)
    assert read_scenario(NETWORKS / f"{name}.toml").name == f"fernwick-{name}"
    with pytest.raises(ReachedError):
        cli("simulate", NETWORKS / f"{name}.toml", "--out", tmp_path / "out")
