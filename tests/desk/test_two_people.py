"""No click destroys another's work, or lies about what it did."""

import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from burstwatch.desk.server import in_background
from burstwatch.jobs.operate.users import add_user
from burstwatch.site.works import Works
from tests.desk.conftest import PASSWORD, Visitor, hidden_fields, words
from tests.flows.processes import free_port
from tests.support import all_views, select

FINDINGS = {"pipe": "bc", "place": "Mill Lane", "found": "2024-01-20T10:00", "repaired": "2024-01-21T09:30"}
WORKS = {"site": "hamlet", "district": "West", "from": "2030-01-01T09:00", "to": "2030-01-01T11:00"}


@pytest.fixture
def edda(visitor):
    return visitor("edda")


@pytest.fixture
def ben(hamlet, visitor):
    add_user(hamlet, "ben", True, PASSWORD)
    return visitor("ben")


@pytest.fixture
def east(hamlet):
    """The running alarm for which a crew was sent."""
    return int(select(hamlet, "select alarm_id from dispatches").iat[0, 0])


def history(db):
    return select(db, "select who, what from alarm_history order by id").to_numpy().tolist()


def stage(db, alarm_id):
    return list(select(db, f"select stage from alarm_queue where id = {alarm_id}").stage)


def test_a_stale_page_is_refused_and_told_what_the_other_did(hamlet, edda, ben, east):
    other, stale = int(select(hamlet, "select min(id) from alarms").iat[0, 0]), ben.open_page()
    edda.send_form("/alarms/confirm", id=east, **FINDINGS)
    before, fields = all_views(hamlet), {"cause": "meter", "assignee": "x", "hours": 4, "sure": "yes"}
    for action in ("dismiss", "reopen", "confirm", "acknowledge", "assign", "snooze", "release"):
        said = ben.outcome(f"/alarms/{action}", id=[other, east], **fields, **stale)
        assert f"edda confirmed alarm {east} on pipe bc, at Mill Lane" in said
    assert all_views(hamlet) == before
    assert "is acknowledged" in ben.outcome("/alarms/acknowledge", id=other, **stale)


def test_what_erases_asks_first_and_letting_go_erases_nothing(hamlet, edda, ben, east):
    edda.send_form("/alarms/acknowledge", id=east)
    edda.send_form("/alarms/confirm", id=east, **FINDINGS)
    recorded = select(hamlet, "select * from burst_events")
    assert "is released" in edda.outcome("/alarms/release", id=east)
    assert select(hamlet, f"select assignee from alarms where id = {east}").assignee[0] is None
    for action, fields in (("confirm", FINDINGS | {"pipe": ""}), ("dismiss", {"cause": "meter"}), ("reopen", {})):
        question = ben.send_form(f"/alarms/{action}", id=east, **fields).text
        assert f"This erases what was recorded of alarm {east}: on pipe bc" in words(question)
    assert select(hamlet, "select * from burst_events").equals(recorded)

    edda.send_form("/alarms/confirm", id=east, place="Mill Road")  # while ben reads the question
    assert "edda confirmed" in ben.outcome("/alarms/reopen", **hidden_fields(question))
    question = ben.send_form("/alarms/reopen", id=east).text
    assert "is reopened" in ben.outcome("/alarms/reopen", **hidden_fields(question))
    assert select(hamlet, "select * from burst_events").empty


def test_a_double_click_is_done_once_and_says_so(hamlet, edda, east):
    edda.send_form("/works", **WORKS)
    for path, fields, said in (
        ("/alarms/dismiss", {"id": east, "cause": "not known"}, "is dismissed."),
        ("/alarms/reopen", {"id": east}, "is reopened."),
        ("/works/1/remove", {"sure": "yes"}, "are removed"),
    ):
        fields |= edda.open_page()
        with ThreadPoolExecutor() as pool:
            clicks = [pool.submit(edda.send_form, path, **fields) for _ in range(2)]
        assert [click.result().status_code for click in clicks] == [303, 303]
        edda.get("/")
        assert said in edda.outcome(path, **fields)
    assert history(hamlet) == [["edda", "dismissed"], ["edda", "reopened"]]


def test_the_form_shows_what_is_recorded_and_a_later_time_erases_none(hamlet, edda, ben, east):
    edda.send_form("/alarms/confirm", id=east, found=FINDINGS["found"])
    assert f'name="found" type="datetime-local" value="{FINDINGS["found"]}"' in ben.get(f"/alarms/{east}").text
    for more in ({}, {"found": FINDINGS["found"]}):
        assert "before it is found" in ben.outcome("/alarms/confirm", id=east, repaired="2024-01-19T10:00", **more)
    assert select(hamlet, "select count(found_at) from response_times").iat[0, 0] == 1


def test_a_time_that_was_only_assumed_yields_and_an_old_note_is_no_repairs_text(hamlet, edda, east):
    edda.send_form("/alarms/dismiss", id=east, cause="meter")
    edda.send_form("/alarms/reopen", id=east, note="my mistake")
    edda.send_form("/alarms/confirm", id=east, pipe="bc", found="")
    edda.send_form("/alarms/confirm", id=east, pipe="bc", found="", repaired=FINDINGS["repaired"])
    assert select(hamlet, "select pipe, text from repairs where id < 0").to_numpy().tolist() == [["bc", None]]


def test_what_succeeds_is_in_the_queue(hamlet, edda):
    old = int(select(hamlet, "select id from alarms where status = 'ended'").id[0])
    select(hamlet, "update store.sensor set last_at = last_at + '30 days'")
    assert stage(hamlet, old) == []
    edda.send_form("/alarms/dismiss", id=old, cause="meter")
    for action in ("assign", "snooze", "acknowledge"):
        assert "in no queue: reopen it" in edda.outcome(f"/alarms/{action}", id=old, assignee="x", hours=4)
    assert f"alarm {old} " in edda.read("/alarms?status=dismissed") and "no such" in edda.read("/alarms?status=ended")
    edda.send_form("/alarms/reopen", id=old)
    assert stage(hamlet, old) == ["ended"]


def test_works_go_only_after_a_question_and_end_on_the_day_that_was_typed(hamlet, edda):
    edda.send_form("/works", **WORKS, every="week", until="2030-06-30")
    assert "every week, until 30 Jun 2030" in edda.read("/works")
    for action in ("remove", "end"):  # Works that have not begun are removed by either.
        assert "This removes works 1 for good" in edda.outcome(f"/works/1/{action}")
    assert len(select(hamlet, "select * from planned_works")) == 1


def test_works_in_the_hour_that_the_clocks_skip_keep_their_length():
    weekly = Works(None, datetime(2024, 3, 24, 2, 30), datetime(2024, 3, 24, 3), "week", datetime(2024, 4, 9))
    periods = weekly.checked("Europe/Rome").periods("Europe/Rome")
    assert [until - since for since, until in periods] == [timedelta(minutes=30)] * 3
    assert periods[1][0] == datetime(2024, 3, 31, 1, 30, tzinfo=UTC)


def test_settings_from_a_stale_page_are_refused(edda, ben):
    stale = hidden_fields(ben.get("/settings").text) | {"timezone": "Europe/Rome"}
    assert "3 a m³" in edda.outcome("/settings", **stale | edda.open_page(), price=3)
    assert "somebody has set Europe/Rome" in ben.outcome("/settings", **stale, currency="€")


def test_capitals_do_not_matter_and_another_districts_pipe_is_questioned(hamlet, edda, ben, east):
    assert "assigned to ben." in edda.outcome("/alarms/assign", id=east, assignee="Ben")
    assert "is acknowledged" in ben.outcome("/alarms/acknowledge", id=east)
    assert "Are you sure? Pipe vw is in West, 450 m from" in ben.outcome("/alarms/confirm", id=east, pipe="vw")
    assert "confirmed on pipe bc" in ben.outcome("/alarms/confirm", id=east, pipe="BC")


def test_next_in_the_queue_goes_round_them_all(hamlet, edda):
    ids = list(select(hamlet, "select id from alarm_queue order by position").id)
    following = [edda.get(f"/alarms/{one}/next").headers["location"] for one in ids]
    assert len(ids) == 4 and following == [f"/alarms/{one}" for one in (*ids[1:], ids[0])]


def test_a_link_survives_a_restart_and_a_login_in_another_tab(hamlet, east):
    add_user(hamlet, "edda", True, PASSWORD)
    port, links = free_port(), [f"/alarms/{east}", "/works?site=hamlet"]
    with pytest.MonkeyPatch.context() as patch, Visitor(base_url=f"http://127.0.0.1:{port}", trust_env=False) as edda:
        patch.setenv("BURSTWATCH_DESK_URL", str(edda.base_url))
        edda.timeout, edda.headers["Connection"] = 120, "close"
        with in_background(port):
            tabs = [hidden_fields(edda.get(link, follow_redirects=True).text) for link in links]
        with in_background(port):
            pages = []
            for link, tab in zip(links, tabs, strict=True):
                assert edda.send_form("/login", **tab, name="edda", password=PASSWORD).headers["location"] == link
                pages.append(edda.open_page())
            assert "is acknowledged" in edda.outcome("/alarms/acknowledge", id=east, **pages[0])


def test_a_dropped_connection_logs_no_traceback(edda, caplog):
    cookie = "; ".join(f"{name}={value}" for name, value in edda.cookies.items())
    head = f"POST /alarms/confirm HTTP/1.1\r\nHost: desk\r\nCookie: {cookie}\r\nContent-Length: 99\r\n"
    with socket.create_connection((edda.base_url.host, edda.base_url.port)) as connection:
        connection.sendall(f"{head}Content-Type: application/x-www-form-urlencoded\r\n\r\nid=".encode())
        edda.get("/")  # By its end the desk waits for the rest.
    assert edda.get("/").status_code == 200 and not [record for record in caplog.records if record.exc_info]
