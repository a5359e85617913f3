"""Real processes, and waiting for what they do."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def api(url, path, login=None, method="POST", **body):
    login = tuple((login or os.environ["PREFECT_API_AUTH_STRING"]).split(":"))
    answer = httpx.request(method, f"{url}/{path}", json=body, auth=login, timeout=60).raise_for_status()
    return answer.json() if answer.content else None


def environment(**more):
    """This process's, without the session's Prefect, and with this interpreter's programs first."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return kept | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | more


@contextmanager
def running(command, env, log):
    """Yields the process, and a function that waits for a condition while the process lives."""
    with log.open("a") as output:
        process = subprocess.Popen(command, env=env, stdout=output, stderr=output, cwd=log.parent)

    def wait_for(condition):
        deadline = time.monotonic() + 400
        while not condition():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.5)

    try:
        yield process, wait_for
    finally:
        process.terminate()
        process.wait(120)


def listening(processes):
    """The addresses on which these processes take connections."""
    pids = {process.pid for process in processes}
    return {found.laddr for found in psutil.net_connections() if found.status == "LISTEN" and found.pid in pids}
