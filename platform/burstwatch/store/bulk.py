"""Arrays to and from long tables in PostgreSQL's binary forms, with no Python object for a row."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from psycopg import sql
from sqlalchemy import Column, ColumnElement, Connection, Table, func, select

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


def fetch(db: Connection, columns: Sequence[Column[Any]], *conditions: ColumnElement[bool]) -> list[Any]:
    """The chosen rows as one array a column, in the order of the first. Each column travels as one binary value."""
    query = select(*(func.array_send(func.array_agg(column)) for column in columns)).where(*conditions)
    compiled = query.compile(db)
    cursor = driver(db).cursor(binary=True).execute(str(compiled).encode(), compiled.params)
    arrays = []
    for column, raw in zip(columns, cursor.fetchone() or (), strict=True):
        form, shift = _wire(column)
        cells = np.frombuffer(memoryview(raw or b"")[ARRAY_HEADER_BYTES:], [("size", ">i4"), ("value", form)])
        arrays.append(cells["value"].astype(form[1:]) + shift)
    order = np.argsort(arrays[0], kind="stable")
    return [array[order] for array in arrays]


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
