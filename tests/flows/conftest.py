import os

import pytest

from burstwatch.flows.server import prefect_server
from tests.flows.processes import free_port


@pytest.fixture(scope="session")
def prefect(new_database):
    """A real Prefect server, started as `serve` starts it. Import the flows inside the test, after this."""
    before = dict(os.environ)
    with prefect_server(free_port()):
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        url = os.environ["PREFECT_API_URL"]
        with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: os.environ["PREFECT_API_AUTH_STRING"]}):
            yield url
    os.environ.clear()
    os.environ.update(before)
