"""Reading another database, through SQLAlchemy. Its URL is never stored, logged or put in an error."""

import os
import queue
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from time import monotonic
from typing import Any

from sqlalchemy import URL, Connection, DateTime, NullPool, TextClause, bindparam, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, NoSuchModuleError

from burstwatch.errors import BurstwatchError
from burstwatch.site.sources import NOT_CODE, SourceSection
from burstwatch.store.connection import first_line

PIECE_ROWS = 20_000  # fetched at a time
READ_ONLY = {
    "postgresql": "set transaction read only",
    "oracle": "set transaction read only",
    "mysql": "start transaction read only",
    "mariadb": "start transaction read only",
    "sqlite": "pragma query_only = on",
}
_TOKEN = re.compile(rf"{NOT_CODE.pattern}|::|:(since|until)\b|:")

Piece = tuple[Sequence[str], Sequence[Sequence[Any]]]  # the columns' names, and some rows


def fetch(source: SourceSection, timezone: str, times: Mapping[str, datetime]) -> Iterator[Piece]:
    """The rows for these values of `since` and `until`, which are on the source's clock and name no zone.

    A thread does the reading, since a driver that waits on a dead connection can be interrupted in no other way.
    """
    url, pieces, is_over = _url(source.url_variable), queue.Queue[Piece | Exception | None](2), threading.Event()

    def hand_over(item: Piece | Exception | None) -> None:
        while not is_over.is_set():
            with suppress(queue.Full):
                return pieces.put(item, timeout=0.1)
        return None

    def read() -> None:
        try:
            for piece in _pieces(url, source, timezone, times):
                hand_over(piece)
                if is_over.is_set():
                    return
            hand_over(None)
        except Exception as error:
            hand_over(error)

    threading.Thread(target=read, daemon=True).start()
    deadline = monotonic() + source.timeout_s
    try:
        while item := pieces.get(timeout=max(deadline - monotonic(), 0)):
            if monotonic() > deadline:
                raise queue.Empty
            if isinstance(item, Exception):
                raise BurstwatchError(_in_words(item, url, source.url_variable)) from None
            yield item
    except queue.Empty:
        raise BurstwatchError(
            f"It did not finish in {source.timeout_s:g} s: raise `timeout_s`, or add `and time <= :until` to its query."
        ) from None
    finally:
        is_over.set()


def _url(variable: str) -> URL:
    if not (given := os.environ.get(variable, "").strip()):
        raise BurstwatchError(f"The environment variable {variable} is not set: put the database's URL in it.")
    try:
        url = make_url(given)
    except (ArgumentError, ValueError):
        url = None
    if url is None or "@" in (url.host or ""):  # Then a part of the password would be taken for the host.
        raise BurstwatchError(
            f"{variable} holds no SQLAlchemy URL: write it as postgresql://USER:PASSWORD@HOST/DATABASE, "
            "with %40 for an @ in the password."
        )
    is_file = url.get_backend_name() == "sqlite" and "uri" not in url.query
    if is_file and not Path(url.database or "").is_file():  # SQLite would make it.
        raise BurstwatchError(f"{variable} names a file that does not exist: correct it.")
    return url.set(drivername="postgresql+psycopg") if url.drivername in ("postgresql", "postgres") else url


def _pieces(url: URL, source: SourceSection, timezone: str, times: Mapping[str, datetime]) -> Iterator[Piece]:
    """Its transaction is never committed."""
    patience = {"connect_timeout": int(source.timeout_s) + 1} if url.get_backend_name() == "postgresql" else {}
    with create_engine(url, poolclass=NullPool, connect_args=patience).connect() as other:
        _restrain(other, source.timeout_s, timezone)
        with other.execution_options(yield_per=PIECE_ROWS).execute(_statement(source.query, times)) as result:
            for rows in result.partitions(PIECE_ROWS):
                yield list(result.keys()), rows


def _restrain(other: Connection, timeout_s: float, timezone: str) -> None:
    if read_only := READ_ONLY.get(other.dialect.name):
        other.exec_driver_sql(read_only)
    if other.dialect.name == "postgresql":  # So the server gives up too, a moment after the client has.
        settings = "select set_config('statement_timeout', :ms, true), set_config('timezone', :zone, true)"
        other.execute(text(settings), {"ms": str(round(1000 * (timeout_s + 1))), "zone": timezone})


def _statement(query: str, times: Mapping[str, datetime]) -> TextClause:
    """No colon but those of `:since` and `:until` starts a parameter. Their brackets let a cast follow them."""
    names = {token[1] for token in _TOKEN.finditer(query) if token[1]}
    escaped = _TOKEN.sub(lambda token: f"({token[0]})" if token[1] else token[0].replace(":", r"\:"), query)
    return text(escaped).bindparams(*(bindparam(name, times[name], DateTime()) for name in names))


def _in_words(error: Exception, url: URL, variable: str) -> str:
    """The driver's own message, without any part of the URL."""
    if isinstance(error, ImportError | NoSuchModuleError):
        return f"The driver for the URL in {variable} is not installed: install the one that SQLAlchemy's manual names."
    message = str(getattr(error, "orig", None) or error)
    options = (value for values in url.normalized_query.values() for value in values)
    secrets = [part for one in options for part in (one, *re.findall(r"=\{?([^;}]+)", one))]  # as in an ODBC string
    for part in sorted(filter(None, [url.username, url.host, url.database, *secrets]), key=len, reverse=True):
        message = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", message)
    message = message.replace(url.password, "***") if url.password else message
    cause = first_line(Exception(message)) or type(error).__name__
    return f"The database in {variable} failed ({cause}), and nothing of this pull is stored."
