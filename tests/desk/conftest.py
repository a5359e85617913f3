"""A real desk on loopback, and its users."""

import re
from contextlib import ExitStack, contextmanager
from html import unescape

import httpx
import pytest

from burstwatch.desk.server import in_background
from burstwatch.jobs.operate.users import add_user
from burstwatch.store.connection import connect
from tests.flows.processes import free_port
from tests.report.conftest import hamlet_url  # noqa: F401

PASSWORD = "a long password"


@pytest.fixture
def hamlet(hamlet_url, new_database, monkeypatch):  # noqa: F811
    """A copy of the report's site, which a test may change."""
    monkeypatch.setenv("BURSTWATCH_DB", new_database(template=re.search(r"dbname=(\w+)", hamlet_url)[1]))
    with connect() as db:
        yield db


@contextmanager
def serving(monkeypatch):
    with connect() as db:
        add_user(db, "edda", True, PASSWORD)
        add_user(db, "rhea", False, PASSWORD)
    monkeypatch.setenv("BURSTWATCH_DESK_URL", url := f"http://127.0.0.1:{(port := free_port())}")
    with in_background(port):
        yield url


@pytest.fixture
def desk(hamlet, monkeypatch):
    with serving(monkeypatch) as url:
        yield url


def words(html):
    """A page's text."""
    return " ".join(unescape(re.sub(r"<(script|style).*?</\1>|<[^>]+>", " ", html, flags=re.DOTALL)).split())


def hidden_fields(html):
    return {name: unescape(value) for name, value in re.findall(r'type="hidden" name="([\w-]+)" value="(.*?)"', html)}


class Visitor(httpx.Client):
    def open_page(self):
        """What a form that is shown now carries: the session's token, the page's id and the version that it saw."""
        fields = hidden_fields(self.get("/upload").text)
        return {name: fields[name] for name in ("csrf", "page_id", "seen") if name in fields}

    def send_form(self, path, files=None, **fields):
        """From a page that is opened just now, unless the fields are those of an earlier one."""
        return self.post(path, data=fields if "csrf" in fields else self.open_page() | fields, files=files)

    def outcome(self, path, **fields):
        """The words of the page that a form leads to."""
        answer = self.send_form(path, **fields)
        return words((self.get(answer.headers["location"]) if answer.is_redirect else answer).text)

    def read(self, path):
        return words(self.get(path).raise_for_status().text)

    def log_in(self, name, password=PASSWORD, **more):
        return self.send_form("/login", **hidden_fields(self.get("/login").text) | more, name=name, password=password)


@pytest.fixture
def visitor(desk):
    with ExitStack() as stack:

        def new(name=None):
            client = stack.enter_context(Visitor(base_url=desk, trust_env=False, timeout=120))
            assert not name or client.log_in(name).status_code == 303
            return client

        yield new
