"""A real desk on loopback, and its users."""

import re
from contextlib import ExitStack, contextmanager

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


class Visitor(httpx.Client):
    def token(self):
        return re.search(r'name="csrf" value="(.+?)"', self.get("/login").text)[1]

    def send_form(self, path, files=None, **fields):
        return self.post(path, data={"csrf": self.token(), **fields}, files=files)

    def log_in(self, name, password=PASSWORD, **more):
        return self.send_form("/login", name=name, password=password, **more)


@pytest.fixture
def visitor(desk):
    with ExitStack() as stack:

        def new(name=None):
            client = stack.enter_context(Visitor(base_url=desk, trust_env=False, timeout=120))
            assert not name or client.log_in(name).status_code == 303
            return client

        yield new
