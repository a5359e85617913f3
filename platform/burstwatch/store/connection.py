"""Reaching the database, with its failures put in words."""

import errno
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.store import schema
from burstwatch.store.embedded import EmbeddedServer

CONNECT_TIMEOUT_S = 10
# A peer that has vanished is given up after two minutes: the client gets its error, and the server frees the locks.
KEEPALIVES = {"keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}
SESSION = (
    "set timezone = 'UTC'",
    "set jit = off",
    # psycopg prepares a statement after five uses. With a generic plan for a delete, TimescaleDB before 2.29 would
    # decompress every sensor's rows, and not only those of the sensor that it names.
    "set plan_cache_mode = force_custom_plan",
    *(f"set tcp_{name} = {value}" for name, value in KEEPALIVES.items()),
    # So the server frees the locks of a job that was stopped in mid-query. One on Windows cannot.
    "select set_config('client_connection_check_interval', '2s', false) where version() !~ 'msvc|Visual|mingw'",
    # A replay or a correction may reach any number of compressed rows.
    "select set_config(name, '0', false) from pg_settings "
    "where name = 'timescaledb.max_tuples_decompressed_per_dml_transaction'",
)
REFUSALS = (psycopg.errors.InsufficientPrivilege, psycopg.errors.ReadOnlySqlTransaction)


_opened = ContextVar[psycopg.Connection | None]("opened", default=None)  # only while the engine takes it


def _take_opened() -> psycopg.Connection:
    """A connection that is lost is never replaced, since its locks would be gone."""
    if server := _opened.get():
        return server
    raise psycopg.OperationalError("the connection is closed")


# There is one engine, since it keeps the compiled statements.
_ENGINE = create_engine("postgresql+psycopg://", creator=_take_opened, poolclass=NullPool, use_native_hstore=False)


def _wrapped(server: psycopg.Connection) -> Connection:
    token = _opened.set(server)
    try:
        return _ENGINE.connect()
    finally:
        _opened.reset(token)


def database_url() -> str:
    """The URL in `BURSTWATCH_DB`, or else that of the embedded server, which is started if need be."""
    return settings.database_url() or EmbeddedServer(settings.home()).start()


@contextmanager
def connect(url: str | None = None, upgrade: bool = False) -> Iterator[Connection]:
    """A connection to a database with this release's schema. An empty database is given the schema."""
    with connect_as_is(url) as db:
        with db.begin():
            schema.upgrade(db) if upgrade else schema.require_current(db)
        yield db


@contextmanager
def connect_as_is(url: str | None = None) -> Iterator[Connection]:
    """A connection to a database, whatever it holds."""
    try:
        server = _open(url or database_url())
        with closing(server), _wrapped(server) as db:
            with db.begin():
                db.exec_driver_sql("; ".join(SESSION))
            yield db
    except (DBAPIError, psycopg.Error) as error:
        if interruption := _interruption(error):
            raise interruption from None
        cause = error.orig if isinstance(error, DBAPIError) else error
        if isinstance(cause, REFUSALS):
            raise BurstwatchError(f"The database refused ({first_line(cause)}): connect as its owner.") from error
        if isinstance(cause, psycopg.OperationalError):
            cure = "free some space" if isinstance(cause, psycopg.errors.DiskFull) else "see that it runs and has space"
            raise BurstwatchError(
                f"The database failed ({first_line(_first_outage(error) or cause)}), and nothing is half-written: "
                f"{cure}, and run this again."
            ) from error
        raise


def is_outage(error: BaseException) -> bool:
    """Whether the database itself failed or may not be written to, so that no file or district is to blame."""
    return _first_outage(error) is not None or isinstance(getattr(error, "orig", error), REFUSALS)


def _first_outage(error: BaseException | None) -> BaseException | None:
    """Cleaning up after a lost connection fails too, and hides the error that says why it was lost."""
    if error is None:
        return None
    earlier = _first_outage(error.__cause__ or error.__context__)
    of_the_rows = (getattr(error, "sqlstate", None) or "").startswith("54")  # such as a key too long to index
    return earlier or (error if isinstance(error, psycopg.OperationalError) and not of_the_rows else None)


def _interruption(error: BaseException | None) -> BaseException | None:
    """A flow's timeout, or a signal, that came in mid-query and so made the rollback fail."""
    return _interruption(error.__cause__ or error.__context__) if isinstance(error, Exception) else error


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
        return psycopg.connect(psycopg.conninfo.make_conninfo("", **(defaults | KEEPALIVES | parts)))  # type: ignore[arg-type]
    except psycopg.OperationalError as error:
        cause = first_line(error).removeprefix("connection failed: ").removeprefix("connection is bad: ")
        cure = "start it, correct BURSTWATCH_DB, or unset that to use our own"
        if os.strerror(errno.ENOSPC) in cause:  # a failure to connect has no SQLSTATE
            cure = "free some space on its disk, and run this again"
        raise BurstwatchError(f"Cannot reach the database ({cause}): {cure}.") from None
