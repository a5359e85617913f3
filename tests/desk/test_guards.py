"""Who may see and change what."""

import re

import httpx
import pytest
from limits import parse

from burstwatch.desk import guards, login
from burstwatch.desk.app import new_app
from tests.desk.conftest import Visitor, serving
from tests.support import all_views, select

FILE = {"file": ("flows.csv", b"time,A (L/s)\n2024-01-22 01:00,1\n2024-01-22 02:00,2\n")}
FIELDS = {
    "assignee": "x",
    "hours": "4",
    "cause": "meter",
    "sure": "yes",
    "site": "hamlet",
    "district": "West",
    "from": "2024-02-01",
    "to": "2024-02-02",
}
SECRETS = re.compile("hamlet|West|alert\\(|byId|edda")


def routes(alarm_id):
    """Every one that the application has, with its parameters filled in."""
    app = new_app()
    assert all(getattr(route, "include_in_schema", True) and not hasattr(route, "directory") for route in app.routes)
    found = [(method.upper(), path) for path, methods in app.openapi()["paths"].items() for method in methods]
    assert len(found) >= 33
    return [(method, path.format(alarm_id=alarm_id, works_id=1, load_id=1)) for method, path in sorted(found)]


def call(client, method, path, alarm_id, **more):
    if method == "GET":
        return client.get(
            path,
            params={"site": "hamlet", "district": "West"},
            follow_redirects=path.endswith("/next") and "burstwatch" in client.cookies,
        )
    fields = {**client.open_page(), "id": alarm_id, **FIELDS} | more
    return client.request(method, path, data=fields, files=FILE if path == "/upload" else None)


def prepared(db, cli):
    cli("works", "add", "--site", "hamlet", "--district", "West", "--from", "2030-01-01", "--to", "2030-01-01")
    return int(select(db, "select id from open_alarms where district = 'West'").id[0]), all_views(db, but=())


def test_with_no_login_no_route_gives_data_or_changes_anything(hamlet, visitor, cli):
    (alarm_id, before), nobody = prepared(hamlet, cli), visitor()
    for method, path in routes(alarm_id):
        answer = call(nobody, method, path, alarm_id)
        assert not SECRETS.search(answer.text), path
        if path != "/login":
            assert (answer.status_code, answer.headers["location"][:7], answer.text) == (303, "/login?", ""), path
    for path in ("/docs", "/openapi.json", "/alarms/x", "/web/desk.css"):
        assert nobody.get(path).status_code in (303, 404) and not SECRETS.search(nobody.get(path).text)
    assert all_views(hamlet, but=()) == before


def test_a_reader_sees_every_page_and_changes_nothing(hamlet, visitor, cli):
    (alarm_id, before), reader = prepared(hamlet, cli), visitor("rhea")
    for method, path in (route for route in routes(alarm_id) if route[1] not in ("/login", "/logout")):
        answer = call(reader, method, path, alarm_id)
        assert answer.status_code == (200 if method == "GET" and path != "/upload" else 403), path
        assert "<script>alert" not in answer.text
        if not path.endswith((".js", "/scoring")):
            assert re.findall(r'<form method="post" action="(.*?)"', answer.text) == ["/logout"], path
    assert all_views(hamlet, but=()) == before


def test_an_editors_form_needs_the_token_of_that_session(hamlet, visitor, cli):
    (alarm_id, before), editor = prepared(hamlet, cli), visitor("edda")
    for token in ("", "é", visitor("edda").open_page()["csrf"]):
        for method, path in (route for route in routes(alarm_id) if route[0] != "GET"):
            assert call(editor, method, path, alarm_id, csrf=token).status_code == 403, path
    assert all_views(hamlet, but=()) == before
    for path in ("acknowledge", "assign", "snooze", "release", "confirm", "dismiss", "reopen"):
        assert call(editor, "POST", f"/alarms/{path}", alarm_id).status_code == 303
    assert len(select(hamlet, "select * from alarm_history where who = 'edda'")) == 7
    for path, count in (("/works", 2), ("/works/2/end", 2), ("/works/1/remove", 1)):
        assert call(editor, "POST", path, alarm_id).status_code == 303
        assert len(select(hamlet, "select * from planned_works")) == count


def test_wrong_passwords_are_limited_and_tell_nothing_of_the_name(visitor, cli):
    client = visitor()
    answers = {name: [client.log_in(name, "wrong") for _ in range(6)] for name in ("edda", "nobody")}
    assert [answer.status_code for answer in answers["edda"]] == [401] * 5 + [429]
    assert [one.text.replace("edda", "nobody") for one in answers["edda"]] == [one.text for one in answers["nobody"]]
    assert 'name="name" value="edda"' in answers["edda"][0].text
    assert client.log_in("edda").status_code == 429
    assert client.log_in("rhea").status_code == 303
    assert client.log_in("edda", cli("user", "add", "edda").out.split()[-1]).status_code == 303


@pytest.mark.parametrize(("trusted", "status"), [("10.1.2.3, 127.0.0.2/31", 303), ("10.1.2.3", 429)])
def test_behind_a_trusted_proxy_one_visitors_wrong_passwords_stop_no_other(db, monkeypatch, trusted, status):
    monkeypatch.setenv("BURSTWATCH_TRUSTED_PROXIES", trusted)
    monkeypatch.setattr(login, "FROM_AN_ADDRESS", parse("3 per hour"))
    proxy = httpx.HTTPTransport(local_address="127.0.0.2")
    with serving(monkeypatch) as url, Visitor(base_url=url, transport=proxy, trust_env=False, timeout=120) as client:
        for attempt in range(4):  # the proxy adds the true address after whatever the visitor claims
            client.headers["X-Forwarded-For"] = f"192.0.2.{attempt}, 198.51.100.1"
            answer = client.log_in(f"guess {attempt}", "wrong")
        client.headers["X-Forwarded-For"] = "198.51.100.2"
        assert (answer.status_code, client.log_in("edda").status_code) == (429, status)


@pytest.mark.parametrize("trusted", ["*", "proxy.example.org", "10.0.0.0/33"])
def test_a_proxy_that_is_no_address_is_refused(db, cli, monkeypatch, trusted):
    monkeypatch.setenv("BURSTWATCH_TRUSTED_PROXIES", trusted)
    assert f"BURSTWATCH_TRUSTED_PROXIES has {trusted!r}" in cli("desk", code=2).err


def test_a_session_ends_with_its_logout_its_password_or_its_user(hamlet, visitor, cli):
    first, second, reader = visitor("edda"), visitor("edda"), visitor("rhea")
    (copy := visitor()).cookies = httpx.Cookies(first.cookies)
    assert copy.get("/").status_code == 200
    first.send_form("/logout")
    assert (copy.get("/").status_code, second.get("/").status_code) == (303, 200)
    password = cli("user", "add", "edda").out.split()[-1]
    cli("user", "remove", "rhea")
    assert (second.get("/").status_code, reader.get("/").status_code) == (303, 303)
    answer = second.log_in("edda", password)
    assert "httponly; samesite=lax" in answer.headers["set-cookie"] and second.get("/upload").status_code == 403
    assert select(hamlet, "select password_hash from store.desk_user").iat[0, 0].startswith("$argon2id$")


def test_a_login_leads_only_to_the_desks_own_pages(visitor):
    for wanted, expected in (("/alarms/1?a=b", "/alarms/1?a=b"), ("//elsewhere", "/"), ("/\\x", "/"), ("x:y", "/")):
        assert visitor().log_in("rhea", next=wanted).headers["location"] == expected


def test_a_body_past_its_limit_or_of_no_stated_length_is_refused(visitor):
    editor = visitor("edda")
    assert editor.send_form("/alarms/confirm", id=1, note="x" * guards.LARGEST_FORM).status_code == 413
    assert editor.post("/upload", content=iter([b"x"])).status_code == 411
    block = bytes(guards.MB)
    blocks = (block for _ in range(guards.LARGEST_UPLOAD // guards.MB + 1))
    answer = editor.post("/upload", content=blocks, headers={"content-length": str(guards.LARGEST_UPLOAD + guards.MB)})
    assert answer.status_code == 413 and "200 MB" in answer.text


def test_bad_input_gets_a_sentence_and_changes_nothing(hamlet, visitor, cli):
    (alarm_id, _), editor = prepared(hamlet, cli), visitor("edda")
    before = all_views(hamlet)
    for path, fields, words in (
        ("/alarms/confirm", {"id": alarm_id, "pipe": "<b>x"}, "no pipe &#39;&lt;b&gt;x&#39;"),
        ("/alarms/confirm", {"id": alarm_id, "repaired": "soon"}, "not a time"),
        ("/alarms/confirm", {}, "No alarm is chosen"),
        ("/alarms/dismiss", {"id": [alarm_id, 999], "cause": "meter"}, "no alarm 999"),
        ("/alarms/snooze", {"id": alarm_id, "hours": "nan"}, "up to a year"),
        ("/alarms/assign", {"id": "9" * 30, "assignee": "x"}, "no id"),
        ("/works", FIELDS | {"flow_lps": "inf"}, "no flow"),
        ("/works/99999999999/end", {}, "no works"),
        ("/alarms/assign", {"id": alarm_id}, "Say who is to have it"),
        ("/alarms/dismiss", {"id": alarm_id}, "Choose the cause"),
        ("/upload/load", {"site": "hamlet", "token": ".."}, "no longer waits"),
        ("/loads/99999999999/undo", {}, "no load"),
        ("/settings", {"site": "hamlet", "timezone": "Rom"}, "no time zone"),
        ("/settings", {"site": "hamlet", "timezone": "UTC", "price": "-1"}, "no price"),
        ("/settings", {"site": "hamlet", "timezone": "UTC", "country": "XX"}, "No holidays"),
    ):
        answer = editor.send_form(path, **fields)
        assert answer.status_code == 400 and words in answer.text, path
    for path in ("/alarms/99999999999999", "/?site=%00", "/?site=x", "/district?district=x", "/district"):
        assert editor.get(path).status_code == 404, path
    assert all_views(hamlet) == before


def test_a_refused_upload_can_be_given_its_unit_and_only_the_previewed_file_loads(hamlet, visitor):
    editor, before = visitor("edda"), all_views(hamlet, but=())
    file = {"file": ("../<up>.csv", b"time,Q\n2024-01-22 01:00,3.6\n2024-01-22 02:00,3.6\n")}
    refused = editor.send_form("/upload", file, site="<new>")
    assert "give --unit" in refused.text and "New site" not in refused.text
    fields = {"site": "<new>", "unit": "m3/h", "token": re.search(r'name="token" value="(\w+)"', refused.text)[1]}
    shown = editor.send_form("/upload", {"file": ("", b"")}, **fields).text
    assert "flow in m3/h, 1 L/s on average" in shown and "New site &lt;new&gt;" in shown and "_up_.csv" in shown
    assert visitor("edda").send_form("/upload", FILE, site="hamlet").status_code == 200
    assert editor.send_form("/upload/load", **fields).status_code == 400
    assert all_views(hamlet, but=()) == before
