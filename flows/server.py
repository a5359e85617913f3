"""The local Prefect server: on loopback, behind a generated password, with its state in the embedded PostgreSQL."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.progress import log
from burstwatch.store.embedded import EmbeddedServer

HOST = "127.0.0.1"
START_TIMEOUT_S = 180
QUIET = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
}


@contextmanager
def prefect_server(port: int) -> Iterator[None]:
    """Point Prefect at the server in `PREFECT_API_URL`, or at one of our own that runs meanwhile.

    Prefect reads its settings when it is imported, so import it inside this.
    """
    os.environ.update(QUIET)
    if url := os.environ.get("PREFECT_API_URL"):
        if not _answers(url):
            raise BurstwatchError(
                "No Prefect server answers at PREFECT_API_URL: start it, or unset that for a local one."
            )
        yield
        return

    _require_free(port)
    home = settings.home().resolve() / "prefect"
    database = EmbeddedServer(settings.home()).start("prefect")
    home.mkdir(mode=0o700, exist_ok=True)
    login, url = _login(home / "login"), f"http://{HOST}:{port}/api"
    os.environ.update(PREFECT_HOME=str(home), PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=login)
    own = {
        "PREFECT_SERVER_API_AUTH_STRING": login,
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": database.replace("postgresql:", "postgresql+asyncpg:", 1),
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    log.info("Starting Prefect at http://%s:%d; its login is in %s.", HOST, port, home / "login")
    with (home / "server.log").open("w") as output:
        command = [sys.executable, "-m", "prefect", "server", "start", "--host", HOST, "--port", str(port)]
        server = subprocess.Popen(
            command,
            env=os.environ | own,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not _answers(url):
            if server.poll() is not None or time.monotonic() > deadline:
                raise BurstwatchError(f"The Prefect server did not start: see {home / 'server.log'}.")
            time.sleep(0.25)
        yield
    finally:
        _stop(server)


def _answers(url: str) -> bool:
    try:
        return httpx.get(f"{url.rstrip('/')}/health", timeout=10).status_code < 500
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise BurstwatchError(
            f"Cannot listen on {port} ({os.strerror(error.errno or 0)}): give another --port, or set PREFECT_API_URL."
        ) from None


def _login(path: Path) -> str:
    if not path.exists():
        path.touch(mode=0o600)
    if not path.read_text():
        path.write_text(f"burstwatch:{secrets.token_urlsafe(24)}")
    return path.read_text().strip()


def _stop(server: subprocess.Popen[bytes]) -> None:
    server.terminate()
    try:
        server.wait(20)
    except subprocess.TimeoutExpired:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
