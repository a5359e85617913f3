"""Advisory locks, which keep two jobs off the same rows and vanish with a job that dies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum

from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, func, select, text
from sqlalchemy.exc import OperationalError

from burstwatch.errors import BurstwatchError
from burstwatch.progress import log

TRY_ALL = text("select key from unnest(cast(:keys as int[])) key where pg_try_advisory_lock(:lock, key)")
RELEASE_ALL = text("select pg_advisory_unlock(:lock, key) from unnest(cast(:keys as int[])) key")


class Lock(IntEnum):
    SCHEMA = 62770001
    SITE = 62770002  # while it or its readings change
    WATCH = 62770003  # on a site, while its districts are trained and scored
    RUN = 62770004  # the view job_runs looks for this one
    DISTRICT = 62770005
    INBOX = 62770006
    OUTBOX = 62770007
    TRAINING = 62770008  # on a site, while a model learns from its scenarios
    HANDLING = 62770009  # so that of two people who take an alarm at once, the second is told of the first


def lock_transaction(db: Connection, lock: Lock, key: int | str) -> None:
    """Wait for the lock, and hold it until the transaction ends."""
    db.execute(select(func.pg_advisory_xact_lock(int(lock), func.hashtext(key) if isinstance(key, str) else key)))


@contextmanager
def locked(db: Connection, lock: Lock, key: int, patience_s: int = 0) -> Iterator[None]:
    """Wait for the lock, for ever or for so long, and hold it across transactions."""
    if not _acquire(db, lock, key, patience_s):
        raise BurstwatchError(f"Another job has held this site for over {patience_s} s: let it finish, or stop it.")
    try:
        yield
    finally:
        _release(db, lock, [key])


@contextmanager
def all_locked(db: Connection, lock: Lock, keys: Sequence[int]) -> Iterator[None]:
    """The same for many keys, with no limit to the wait. They are taken in order, so that jobs cannot deadlock."""
    with db.begin():
        held = list(db.scalars(TRY_ALL, {"lock": int(lock), "keys": list(keys)}))
    try:
        if len(held) < len(keys):
            _release(db, lock, held)
            held = []
            for key in keys:
                _acquire(db, lock, key, 0)
                held.append(key)
        yield
    finally:
        _release(db, lock, held)


def _release(db: Connection, lock: Lock, keys: Sequence[int]) -> None:
    if not db.invalidated and not db.connection.driver_connection.closed:  # type: ignore[union-attr]
        with db.begin():
            db.execute(RELEASE_ALL, {"lock": int(lock), "keys": list(keys)})


def _acquire(db: Connection, lock: Lock, key: int, patience_s: int) -> bool:
    try:
        with db.begin():
            if not db.scalar(select(func.pg_try_advisory_lock(int(lock), key))):
                log.info("Waiting for another job to finish.")
                db.execute(select(func.set_config("lock_timeout", f"{patience_s}s", True)))
                db.execute(select(func.pg_advisory_lock(int(lock), key)))
    except OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            return False
        raise
    return True
