import os

import pytest

from burstwatch.flows.server import prefect_server
from tests.flows.processes import free_port


@pytest.fixture(scope="package")
def prefect(new_database):
    """A real Prefect server, started as `serve` starts it. Import the flows inside the test, after this."""
    before = dict(os.environ)
    with prefect_server(free_port()):
        import prefect.main  # noqa: F401 - sets up its log now, and not on the captured output of one test
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        url = os.environ["PREFECT_API_URL"]
        with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: os.environ["PREFECT_API_AUTH_STRING"]}):
            yield url
            for worker in (APILogWorker, EventsWorker):  # or they would call the stopped server for a minute at exit
                worker.drain_all()
    os.environ.clear()
    os.environ.update(before)
