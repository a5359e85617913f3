"""The schema, and the columns that its tables are made of."""

from typing import Any

from sqlalchemy import Column, DateTime, ForeignKey, Identity, Integer, MetaData, Table

SCHEMA = "store"
LARGEST_ID = 2**31 - 1
metadata = MetaData(schema=SCHEMA)
Instant = DateTime(timezone=True)


def table(name: str, *parts: Any) -> Table:
    return Table(name, metadata, *(one for part in parts for one in (part if isinstance(part, list) else [part])))


def identity() -> Column[int]:
    return Column("id", Integer, Identity(), primary_key=True)


def part_of(table: str, **options: Any) -> Column[int]:
    return Column(f"{table}_id", ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, **options)


def required(kind: Any, *names: str, **options: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False, **options) for name in names]


def optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def run_id() -> Column[int]:
    return Column("run_id", ForeignKey("job_run.id"), nullable=False)
