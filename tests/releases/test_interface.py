"""A program that was written against a release keeps working."""

import ast
import json
import re
import shutil
from importlib.resources import files

import pytest

from tests.releases import interface
from tests.support import key_paths, load, town, with_burst

# What the manual names outside its examples.
DOCUMENTED = (
    *("BurstwatchError", "Findings", "find_bursts", "query", "read_flows"),
    *("detect.methods.DETECTORS", "detect.protocol.Detector", "locate.methods.LOCATORS", "locate.protocol.Locator"),
    *("exports.options.ReadOptions", "exports.readings.read_readings", "series.quality.check"),
    *("hydraulics.network.PressureDriven", "hydraulics.state.State", "detect.watch.Watch"),
)


def examples(release):
    """The Python blocks of each page that has any."""
    pages = [release.source / "README.md", *sorted(release.source.glob("docs/*.md"))]
    blocks = {page.name: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S) for page in pages}
    return {name: code for name, code in blocks.items() if code}


def test_every_command_flag_key_and_python_name_is_still_there(release):
    imports = [node for code in examples(release).values() for node in ast.walk(ast.parse("\n".join(code)))]
    imports = [node for node in imports if isinstance(node, ast.ImportFrom) and node.module.startswith("burstwatch")]
    names = [f"{node.module}.{alias.name}" for node in imports for alias in node.names]
    names += [f"burstwatch.{name}" for name in DOCUMENTED]
    then, now = json.loads(release.python(interface.__file__, *names)), interface.describe(names)

    assert "--methods VALUE" in then["offers"]["burstwatch replay"]
    assert "--as repairs" in then["offers"]["burstwatch ingest"]
    assert "inflow" in then["demands"]["site.districts file"]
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


def test_the_examples_of_its_manual_still_run(release, users_files):
    made = {page: {} for page in examples(release)}
    for page, blocks in examples(release).items():
        for block in blocks:
            exec(compile(block, page, "exec"), made[page])
    assert len(made["python.md"]["alarms"]) == 1
    assert made["hydraulics.md"]["day"].converged.all()
    assert len(made["simulation.md"]["year"].readings) == 365 * 96
    assert made["transients.md"]["waves"].rise_m.min() < 0


def test_json_output_keeps_its_keys(release, cli, new_database, tmp_path, monkeypatch):
    town(1).add_suffix(" (L/s)").to_csv(tmp_path / "flows.csv")
    commands = [("preview", tmp_path / "flows.csv"), ("network", release.source / "networks/network.inp"), ("status",)]
    for command in commands:
        code = int(command == ("status",))
        monkeypatch.setenv("BURSTWATCH_DB", new_database(migrated=False))
        then = json.loads(release.run(*command, "--json", codes=[code]))
        monkeypatch.setenv("BURSTWATCH_DB", new_database())
        assert key_paths(then) - key_paths(json.loads(cli(*command, "--json", code=code).out)) == set()
