import csv
import gc
import io
import os
import shutil
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import epanet.toolkit  # noqa: F401  EPANET 2.3, before WNTR loads its 2.2, which has the same name to the linker
import psycopg
import pytest
from hypothesis import settings
from psycopg.conninfo import make_conninfo

from burstwatch.cli import main
from burstwatch.store.connection import connect
from burstwatch.store.embedded import SUPERUSER, EmbeddedServer
from tests.webhook import Webhook

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]
# The workers take the folders in this order, with the unlisted ones last, so that they end together on short tests.
SLOWEST_FIRST = ("releases", "flows", "jobs", "desk", "report", "track")
# Nobody needs these databases to outlive a power cut, or lets them grow old.
THROWAWAY_SETTINGS = ("fsync", "full_page_writes", "synchronous_commit", "autovacuum")


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_worker_group(item)))
    rank = {folder: number for number, folder in enumerate(SLOWEST_FIRST)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, len(rank)))


def _worker_group(item):
    """Tests that share a costly fixture run on one worker, which then makes it once."""
    if "release" in item.fixturenames:
        return "releases"
    return "prefect" if "prefect" in item.fixturenames else str(item.path)


def pytest_collection_finish():
    """The libraries are loaded by now, and each full garbage collection would go through all their objects again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are other people's work and not in the repository."""
    folder = Path(os.environ.get("BURSTWATCH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("BURSTWATCH_REQUIRE_DATA") else pytest.skip
        stop(f"no real data at {folder}: set BURSTWATCH_DATA")
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def _apart_from_the_users_own(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BURSTWATCH_HOME", str(home := tmp_path_factory.mktemp("home")))
        ours = ("DB", "POSTGRES_BIN", "INBOX", "SETTLE_S", "NOTIFY", "KEEP_DAYS", "DASK", "DESK_URL")
        for name in (*(f"BURSTWATCH_{name}" for name in ours), "PREFECT_API_URL", "PREFECT_API_KEY"):
            patch.delenv(name, raising=False)
        yield home
        EmbeddedServer(home).stop()


@pytest.fixture(scope="session")
def server(_apart_from_the_users_own):
    """A superuser's URL: the one in BURSTWATCH_TEST_DB, a container's if that is `docker`, or an embedded one's."""
    named = os.environ.get("BURSTWATCH_TEST_DB")
    if named == "docker":
        import yaml
        from testcontainers.community.postgres import PostgresContainer

        image = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["database"]["image"]
        with PostgresContainer(image, password=uuid.uuid4().hex, driver=None) as container:
            yield container.get_connection_url()
    elif named:
        yield named
    else:
        (embedded := EmbeddedServer(_apart_from_the_users_own)).start()
        yield embedded.url(SUPERUSER, "postgres")


@pytest.fixture(scope="session")
def new_database(server):
    """Makes databases on that server, and returns their URLs."""
    made = []
    is_ours = os.environ.get("BURSTWATCH_TEST_DB", "") in ("", "docker")
    is_throwaway = is_ours or "BURSTWATCH_TEST_DB_IS_THROWAWAY" in os.environ

    def new(migrated=True, template=None):
        name, template = f"test_{uuid.uuid4().hex}", template or (made[0] if migrated else "template0")
        # TimescaleDB's scheduler may still be connected to the template.
        admin.execute("select pg_terminate_backend(pid) from pg_stat_activity where datname = %s", [template])
        admin.execute(f"create database {name} template {template} strategy file_copy")
        made.append(name)
        return make_conninfo(server, dbname=name)

    with psycopg.connect(server, autocommit=True) as admin:
        if is_throwaway:
            for setting in THROWAWAY_SETTINGS:
                admin.execute(f"alter system set {setting} = off")
            admin.execute("select pg_reload_conf()")
        with connect(new(migrated=False)):
            pass
        admin.execute(f"alter database {made[0]} allow_connections false")
        yield new
        for name in () if is_throwaway else made:
            admin.execute(f"drop database {name} with (force)")


@pytest.fixture
def db(new_database, monkeypatch):
    """A connection to a fresh, migrated database, which commands and flows use too."""
    monkeypatch.setenv("BURSTWATCH_DB", new_database())
    with connect() as connection:
        yield connection


@pytest.fixture
def hook(monkeypatch):
    """A webhook on loopback, which BURSTWATCH_NOTIFY names."""
    with Webhook() as listening:
        monkeypatch.setenv("BURSTWATCH_NOTIFY", listening.url)
        yield listening


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    """An inbox with a folder for the site `town`, whose files need not wait."""
    (tmp_path / "inbox/town").mkdir(parents=True)
    monkeypatch.setenv("BURSTWATCH_INBOX", str(tmp_path / "inbox"))
    monkeypatch.setenv("BURSTWATCH_SETTLE_S", "0")
    return tmp_path / "inbox"


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, and checks its exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["burstwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        outcome = Outcome(ended.value.code, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        stop = pytest.fail if os.environ.get("BURSTWATCH_REQUIRE_DATA") else pytest.skip
        stop("no chromium on PATH: install it to test the pages in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
