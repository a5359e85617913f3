"""Prefect's command line, in a process that ends when its parent does, however the parent ends."""

import os
import signal
import sys
import threading
import time

GRACE_S = 15


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):  # the parent holds the other end, and writes nothing
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from prefect.cli import app

    app()
