"""The manual: its examples, run as they are written, and whether it leaves anything out."""

import inspect
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from pyogrio import raw
from typer.main import get_command

from burstwatch import settings
from burstwatch.cli import app
from burstwatch.detect.methods import DETECTORS
from burstwatch.hydraulics.inp import parse_network, read_network
from burstwatch.locate.methods import LOCATORS
from burstwatch.methods import METHODS
from burstwatch.site.file import SiteFile
from burstwatch.site.geometry import paths
from burstwatch.synthesis.scenario import Scenario
from burstwatch.tomlfile import keys_of
from tests.detect import test_contract as contract
from tests.support import load, select, town, with_burst
from tests.synthesis.villages import GRAVITY, run

ROOT = Path(__file__).resolve().parents[1]
ON_THE_MAP = "[COORDINATES]\n" + "".join(
    f"{node} {514_000 + x} {5_034_000 + y}\n"
    for node, x, y in [("works", 0, 0), ("a", 200, 0), ("b", 600, 0), ("c", 700, 490), ("d", 200, 300), ("e", 0, 1070)]
)
BURST = {"pipe": "de", "start": "2024-01-17T10:00:00", "flow_lps": 4.0, "hours": 20}


def blocks(page, language, part=slice(None)):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)[part]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The user's files: a village's exports, with one burst, and its model."""
    simulation = run(days=19, timezone="Europe/Rome", bursts=[BURST])
    names = {"in": "Inlet (L/s)", "b": "Church (m)", "d": "School (m)", "e": "Farm (m)"}
    readings = simulation.readings.rename(columns={n: names.get(s.element) for n, s in simulation.town.sensors.items()})
    readings = readings.tz_convert("Europe/Rome").tz_localize(None)
    flow, *pressures = names.values()
    readings[[flow]].to_csv(tmp_path / "flows.csv")
    readings[pressures].to_csv(tmp_path / "pressures.csv")
    (tmp_path / "calls.csv").write_text("time,text\n2024-01-17 23:00,Water in the street\n")
    (tmp_path / "repairs.csv").write_text("time,text\n2024-01-18 04:00,Main repaired\n")
    (tmp_path / "town.inp").write_text(GRAVITY + ON_THE_MAP)
    (tmp_path / "sql").symlink_to(ROOT / "sql")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def follow(cli, monkeypatch):
    """Runs a page's commands in order, and returns what each printed. `make` only says what it would do."""

    def run_page(page, part=slice(None)):
        printed = []
        for line in "".join(blocks(page, "sh", part)).splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":
                subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
                continue
            assert program == "burstwatch"
            if "<" in arguments:
                *arguments, _, source = arguments
                monkeypatch.setattr(sys, "stdin", io.StringIO(Path(source).read_text()))
            *arguments, _, target = arguments if ">" in arguments else (*arguments, ">", None)
            printed.append((arguments[0], cli(*arguments)))
            if target:
                Path(target).write_text(printed[-1][1].out, encoding="utf-8")
        return printed

    return run_page


def test_the_readme_reaches_a_first_alarm_in_three_commands(db, folder, follow):
    *first, (_, answer) = follow("README.md")
    assert len(first) == 3
    (alarm,) = answer.rows
    assert alarm["raised_at"].startswith("2024-01-17")
    assert "17 Jan 2024" in (folder / "town.html").read_text(encoding="utf-8")


def test_the_guide_goes_from_an_export_to_a_located_alarm(db, folder, follow):
    for language, name in (("csv", "sensors.csv"), ("toml", "town.toml")):
        (folder / name).write_text(blocks("docs/guide.md", language)[0], encoding="utf-8")
    printed = follow("docs/guide.md", slice(-1))
    alarms, months, outcomes, places = (out.rows for command, out in printed if command == "sql")
    assert float(alarms[0]["flow_lps"]) == pytest.approx(4, rel=0.25)
    assert float(months[0]["best_m3"]) == pytest.approx(4 * 3.6 * 20, rel=0.25)
    assert float(outcomes[0]["hours_gained"]) > 0
    assert "de" in [place["pipe"] for place in places]
    assert "confirmed" in set(select(db, "select status from alarms").status)
    alarm = json.loads((folder / "layers" / "alarms.geojson").read_text(encoding="utf-8"))["features"][0]
    assert alarm["geometry"]["coordinates"] == pytest.approx([9.18, 45.46], abs=0.02)


def test_the_guide_also_starts_from_a_gis(db, cli, folder, follow):
    model = read_network(folder / "town.inp")
    lines = shapely.to_wkb([shapely.LineString(line) for line in paths(model)])
    columns = [np.array(model.link_names, object), 1000 * model.diameter_m]
    raw.write(folder / "mains.gpkg", lines, columns, ["id", "diameter"], crs="EPSG:32632", geometry_type="LineString")
    valve = shapely.to_wkb([shapely.Point(514_600, 5_034_000)])
    raw.write(folder / "valves.geojson", valve, [], [], crs="EPSG:32632", geometry_type="Point")
    for language, name in (("csv", "places.csv"), ("toml", "start.toml")):
        (folder / name).write_text(blocks("docs/guide.md", language)[-1], encoding="utf-8")
    *_, (_, places) = follow("docs/guide.md", slice(-1, None))
    assert places.rows[0]["pipe"] == BURST["pipe"]
    assert select(db, "select fit from model_fitness").fit.all()  # though its loggers stand at different levels
    assert set(model.link_names) < set(parse_network(cli("calibrated", "--site", "village").out).link_names)


def test_the_page_on_changes_can_be_followed(db, cli, tmp_path, follow):
    flows = town(1, (20.0, 9.0)).set_axis(["North", "South"], axis=1)
    for part in (flows, 2 * flows):
        load(db, tmp_path, part)
    follow("docs/changes.md")
    assert select(db, "select district, max(flow_lps) from balances group by 1").to_numpy().tolist() == [
        ["Centre", flows.North.max()]
    ]
    for text in blocks("docs/changes.md", "toml"):
        (tmp_path / "site.toml").write_text(f'name = "town"\n{text}', encoding="utf-8")
        load(db, tmp_path, flows)
        cli("site", tmp_path / "site.toml")


def test_the_page_on_the_daily_work_can_be_followed(db, cli, tmp_path):
    load(db, tmp_path, town(1).set_axis(["North"], axis=1))
    (tmp_path / "works.csv").write_text(*blocks("docs/alarms.md", "csv"))
    cli("ingest", tmp_path / "works.csv", "--site", "town", "--as", "works")
    text = (ROOT / "docs/alarms.md").read_text(encoding="utf-8").replace("\\\n", "")
    for command in ("works add", "sql"):
        assert "North" in cli(*shlex.split(re.search(rf"^burstwatch ({command} .*)", text, re.M)[1])).out
    assert len(select(db, "select * from planned_works")) == 3


def test_the_notebook_finds_the_burst_that_it_adds(db, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    town(3).add_suffix(" (L/s)").to_csv("flows.csv")
    load(db, tmp_path, with_burst(town(3), "A", 400, 24, 5.0))
    cli("replay", "--site", "town", "--methods", "combined")
    names = {}
    for cell in blocks("docs/python.md", "python"):
        exec(cell, names)
    (alarm,) = names["alarms"].itertuples()
    assert alarm.raised_at - names["onset"] < pd.Timedelta(hours=12)
    assert alarm.flow_lps == pytest.approx(3, rel=0.2)
    assert names["losses"].best_m3.sum() == pytest.approx(5 * 3.6 * 24, rel=0.2)


def test_the_example_of_a_new_detector_keeps_the_contract():
    exec(*blocks("docs/architecture.md", "python"), names := {})
    detector = names["AboveUsual"]()
    contract.test_it_is_quiet_until_a_large_burst_and_calls_it_within_a_day(detector)
    contract.test_it_does_not_look_ahead(detector)
    contract.test_gaps_in_the_district_and_in_its_peers_call_no_burst(detector)
    contract.test_a_flow_that_never_varies_calls_no_burst(detector, 5.0)
    contract.test_it_declines_three_days_of_history_unless_it_comes_trained(detector)


def test_the_table_of_methods_is_the_registrys():
    alike = {}
    for method in METHODS:
        alike.setdefault((method.does, method.needs), []).append(f"`{method.name}`")
    rows = [f"| {', '.join(names)} | {does} | {', '.join(needs)} |" for (does, needs), names in alike.items()]
    opening = (ROOT / "docs/methods.md").read_text(encoding="utf-8").partition("\n## ")[0]
    assert re.findall(r"^\| `.*", opening, re.M) == rows


def commands_and_options(group):
    for name, command in group.commands.items():
        yield name
        yield from (flag for parameter in command.params for flag in parameter.opts if flag.startswith("--"))
        yield from commands_and_options(command) if hasattr(command, "commands") else ()


def stems(folder, pattern, having=""):
    return {path.stem for path in (ROOT / folder).glob(pattern) if having in path.read_text(encoding="utf-8")}


NAMES = {
    "commands": (lambda: get_command(app).commands, "docs/guide.md"),
    "options": (lambda: commands_and_options(get_command(app)), "docs/*.md"),
    "environment": (lambda: re.findall(r"BURSTWATCH_\w+", inspect.getsource(settings)), "docs/operations.md"),
    "site file": (lambda: keys_of(SiteFile), "docs/sites.md"),
    "scenario file": (lambda: keys_of(Scenario), "docs/*.md"),
    "views": (
        lambda: (stem.partition("_")[2] for stem in stems("sql/views", "*.sql") if "store." not in stem),
        "docs/python.md",
    ),
    "detectors": (lambda: DETECTORS, "docs/detection.md"),
    "locators": (lambda: LOCATORS, "docs/location.md"),
    "benchmarks": (lambda: stems("benchmarks", "*.py", "__main__") - {"transient_peers"}, "docs/benchmarks.md"),
    "pages": (lambda: (f"docs/{stem}.md" for stem in stems("docs", "*.md")), "README.md"),
}


@pytest.mark.parametrize(("names", "pages"), NAMES.values(), ids=NAMES)
def test_the_manual_names_all_that_there_is(names, pages):
    text, names = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob(pages)), set(names())
    assert names and {name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text)} == set()


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], target
