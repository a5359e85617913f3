"""Reaching the database, with its failures put in words."""

from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.store import schema
from burstwatch.store.embedded import EmbeddedServer

CONNECT_TIMEOUT_S = 10


def database_url() -> str:
    """The URL in `BURSTWATCH_DB`, or else that of the embedded server, which is started if need be."""
    return settings.database_url() or EmbeddedServer(settings.home()).start()


@contextmanager
def connect(url: str | None = None, upgrade: bool = False) -> Iterator[Connection]:
    """A connection to a database with this release's schema. An empty database is given the schema."""
    server = _open(url or database_url())
    try:
        with server, create_engine("postgresql+psycopg://", creator=lambda: server, poolclass=NullPool).connect() as db:
            with db.begin():
                db.exec_driver_sql("set timezone = 'UTC'; set jit = off")
                schema.upgrade(db) if upgrade else schema.require_current(db)
            yield db
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        if isinstance(cause, psycopg.errors.InsufficientPrivilege):
            raise BurstwatchError(f"The database refused ({first_line(cause)}): connect as its owner.") from error
        if isinstance(cause, psycopg.OperationalError):
            raise BurstwatchError(
                f"The database failed ({first_line(cause)}), and nothing is half-written: mend it and run this again."
            ) from error
        raise


def driver(db: Connection) -> psycopg.Connection:
    """The psycopg connection underneath, in the same transaction."""
    connection = db.connection.driver_connection
    assert isinstance(connection, psycopg.Connection)
    return connection


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


def _open(url: str) -> psycopg.Connection:
    try:
        parts = conninfo_to_dict(url.replace("postgresql+psycopg://", "postgresql://", 1))
    except psycopg.ProgrammingError:
        # The parser's own message would repeat the password.
        raise BurstwatchError(
            "BURSTWATCH_DB is not a PostgreSQL URL: write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE."
        ) from None
    defaults = {"connect_timeout": CONNECT_TIMEOUT_S, "application_name": "burstwatch", "client_encoding": "UTF8"}
    try:
        return psycopg.connect(psycopg.conninfo.make_conninfo("", **(defaults | parts)))  # type: ignore[arg-type]
    except psycopg.OperationalError as error:
        cause = first_line(error).removeprefix("connection failed: ").removeprefix("connection is bad: ")
        raise BurstwatchError(
            f"Cannot reach the database ({cause}): start it, correct BURSTWATCH_DB, or unset that to use our own."
        ) from None
