"""Scoring that the desk starts after a change, and waiting for any that is under way."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from burstwatch.jobs.watch.scoring import extent_scored
from burstwatch.store import sites
from burstwatch.store.locks import Lock, locked

PATIENCE_S = 60  # for a job that is scoring the site


class Scorers:
    """Each is a process of its own, since it may take minutes. The database knows of one only once it has started."""

    def __init__(self) -> None:
        self._threads: dict[str, list[threading.Thread]] = {}

    def is_scoring(self, site_name: str) -> bool:
        return any(thread.is_alive() for thread in self._threads.get(site_name, ()))

    def start(self, db: Connection, site_name: str) -> None:
        """A first history is replayed, so that nobody is sent it."""
        with db.begin():
            is_first = extent_scored(db, sites.load(db, site_name)) is None and not self.is_scoring(site_name)
        command = [sys.executable, "-m", "burstwatch", "replay" if is_first else "score", f"--site={site_name}"]
        quiet = {"stdin": subprocess.DEVNULL}
        thread = threading.Thread(target=subprocess.run, args=(command,), kwargs=quiet, daemon=True)
        thread.start()
        self._threads[site_name] = [thread, *(one for one in self._threads.get(site_name, ()) if one.is_alive())]


@contextmanager
def between_scorings(db: Connection, site_name: str) -> Iterator[None]:
    """A command would wait for the site for ever. A page must answer."""
    with db.begin():
        site = sites.load(db, site_name)
    with locked(db, Lock.WATCH, site.id, PATIENCE_S):
        yield
