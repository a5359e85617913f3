"""Every page tells one truth, as of now."""

import re
from contextlib import contextmanager

import pandas as pd
import pytest

from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.jobs.operate.report import write_report
from burstwatch.jobs.operate.users import add_user
from burstwatch.jobs.watch.scoring import replay, score
from burstwatch.store.connection import connect
from burstwatch.store.locks import Lock, locked
from tests.desk.conftest import PASSWORD, Visitor, serving, words
from tests.report.conftest import make_present
from tests.support import HOUR, MONDAY, load, select, town, with_burst

END_H = 4 * 168 + 12  # Noon of Monday the 29th.
QUIET = town(5, (20.0,) * 5, noise=0.01)[:END_H].set_axis(["Fixed", "Flush", "Runs", "Mute", "Silent"], axis=1)
BURSTS = (("Fixed", END_H - 170, 120, 10.0), ("Flush", END_H - 7, 7, 12.0), ("Runs", END_H - 50, 50, 5.0))


def at(hour):
    return f"{MONDAY + hour * HOUR:%Y-%m-%dT%H:%M}"


@pytest.fixture(scope="module")
def town_url(new_database, tmp_path_factory):
    flows = with_burst(QUIET, "Mute", END_H - 60, 60, 6.0)
    for burst in BURSTS:
        flows = with_burst(flows, *burst)
    flows.iloc[-40:, 3:] = float("nan")
    with connect(url := new_database()) as db:
        load(db, tmp_path_factory.mktemp("town"), flows)
        replay(db, "town")
    return url


@contextmanager
def as_edda(monkeypatch):
    with serving(monkeypatch) as url, Visitor(base_url=url, trust_env=False, timeout=120) as edda:
        edda.log_in("edda")
        yield edda


@pytest.fixture
def site(town_url, new_database, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_DB", new_database(template=re.search(r"dbname=(\w+)", town_url)[1]))
    with connect() as db:
        make_present(db)
        yield db


@pytest.fixture
def edda(site, monkeypatch):
    with as_edda(monkeypatch) as edda:
        yield edda


@pytest.fixture
def ids(site):
    found = select(site, "select district, id from alarms")
    assert sorted(found.district) == ["Fixed", "Flush", "Mute", "Runs"]
    return dict(found.to_numpy().tolist())


def report(db, folder):
    write_report(db, "town", folder / "town.html")
    return words((folder / "town.html").read_text("utf-8"))


def league(db):
    return select(db, "select * from leakage_league").set_index("district")


def test_a_meter_that_was_last_read_31_hours_ago_is_unwatched_since_then(db, tmp_path, monkeypatch):
    end = pd.Timestamp.now("UTC").floor("h") - 31 * HOUR
    load(db, tmp_path, town(3, start=end - 3 * 168 * HOUR, noise=0.01))
    replay(db, "town")
    since, written = f"{end.day} {end:%b %Y, %H:%M}", report(db, tmp_path)
    assert f"A is unwatched since {since}." in written and "No crew is needed today" not in written
    assert "Districts clear 0 of 1" in written and "Sensors sound 0 of 1" in written
    with as_edda(monkeypatch) as edda:
        assert f"A is unwatched since {since}." in edda.read("/")
        for path in ("/districts", "/district?district=A"):
            assert f"A unwatched Since {since}." in re.sub(r"scored to [^,]+, \S+ ", "", edda.read(path))


def test_a_withdrawn_alarm_stays_with_its_holder_and_is_no_longer_called_a_burst(site, edda, ids, tmp_path):
    add_user(site, "ben", True, PASSWORD)
    edda.send_form("/alarms/acknowledge", id=ids["Runs"])
    edda.send_form("/alarms/confirm", id=ids["Flush"])
    stale, lost = edda.open_page(), select(site, f"select lost_m3 from alarms where id = {ids['Flush']}").iat[0, 0]
    load(site, tmp_path, QUIET[["Runs", "Flush"]][-60:])
    score(site, "town", MONDAY + END_H * HOUR)
    assert f"Your alarm {ids['Runs']} has been withdrawn" in edda.read("/")
    with Visitor(base_url=edda.base_url, trust_env=False, timeout=120) as ben:
        ben.log_in("ben")
        assert "Withdrawn while in hand" in (queue := ben.read("/")) and "Your alarm" not in queue
    page = edda.read(f"/alarms/{ids['Runs']}")
    assert "Withdrawn: the readings show no burst" in page and "burstwatch Withdrawn. The readings" in page
    assert not re.search("Likely|Chance of|moderate|has it", page)
    assert "has been withdrawn. The readings" in edda.outcome("/alarms/confirm", id=ids["Runs"], **stale)
    assert "Withdrawn" not in edda.outcome("/alarms/release", id=ids["Runs"])

    page = edda.read(f"/alarms/{ids['Flush']}")
    assert "Confirmed as a burst" in page and "The verdict stands" in page
    load(site, tmp_path, with_burst(QUIET, *BURSTS[1])[["Flush"]][-60:])
    score(site, "town", MONDAY + END_H * HOUR)
    again = select(site, "select id, status, lost_m3 from alarms where district = 'Flush'")
    assert again.to_numpy().tolist() == [[ids["Flush"], "confirmed", pytest.approx(lost, 0.01)]]
    page = edda.read(f"/alarms/{ids['Flush']}")
    assert "The verdict stands" not in page and "burstwatch Restored." in page


def test_a_reopened_alarm_is_open_again_before_anybody_scores(site, edda, ids, tmp_path):
    edda.send_form("/alarms/dismiss", id=ids["Runs"], cause="meter")
    later = with_burst(town(5, (20.0,) * 3, noise=0.01), "C", END_H, 5, 5.0)[END_H : END_H + 5]
    load(site, tmp_path, later[["C"]].set_axis(["Runs"], axis=1))
    score(site, "town", MONDAY + (END_H + 5) * HOUR)
    assert f"Runs alarm {ids['Runs']} send" in edda.outcome("/alarms/reopen", id=ids["Runs"])
    assert "Running for" in edda.read(f"/alarms/{ids['Runs']}")


def test_a_repaired_burst_leaves_nothing_to_recover_and_the_figures_add_up(site, edda, ids):
    edda.send_form("/alarms/confirm", id=ids["Fixed"], repaired=at(END_H - 50))
    edda.send_form("/alarms/confirm", id=ids["Runs"], repaired=at(END_H - 20))
    table = league(site)
    assert table.recoverable_m3_a_day["Fixed"] < 20
    assert table.recoverable_m3_a_day["Runs"] == pytest.approx(5 * 86.4, abs=20)
    assert table.leakage_now_m3_a_day["Runs"] - table.leakage_now_m3_a_day["Fixed"] == pytest.approx(5 * 86.4, abs=20)
    assert (table.recoverable_m3_a_day <= table.leakage_now_m3_a_day).all()
    page = edda.read("/leakage")
    assert page.index(" Runs nights") < page.index(" Fixed nights")
    assert int(re.search(r"Saved by repairs (\d+)", page)[1]) == pytest.approx(10 * 86.4, abs=20)

    fixed, runs = (edda.get(f"/alarms/{ids[name]}").text for name in ("Fixed", "Runs"))
    assert "The repair has not stopped it" in runs and "send the crew back" in runs
    assert 'class="action done"' in fixed and 'class="action done"' not in runs
    assert "Night flow less alarms" in edda.read("/district?district=Runs")


def test_planned_works_are_named_and_the_queue_and_the_report_have_one_figure(site, edda, ids, tmp_path):
    period = {"from": at(END_H - 7), "to": at(END_H)}
    edda.send_form("/works", site="town", district="Flush", note="Flushing", **period)
    queue, written = edda.read("/"), report(site, tmp_path)
    running, losing = re.search(r"Running (\d) losing (\S+) m³ a day", queue).groups()
    assert (running, float(losing.replace(",", ""))) == ("2", pytest.approx((5 + 6) * 86.4, 0.05))
    assert f"2 open alarms, losing {losing} m³ a day" in written and "They are works 1: Flushing." in written
    assert re.search(r"Flush scored to [^,]+, \S+ planned works Works 1: Flushing", edda.read("/districts"))
    assert f"Flush alarm {ids['Flush']} planned works" in queue
    assert "Planned works: Flushing" in edda.read(f"/alarms/{ids['Flush']}")


def test_a_silent_district_in_alarm_is_counted_as_unwatched_everywhere(site, edda, ids, tmp_path):
    assert "Districts watched 3 of 5" in edda.read("/") and "5 districts, 2 unwatched" in edda.read("/districts")
    assert "of 5, with 2 unwatched" in (written := report(site, tmp_path)) and written.count(" is unwatched") == 2
    assert "Mute alarm unwatched Since" in edda.read("/district?district=Mute")
    assert "Mute is unwatched since" in edda.read(f"/alarms/{ids['Mute']}")


def test_every_page_says_when_scoring_is_under_way(site, edda, ids):
    select(site, "update store.district set replayed_until = scored_until + '1 day'")
    assert "A replay has not finished" in edda.read("/districts") and "Scoring is under way" not in edda.read("/")
    with locked(site, Lock.WATCH, int(select(site, "select id from store.site").id[0])):
        assert "A replay has not finished" not in edda.read("/districts")
        for page in ("", "alarms", f"alarms/{ids['Runs']}", "districts", "leakage", "works", "upload", "loads"):
            assert "Scoring is under way" in edda.read(f"/{page}")


def test_weather_that_runs_ahead_moves_neither_the_time_nor_the_queue(site, edda, ids, tmp_path):
    days = pd.date_range(MONDAY, periods=45, freq="D")
    pd.DataFrame({"time": days, "temperature (°C)": 5.0 + days.day % 4}).to_csv(tmp_path / "weather.csv", index=False)
    ingest(site, [tmp_path / "weather.csv"], "town", None, ReadOptions(), "weather")
    assert "Readings to 29 Jan 2024, 11:00" in (queue := edda.read("/")) and f"Fixed alarm {ids['Fixed']}" in queue


def test_what_is_not_known_is_not_nought_and_a_file_of_another_kind_is_named(db, tmp_path, monkeypatch):
    load(db, tmp_path, town(1)[8:20])
    files = {
        "a table of planned works": "district,start,end,flow_lps\nA,2024-01-01 09:00,2024-01-01 12:00,8\n",
        "a log of repairs or calls": "Date,X,Y\n2024-01-01,311900,482000\n2024-01-05,311700,482100\n",
    }
    with as_edda(monkeypatch) as edda:
        page = edda.read("/leakage")
        assert "Leakage is not known yet" in page and "could be recovered" not in page
        assert "at an assumed 0.80 a m³, in no set currency" in page
        for kind, text in files.items():
            sent = {"file": ("table.csv", text.encode())}
            assert f"This looks like {kind}" in edda.outcome("/upload", files=sent, site="town", unit="L/s")
        sent = {"file": ("flows.csv", b"time,X (L/s),Y (L/s)\n2024-01-01 09:00,1,2\n2024-01-01 10:00,1,2\n")}
        page = edda.outcome("/upload", files=sent, site="new")
        assert "looks like" not in page and "New site new" in page and "town" not in page
