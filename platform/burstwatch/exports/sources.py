"""The files behind a path: itself, or whatever a folder, zip or gzip holds."""

import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.notes import Notes

TABLE_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".prn", ".log", ".rdb", ".gz", ".zip"}
TABLE_SUFFIXES |= {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".json", ".jsonl", ".ndjson"}
GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# zipfile raises RuntimeError for a password or an unknown method, and ValueError for a bad offset or name.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)

Opener = Callable[[], AbstractContextManager[Any]]


@dataclass(frozen=True)
class Source:
    """One file, which can be opened any number of times."""

    name: str
    opener: Opener
    size: int
    is_workbook: bool = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _readable(self.name), self.opener() as stream:
            yield stream


def find_sources(path: Path, stack: ExitStack, notes: Notes) -> list[Source]:
    """Every file to read. Archives stay open until `stack` closes."""
    with _readable(str(path)):
        if path.is_dir():
            files = _folder(path, notes)
        elif path.is_file():
            files = iter([Source(path.name, partial(path.open, "rb"), path.stat().st_size)])
        else:
            raise BurstwatchError(f"There is no file or folder {path}; check the path.")
        sources, size = [], 0
        for source in (inner for file in files for inner in _unpack(file, stack, notes, depth=0)):
            sources.append(source)
            size += source.size
            check_size(path.name, size, limits.MAX_BYTES)
            limits.check(path.name, len(sources), limits.MAX_FILES, "files", "load it in parts")
    if not sources:
        raise BurstwatchError(f"{path} holds no CSV, text or spreadsheet file; give a path that does.")
    return sources


def checksum(path: Path) -> bytes:
    """A file's SHA-256. A folder's is that of its tables' checksums, in order of name."""
    with _readable(str(path)):
        if not path.is_dir():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").digest()
        return hashlib.sha256(b"".join(checksum(path / file.name) for file in _folder(path, Notes()))).digest()


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise BurstwatchError(
            f"{name} unpacks to more than its limit of {limit // limits.MIB:,} MiB; export shorter periods."
        )


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise BurstwatchError(f"{name} may not be read by this user; change its permissions.") from None
    except DAMAGE as error:
        cause = "it has a password" if "password" in str(error) else "it is damaged or cut short"
        raise BurstwatchError(f"{name} cannot be read because {cause}; export or unpack it again.") from error


def _is_table(name: str, notes: Notes) -> bool:
    path = PurePath(name)
    if any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts):
        return False
    if path.suffix.lower() in TABLE_SUFFIXES or path.suffix[1:].isdigit():
        return True
    notes.add(name, "left out, not a CSV, text or spreadsheet file")
    return False


def _folder(folder: Path, notes: Notes) -> Iterator[Source]:
    for file in sorted(folder.rglob("*")):
        name = file.relative_to(folder).as_posix()
        if file.is_file() and _is_table(name, notes):
            yield Source(name, partial(file.open, "rb"), file.stat().st_size)


def _unpack(source: Source, stack: ExitStack, notes: Notes, depth: int) -> Iterator[Source]:
    check_size(source.name, source.size, limits.MAX_BYTES)
    if depth > limits.MAX_ARCHIVE_DEPTH:
        raise BurstwatchError(f"{source.name} lies in more than {limits.MAX_ARCHIVE_DEPTH} archives; unpack it first.")
    with source.open() as stream:
        magic = stream.read(len(ZIP))
    if magic.startswith(GZIP):
        yield from _unpack(_gunzipped(source), stack, notes, depth + 1)
    elif magic == ZIP:
        with _readable(source.name):
            archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(source.opener())))
        size = sum(member.file_size for member in archive.infolist())
        if WORKBOOK_PARTS.intersection(archive.namelist()):
            check_size(source.name, size, limits.MAX_WORKBOOK_BYTES)
            archive.close()
            yield Source(source.name, source.opener, size, is_workbook=True)
            return
        check_size(source.name, size, limits.MAX_BYTES)
        limits.check(source.name, len(archive.infolist()), limits.MAX_FILES, "files", "load it in parts")
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not member.is_dir() and _is_table(member.filename, notes):
                inner = Source(f"{source.name}/{member.filename}", partial(archive.open, member), member.file_size)
                yield from _unpack(inner, stack, notes, depth + 1)
    else:
        yield Source(source.name, source.opener, source.size, is_workbook=magic == OLD_EXCEL)


def _gunzipped(packed: Source) -> Source:
    limit = min(limits.MAX_BYTES, max(limits.ANY_RATIO_BYTES, limits.MAX_PACKING_RATIO * packed.size))

    @contextmanager
    def opener() -> Iterator[gzip.GzipFile]:
        with packed.opener() as stream, gzip.GzipFile(fileobj=stream) as unpacked:
            yield unpacked

    # The size in a gzip trailer wraps at 4 GiB and covers the last member alone, so only unpacking tells.
    with _readable(packed.name), opener() as stream:
        size = stream.seek(limit + 1, io.SEEK_SET)
    check_size(packed.name, size, limit)
    return Source(packed.name, opener, size)
