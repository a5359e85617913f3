"""Reading many tables as they were at one instant."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from burstwatch.store import timescale


@contextmanager
def snapshot(db: Connection) -> Iterator[None]:
    """A transaction in which all queries see the same rows, whatever the jobs write meanwhile.

    A chunk that is compressed or dropped after a snapshot was taken looks empty to it (timescaledb issue 6842). So the
    hypertables are locked before the first query, which takes the snapshot. Rows can still be written to their chunks.
    """
    with db.begin():
        hypertables = timescale.hypertables(db)
    with db.begin():
        db.exec_driver_sql("set transaction isolation level repeatable read, read only")
        if hypertables:
            db.exec_driver_sql(f"lock table {', '.join(hypertables)} in share update exclusive mode")
        yield
