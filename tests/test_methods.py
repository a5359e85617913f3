import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import burstwatch
from burstwatch import methods
from burstwatch.detect.flat_line import FlatLine
from burstwatch.detect.methods import DETECTORS
from burstwatch.transient.encodings import ENCODINGS
from tests.locate.grid import NETWORK
from tests.support import load, town, with_burst


@pytest.mark.parametrize("method", [method for method in methods.METHODS if method.code], ids=lambda one: one.name)
def test_each_class_has_its_methods_name_and_does_what_the_registry_says(method):
    made = method.make(network=NETWORK, loggers={}, false_alarms_per_month=1.0)
    assert made.name == method.name
    assert hasattr(made, "score" if method.does == methods.DETECTS else "locate")


def test_every_encoding_of_a_wave_has_a_method():
    assert {f"transient_{name}" for name in ENCODINGS} < methods.LOCATING.keys()


def test_a_method_that_cannot_run_says_what_is_lacking(db, cli, tmp_path):
    load(db, tmp_path, town(3))
    said = cli("replay", "--site", "town", "--methods", "epr,correlation", code=2).err
    assert "correlation needs an EPANET model and three pressure sensors with nodes" in said
    said = cli("locate", "--site", "town", "--onset", "2024-01-10", "--method", "transient_sax", code=2).err
    assert "high-rate traces" in said and "FILE.inp" in said
    assert "choose from epr, " in cli("replay", "--site", "town", "--methods", "likelihood", code=2).err


def test_the_help_names_every_method_without_loading_the_science():
    script = (
        "import sys; from burstwatch.cli import app\ntry: app(sys.argv[1:])\nfinally: print('numpy' in sys.modules)"
    )
    for command, names in (("replay", methods.DETECTING), ("locate", methods.LOCATING)):
        said = subprocess.run([sys.executable, "-c", script, command, "--help"], capture_output=True, text=True).stdout
        assert set(names) < set(re.findall(r"\w+", said)) and said.endswith("False\n")


def test_a_detector_that_a_user_adds_can_be_named(monkeypatch):
    monkeypatch.setitem(DETECTORS, "mine", type("Mine", (FlatLine,), {"name": "mine"})())
    found = burstwatch.find_bursts(with_burst(town(3), "A", 400, 24, 30.0), methods=["mine"])
    assert list(found.alarms.methods) == [["mine"]]


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(burstwatch.__file__).parent.rglob("*.py"))
    assert [name for name, count in Counter(re.findall(r"^class (\w+)", source, re.M)).items() if count > 1] == []
