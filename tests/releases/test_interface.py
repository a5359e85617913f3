"""A program that was written against a release keeps working."""

import ast
import json
import re
import shutil
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from benchmarks.releases import RELEASES
from tests.locate.grid import make_site, readings
from tests.releases import interface
from tests.releases.utility import iso
from tests.support import key_paths, load, select, town, with_burst

# What each manual names outside the imports of its examples, beside what the manuals before it do. A class is held with
# all its public members. Where only a member is named, that and the arguments of the class are held.
DOCUMENTED = {
    "f187c27": [
        *("BurstwatchError", "Findings", "find_bursts", "query", "read_flows"),
        *("detect.methods.DETECTORS", "detect.protocol.Detector", "detect.watch.Watch.advance"),
        *("locate.methods.LOCATORS", "locate.protocol.Locator", "locate.protocol.Location"),
        *("exports.options.ReadOptions", "exports.readings.read_readings", "series.quality.check"),
        *("hydraulics.network.Network", "hydraulics.network.PressureDriven", "hydraulics.state.State"),
        *("hydraulics.solution.Solution", "hydraulics.sensitivity.Sensitivities", "transient.hammer.Waves"),
    ],
    "0c9dc39": [
        *("methods.METHODS", "watch.Watch.advance"),
        *("locate.protocol.Event", "locate.protocol.Gauge", "locate.protocol.NoEvidenceError"),
    ],
}


def examples(release):
    """The Python blocks of each page that has any."""
    pages = [release.source / "README.md", *sorted(release.source.glob("docs/*.md"))]
    blocks = {page.name: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S) for page in pages}
    return {name: code for name, code in blocks.items() if code}


def python_names(release):
    nodes = [node for code in examples(release).values() for node in ast.walk(ast.parse("\n".join(code)))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("burstwatch")]
    names = [f"{node.module}.{alias.name}" for node in imports for alias in node.names]
    commits = RELEASES[: RELEASES.index(release.commit) + 1]
    return names + [f"burstwatch.{name}" for commit in commits for name in DOCUMENTED[commit]]


def test_every_command_flag_key_and_python_name_is_still_there(release):
    names = python_names(release)
    then, now = release.call(interface.describe, names), interface.describe(names)

    assert "--methods VALUE" in then["offers"]["burstwatch replay"]
    assert "--as repairs" in then["offers"]["burstwatch ingest"]
    assert "inflow" in then["demands"]["site.districts file"]
    assert "until" in then["offers"]["burstwatch.detect.watch.Watch.advance"]
    assert then["offers"].keys() - now["offers"].keys() == set()
    gone = [(name, one) for name, items in then["offers"].items() for one in set(items) - set(now["offers"][name])]
    new = [(name, one) for name, items in then["demands"].items() for one in set(now["demands"][name]) - set(items)]
    assert gone == [] and new == []


@pytest.fixture
def users_files(release, db, cli, tmp_path, monkeypatch):
    """All that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copy(files("wntr") / "library/networks/Net3.inp", tmp_path)
    shutil.copytree(release.source / "networks", "networks")
    town(3).add_suffix(" (L/s)").to_csv("flows.csv")
    load(db, tmp_path, with_burst(town(3), "A", 400, 24, 5.0))
    cli("replay", "--site", "town", "--methods", "combined")


def run_examples(release, page):
    """Returns the names that the page's examples have made."""
    made = {}
    for block in examples(release)[page]:
        exec(compile(block, page, "exec"), made)
    return made


@pytest.fixture(scope="session")
def years():
    """What the example of a simulated year has made, by its code and its files. It takes half a minute."""
    return {}


def test_the_examples_of_its_manual_still_run(release, users_files, years):
    made = {page: run_examples(release, page) for page in examples(release) if page != "simulation.md"}
    site = tomllib.loads(Path("networks/site.toml").read_text("utf-8"))
    named_files = [Path("networks", site[key]).read_bytes() for key in ("network", "sensors", "assets")]
    inputs = (*examples(release)["simulation.md"], repr(site), *named_files)
    if inputs not in years:
        years[inputs] = run_examples(release, "simulation.md")["year"]
    assert len(made["python.md"]["alarms"]) == 1
    assert made["hydraulics.md"]["day"].converged.all()
    assert len(years[inputs].readings) == 365 * 96
    assert made["transients.md"]["waves"].rise_m.min() < 0


def test_a_detector_that_was_written_from_its_manual_raises_an_alarm(release, db, cli, tmp_path, monkeypatch):
    from burstwatch.detect.methods import DETECTORS

    monkeypatch.setitem(DETECTORS, "above_usual", run_examples(release, "architecture.md")["AboveUsual"]())
    load(db, tmp_path, with_burst(town(3), "A", 400, 24, 15.0))
    cli("replay", "--site", "town", "--methods", "above_usual")
    (alarm,) = select(db, "select * from alarms").itertuples()
    assert (alarm.methods, alarm.onset_at.isoformat()) == (["above_usual"], iso(400))
    assert set(select(db, "select method from scores").method) == {"above_usual"}


def test_a_users_own_locator_is_given_the_event_and_its_answer_is_printed(db, cli, tmp_path, monkeypatch):
    from burstwatch.locate.methods import LOCATORS
    from burstwatch.locate.protocol import Location

    class FirstPipe:
        name = "first_pipe"

        def span_us(self, onset_us, until_us):
            return range(onset_us, until_us)

        def locate(self, event):
            assert event.shelf is event.cache and event.settings.search_radius_m == 300 and len(event.gauges) == 11
            is_first = np.arange(len(event.network.link_names)) == 0
            return Location(1.0 * is_first, 2.0 * is_first)

    monkeypatch.setitem(LOCATORS, "first_pipe", FirstPipe())
    make_site(cli, tmp_path, readings(48, 3600))
    found = cli("locate", "--site", "grid", "--onset", iso(40), "--until", iso(44), "--method", "first_pipe")
    assert [row["pipe"] for row in found.rows] == ["main"]


def test_json_output_keeps_its_keys(release, cli, new_database, tmp_path, monkeypatch):
    town(1).add_suffix(" (L/s)").to_csv(tmp_path / "flows.csv")
    commands = [("preview", tmp_path / "flows.csv"), ("network", release.source / "networks/network.inp"), ("status",)]
    for command in commands:
        code = int(command == ("status",))
        monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
        then = json.loads(release.command(*command, "--json", code=code).out)
        monkeypatch.setenv("BURSTWATCH_DB", new_database())
        assert key_paths(then) - key_paths(json.loads(cli(*command, "--json", code=code).out)) == set()
