import os
import socket

import pytest

from burstwatch.flows.server import prefect_server


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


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
