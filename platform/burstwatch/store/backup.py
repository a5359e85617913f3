"""The store as one file, and back.

The file is a zip of each table as COPY gives it. Unlike pg_dump's, it needs no client of the server's version, and it
holds no trace of TimescaleDB's chunks, so it restores on any server, with the extension or without.
"""

import hashlib
import zipfile
from graphlib import TopologicalSorter
from typing import IO

from psycopg import DataError, IntegrityError, sql
from pydantic import BaseModel
from sqlalchemy import Connection, text

from burstwatch.errors import BurstwatchError
from burstwatch.progress import Advance, log, progress
from burstwatch.store import schema, timescale
from burstwatch.store.columns import SCHEMA
from burstwatch.store.connection import driver
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.snapshot import snapshot

MANIFEST = "burstwatch.json"
BLOCK_BYTES = 1 << 20
BAD_ROWS = (DataError, IntegrityError)
TABLES = """
select relname,
    array(select attname::text from pg_attribute
          where attrelid = own.oid and attnum > 0 and not attisdropped and attgenerated = '' order by attnum),
    array(select other.relname::text from pg_constraint join pg_class other on other.oid = confrelid
          where conrelid = own.oid and other.oid <> own.oid)
from pg_class own
where relnamespace = cast(:schema as regnamespace) and relkind = 'r' and relname <> 'version'
order by relname"""


class Contents(BaseModel):
    rows: int
    sha256: str  # of the table as COPY gives it


class Manifest(BaseModel):
    revision: str
    columns: dict[str, list[str]]  # by table, each after those that it refers to
    sequences: dict[str, int]
    contents: dict[str, Contents] | None = None  # by table; a backup of schema 0006 may lack them


def write(db: Connection, file: IO[bytes]) -> int:
    """All the rows of one instant, while jobs go on. Returns how many."""
    contents = {}
    with snapshot(db), zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        if not (revision := schema.revision(db)):
            raise BurstwatchError("The database is empty, so there is nothing to back up: check BURSTWATCH_DB.")
        columns = _columns(db)
        with progress("Backing up", len(columns)) as advance:
            for table, names in columns.items():
                with archive.open(table, "w", force_zip64=True) as member:
                    contents[table] = _copy_out(db, table, names, member, advance)
                advance(1)
        used = "select sequencename, last_value from pg_sequences where schemaname = :schema and last_value is not null"
        sequences = {row.sequencename: row.last_value for row in db.execute(text(used), {"schema": SCHEMA})}
        manifest = Manifest(revision=revision, columns=columns, sequences=sequences, contents=contents)
        archive.writestr(MANIFEST, manifest.model_dump_json(indent=2))
    return sum(table.rows for table in contents.values())


def restore(db: Connection, file: IO[bytes]) -> int:
    """Fill an empty database and bring it to this release, in one transaction. Returns the number of rows."""
    contents = {}
    with zipfile.ZipFile(file) as archive, db.begin():
        manifest = Manifest.model_validate_json(archive.read(MANIFEST))
        _make_ready(db, manifest.revision)
        if set(manifest.columns) != set(_columns(db)):
            raise ValueError("other tables than its schema has")
        with progress("Restoring", sum(member.file_size for member in archive.infolist())) as advance:
            for table, names in manifest.columns.items():
                with archive.open(table) as member:
                    contents[table] = _copy_in(db, table, names, member, advance)
        _verify(contents, manifest)
        for name, value in manifest.sequences.items():
            driver(db).execute("select setval(%s, %s)", [sql.Identifier(SCHEMA, name).as_string(), value])
        schema.upgrade(db)
    return sum(table.rows for table in contents.values())


def _make_ready(db: Connection, revision: str) -> None:
    if revision not in schema.revisions():
        raise BurstwatchError(f"The backup comes from a newer release (schema {revision}): upgrade Burstwatch.")
    lock_transaction(db, Lock.SCHEMA, 0)
    found = schema.revision(db)
    if found is None:
        schema.migrate(db, revision)
        timescale.make_hypertables(db)
        return
    db.exec_driver_sql(f"lock table {SCHEMA}.site")
    if found != revision or db.scalar(text(f"select count(*) from {SCHEMA}.site")):
        raise BurstwatchError(
            "The database is in use, and a restore overwrites nothing: "
            "set BURSTWATCH_HOME to a new folder, or BURSTWATCH_DB to a new database."
        )
    db.exec_driver_sql(f"delete from {SCHEMA}.job_run")  # of commands that failed for want of a site


def _columns(db: Connection) -> dict[str, list[str]]:
    found = db.execute(text(TABLES), {"schema": SCHEMA}).all()
    columns = {table: names for table, names, _ in found}
    order = TopologicalSorter({table: needs for table, _, needs in found}).static_order()
    return {table: columns[table] for table in order if table in columns}


def _verify(restored: dict[str, Contents], manifest: Manifest) -> None:
    if manifest.contents is None:
        log.info("This backup is older than counts and checksums, so it cannot be checked against them.")
        return
    for table, found in restored.items():
        if found != (wanted := manifest.contents[table]):
            how = "other rows than" if found.rows == wanted.rows else f"{found.rows:,} rows, not the {wanted.rows:,}"
            raise BurstwatchError(
                f"The backup's table {table} has {how} it was written with, and nothing was restored: use another."
            )


def _copy_out(db: Connection, table: str, names: list[str], member: IO[bytes], advance: Advance) -> Contents:
    statement = sql.SQL("copy (select {} from {}) to stdout (format binary)").format(*_quoted(table, names))
    block, digest = bytearray(), hashlib.sha256()

    def flush() -> None:
        member.write(block)
        digest.update(block)
        block.clear()
        advance(0)

    with (cursor := driver(db).cursor()).copy(statement) as copy:
        for row in copy:
            block += row
            if len(block) > BLOCK_BYTES:
                flush()
    flush()
    return Contents(rows=cursor.rowcount, sha256=digest.hexdigest())


def _copy_in(db: Connection, table: str, names: list[str], member: IO[bytes], advance: Advance) -> Contents:
    statement = sql.SQL("copy {1} ({0}) from stdin (format binary)").format(*_quoted(table, names))
    digest, name = hashlib.sha256(), sql.Identifier(SCHEMA, table)
    with (cursor := driver(db).cursor()).copy(statement) as copy:
        while block := member.read(BLOCK_BYTES):
            copy.write(block)
            digest.update(block)
            advance(len(block))
    cursor.execute(sql.SQL("analyze {}").format(name))
    ((rows,),) = cursor.execute(sql.SQL("select count(*) from {}").format(name))
    return Contents(rows=rows, sha256=digest.hexdigest())


def _quoted(table: str, names: list[str]) -> tuple[sql.Composable, sql.Composable]:
    return sql.SQL(", ").join(map(sql.Identifier, names)), sql.Identifier(SCHEMA, table)
