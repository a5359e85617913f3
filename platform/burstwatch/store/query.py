"""An analyst's own query, which can only read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import psycopg
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.store.connection import driver, first_line

FETCH_ROWS = 20_000


@contextmanager
def read_only(db: Connection, query: str) -> Iterator[Iterator[Sequence[object]]]:
    """Yields the column names followed by the rows.

    A cursor takes one statement and only a SELECT, and its transaction is read-only and never committed.
    """
    with db.begin() as transaction:
        db.exec_driver_sql("set transaction read only; set local cursor_tuple_fraction = 1")
        try:
            with driver(db).cursor("analyst") as cursor:
                cursor.itersize = FETCH_ROWS
                cursor.execute(query.encode())
                first = cursor.fetchmany(FETCH_ROWS)  # most errors show here, before anything is printed
                yield chain([[column.name for column in cursor.description or ()]], first, cursor)
        except psycopg.DatabaseError as error:
            if driver(db).closed:
                raise
            raise BurstwatchError(
                f"The query failed ({first_line(error)}): give one SELECT on the views, since `sql` only reads."
            ) from error
        transaction.rollback()
