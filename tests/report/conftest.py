"""A small site with a map, whose flow alarms are replayed and whose places are written by hand."""

import pytest

from burstwatch.jobs.load.site import apply_site_file
from burstwatch.jobs.watch.scoring import replay
from burstwatch.store.connection import connect
from tests.report.hamlet import FILES, PLACES
from tests.support import load, select, town, with_burst


@pytest.fixture(scope="session")
def hamlet_url(new_database, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hamlet")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    flows = town(3, (20.0, 10.0), noise=0.02)
    for district, start_h, hours, lps in (("A", 370, 24, 6.0), ("A", 415, 99, 3.0), ("B", 440, 99, 5.0)):
        flows = with_burst(flows, district, start_h, hours, lps)
    with connect(url := new_database()) as db:
        apply_site_file(db, folder / "site.toml")
        load(db, folder, flows, "hamlet")
        replay(db, "hamlet", methods=["combined"])
        select(db, PLACES)
    return url


@pytest.fixture
def hamlet(hamlet_url, monkeypatch):
    """A connection to it, which commands use too. Tests share it, so they only read."""
    monkeypatch.setenv("BURSTWATCH_DB", hamlet_url)
    with connect() as db:
        yield db


def make_present(db):
    """Allow readings to be so late that those of 2024 still speak for today."""
    select(db, """update store.site set settings = settings || '{"late_hours": 500000}'""")
