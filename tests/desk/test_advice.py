"""The cause, the advice and the repairs on the desk and in the report, from rows written by hand."""

import re

import pytest

from tests.desk.conftest import Visitor, serving, words
from tests.sql.rows import SITE, alarm, at, change, insert, nights
from tests.support import load, select, town

PARTIAL = "The repair is partial: 2.0 of 4.0 L/s still runs."
DRAW = "The rise looks like a draw by a hydrant or a large customer, so no crew is needed."


@pytest.fixture
def site(db, tmp_path):
    """Alarm 1 has ended with a partial repair. The others are in district B."""
    select(db, SITE.split("insert into store.district")[0])
    load(db, tmp_path, town(3, (20.0, 10.0))[: at(16, 6)])
    alarm(db, 1, stopped=at(13, 14), verdict="confirmed")
    insert(db, "handling", alarm_id=1, repaired_at=at(13, 14), assignee="crew")
    nights(db, {11: 9, 14: 7})
    alarm(db, 2, district_id=2, onset=at(15, 20), flow_lps=9, likely_cause="draw", advice="ignore", probability=0.1)
    alarm(db, 3, district_id=2, onset=at(15, 8), flow_lps=3, advice="wait a night", probability=0.5)
    alarm(db, 4, district_id=2, onset=at(12), likely_cause="growing leak", probability=0.9)
    alarm(db, 5, district_id=2, onset=at(10), stopped=at(11), likely_cause="season", advice="ignore", probability=0.1)
    change(db, "alarm", reason="The flow is above the expected.")


def test_the_desk_shows_them_and_a_returned_alarm_can_be_taken(db, site, monkeypatch):
    with serving(monkeypatch) as url, Visitor(base_url=url, trust_env=False, timeout=120) as visitor:
        visitor.log_in("edda")
        assert re.findall(r"alarm (\d .+? \d+) \d+ Jan", re.sub(r"cost \d+ |with crew ", "", visitor.read("/"))) == [
            "4 send growing leak minor 4.0 L/s 0 90 % 311",
            "1 repair partial burst minor 2.0 L/s left 0 confirmed 173",
            "3 wait a night burst minor 3.0 L/s 0 50 % 130",
            "2 ignore draw moderate 9.0 L/s 0 10 % 78",
            "5 – season minor 4.0 L/s 0 10 % 0",
        ]
        assert DRAW in visitor.get("/alarms/2").text
        page = visitor.get("/alarms/1").text
        assert PARTIAL in page and "Take this alarm" in page
        visitor.send_form("/alarms/acknowledge", id=1)
    assert select(db, "select stage, assignee from alarm_queue where id = 1").to_numpy().tolist() == [["taken", "edda"]]


def test_the_report_shows_them(site, cli, tmp_path):
    cli("report", "--site", "town", "--out", tmp_path / "town.html")
    page = words((tmp_path / "town.html").read_text("utf-8"))
    assert f"ignore Likely cause: draw {DRAW}" in page and PARTIAL in page
    assert "3 open alarms, losing 605 m³" in page
    assert re.findall(r"Alarm (\d), raised", page) == ["4", "3", "2"]
    assert "repair: partial, 2.0 L/s left" in page and "alarm confirm 5" not in page
