"""Arrays to and from long tables in PostgreSQL's binary forms, with no Python object for a row."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from psycopg import sql
from sqlalchemy import Column, ColumnElement, Connection, Table, func, select

from burstwatch.series.clock import to_instant
from burstwatch.store.connection import driver

HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
TRAILER = b"\xff\xff"
ARRAY_HEADER_BYTES = 20
BLOCK_ROWS = 65_536
DAYS_TO_2000 = 10_957  # PostgreSQL counts from 2000, and we from 1970
# For each SQL type, its form on the wire and what to take off on the way in. Instants are microseconds, dates days.
WIRE = {
    "INTEGER": (">i4", 0),
    "SMALLINT": (">i2", 0),
    "DOUBLE": (">f8", 0),
    "REAL": (">f4", 0),
    "DATETIME": (">i8", DAYS_TO_2000 * 86_400_000_000),
    "DATE": (">i4", DAYS_TO_2000),
}
# The constant bounds let TimescaleDB leave out its other chunks when it plans.
SPANS = """
select found.*
from unnest(%(ids)s::int[], %(starts)s::timestamptz[], %(ends)s::timestamptz[])
    with ordinality span (id, since, until, place),
lateral (
    select {arrays} from {table}
    where {owner} = span.id and time >= span.since and time < span.until and time >= %(first)s and time < %(last)s
) found
order by span.place"""


def copy_in(db: Connection, table: Table, batches: Sequence[Mapping[str, Any]]) -> None:
    """Append rows. Each batch maps the same columns to an array, or to one number or text for all its rows."""
    if not batches:
        return
    statement = sql.SQL("copy {} ({}) from stdin (format binary)").format(
        sql.Identifier(str(table.schema), table.name), sql.SQL(", ").join(map(sql.Identifier, batches[0]))
    )
    with driver(db).cursor().copy(statement) as copy:
        copy.write(HEADER)
        for batch in batches:
            count = max(len(values) for values in batch.values() if isinstance(values, np.ndarray))
            for start in range(0, count, BLOCK_ROWS):
                copy.write(_pack(table, batch, slice(start, min(start + BLOCK_ROWS, count))))
        copy.write(TRAILER)


def joined(batches: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Many small batches of numbers as one, which is quicker to copy."""
    if len(batches) < 2:
        return [dict(batch) for batch in batches]
    counts = [len(next(one for one in batch.values() if isinstance(one, np.ndarray))) for batch in batches]
    columns = {name: [batch[name] for batch in batches] for name in batches[0]}
    return [
        {
            name: np.concatenate(parts) if isinstance(parts[0], np.ndarray) else np.repeat(parts, counts)
            for name, parts in columns.items()
        }
    ]


def fetch(db: Connection, columns: Sequence[Column[Any]], *conditions: ColumnElement[bool]) -> list[Any]:
    """The chosen rows as one array a column, in the order of the first. Each column travels as one binary value."""
    query = select(*(func.array_send(func.array_agg(column)) for column in columns)).where(*conditions)
    compiled = query.compile(db)
    cursor = driver(db).cursor(binary=True).execute(str(compiled).encode(), compiled.params)
    return _unpack(columns, cursor.fetchone() or ())


def fetch_spans(
    db: Connection, owner: Column[Any], columns: Sequence[Column[Any]], spans: Sequence[tuple[int, int, int]]
) -> list[list[Any]]:
    """The same for each of many spans of a long table, in one query. The first column is the time.

    A span is the id in the column `owner`, and the microseconds at which it starts and before which it ends.
    """
    ids, starts_us, ends_us = zip(*spans, strict=True)
    starts, ends = ([to_instant(time_us) for time_us in times_us] for times_us in (starts_us, ends_us))
    values = {"ids": list(ids), "starts": starts, "ends": ends, "first": min(starts), "last": max(ends)}
    query = SPANS.format(
        arrays=", ".join(f"array_send(array_agg({column.name}))" for column in columns),
        table=owner.table.fullname,
        owner=owner.name,
    )
    return [_unpack(columns, row) for row in driver(db).cursor(binary=True).execute(query.encode(), values)]


def _unpack(columns: Sequence[Column[Any]], packed: Sequence[bytes | None]) -> list[Any]:
    arrays = []
    for column, raw in zip(columns, packed, strict=True):
        form, shift = _wire(column)
        cells = np.frombuffer(memoryview(raw or b"")[ARRAY_HEADER_BYTES:], _cell_type(form))
        values = cells["value"].astype(form[1:])
        arrays.append(values + shift if shift else values)
    if (arrays[0][1:] < arrays[0][:-1]).any():
        order = np.argsort(arrays[0], kind="stable")
        return [array[order] for array in arrays]
    return arrays


@cache
def _cell_type(form: str) -> np.dtype:
    return np.dtype([("size", ">i4"), ("value", form)])


@cache
def _wire(column: Column[Any]) -> tuple[str, int]:
    return WIRE[str(column.type)]


def _pack(table: Table, batch: Mapping[str, Any], part: slice) -> bytes:
    forms, columns = list[str](), list[Any]()
    for name, values in batch.items():
        if isinstance(values, str):
            forms.append(f"S{len(values.encode())}")
            columns.append(values.encode())
        else:
            form, shift = _wire(table.c[name])
            forms.append(form)
            columns.append((values[part] if isinstance(values, np.ndarray) else values) - shift)
    rows = np.empty(part.stop - part.start, _row_type(*forms))
    rows["count"] = len(forms)
    for i, (form, column) in enumerate(zip(forms, columns, strict=True)):
        rows[f"size{i}"], rows[f"value{i}"] = np.dtype(form).itemsize, column
    return rows.tobytes()


@cache
def _row_type(*forms: str) -> np.dtype:
    fields = [("count", ">i2")]
    for i, form in enumerate(forms):
        fields += [(f"size{i}", ">i4"), (f"value{i}", form)]
    return np.dtype(fields)
