"""Parquet files and JSON records as sheets of text, so that one set of rules reads them and CSV alike."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.encoding import detect_encoding
from burstwatch.exports.notes import Notes
from burstwatch.exports.sheet import HEAD_ROWS, Batch, NoTableError, Row, Sheet, check_width, head_of, narrow_digits
from burstwatch.exports.sources import Source, check_size
from burstwatch.words import quoted

PARQUET = b"PAR1"
BATCH_CELLS = 1_000_000
SNIFFED_BYTES = 4096
INSIDE = "\0"  # It parts the steps of a JSON field's path, since a name may hold a point.
_JSON = re.compile(r'\s*\[?\s*\{\s*"')
_SPACE = re.compile(r"\s*")

Record = dict[str, str]


def typed_sheet(source: Source, encoding: str | None, notes: Notes) -> Sheet | None:
    """None if the file is neither Parquet nor JSON."""
    with source.open() as stream:
        start = stream.read(SNIFFED_BYTES)
    if start.startswith(PARQUET):
        return _parquet_sheet(source, notes)
    if b"{" in start and _JSON.match(start.replace(b"\0", b"").decode("ascii", "ignore")):
        return _json_sheet(source, encoding)
    return None


def number_text(number: float) -> str:
    """With no three digits after its point, which could be taken for a thousand."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." else text


def _title(source: Source) -> str:
    return PurePath(source.name.removesuffix(".gz")).stem


def _parquet_sheet(source: Source, notes: Notes) -> Sheet:
    with _parquet(source) as file:
        fields, rows = list(file.schema_arrow), file.metadata.num_rows
    check_width(source.name, len(fields))
    limits.check(source.name, rows * len(fields), limits.MAX_PARQUET_CELLS, "cells")
    kept = []
    for number, field in enumerate(fields):
        if pa.types.is_nested(field.type):
            notes.add(field.name, "left out, a column of lists or records")
        elif not (field.name.startswith("__index_level_") and pa.types.is_integer(field.type)):  # pandas' row numbers
            kept.append(number)
    if not rows or not kept:
        raise NoTableError(f"{source.name} is empty; export it again.")
    header = Row(0, [re.sub(r"^__index_level_\d+__$", "", fields[number].name) for number in kept])
    batches = partial(_parquet_batches, source, header, kept)
    first_rows = (batch.row(index) for batch in batches(0, HEAD_ROWS) for index in range(len(batch.lines)))
    return Sheet(source.name, _title(source), None, head_of(first_rows), batches, "row")


@contextmanager
def _parquet(source: Source) -> Iterator[Any]:
    from pyarrow.parquet import ParquetFile

    with source.open() as stream:
        try:
            yield ParquetFile(stream)
        except pa.ArrowException as error:
            raise ValueError("not Parquet") from error  # The source puts this in words.


def _parquet_batches(
    source: Source, header: Row, kept: Sequence[int], first_line: int, rows: int | None = None
) -> Iterator[Batch]:
    """The header is line 0, so that each row has its own number."""
    if first_line <= header.line:
        yield Batch.of([header])
    with _parquet(source) as file:
        line = 1
        for part in file.iter_batches(rows or max(BATCH_CELLS // len(kept), 1)):
            lines = np.arange(line, line := line + part.num_rows)
            if line > first_line:
                yield Batch(lines, [_as_text(part.column(number)) for number in kept]).filter(lines >= first_line)


def _as_text(column: pa.Array) -> pa.StringArray:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    elif pa.types.is_duration(column.type):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64()).to_pylist()
        column = pa.array([None if s is None else f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds])
    text = column.cast(pa.string())
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        text = pc.replace_substring_regex(text, r"\.0+(Z?)$", r"\1")
    elif pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        text = pc.replace_substring_regex(text, r"\.\d{3}$", r"\00")  # 1.2340, which nobody takes for a thousand
    elif pc.any(pc.match_substring_regex(text, "[０-９]")).as_py():
        text = pa.array([cell and narrow_digits(cell) for cell in text.to_pylist()], pa.string())
    return text.fill_null("")


def _json_sheet(source: Source, encoding: str | None) -> Sheet:
    """A list of records, a record on each line, or either inside other records, whose fields they then share."""
    check_size(source.name, source.size, limits.MAX_JSON_BYTES)
    with source.open() as stream:
        content = stream.read()
    text = content.decode(encoding or detect_encoding(content, None), "replace").lstrip("\ufeff")
    columns: dict[str, int] = {}
    batches, cells = list[Batch](), 0
    try:
        records = enumerate((one for value in _documents(text) for one in _records(value, {}, "")), 1)
        while chunk := list(islice(records, HEAD_ROWS * 10)):
            for key in (key for _, record in chunk for key in record):
                columns.setdefault(key, len(columns))
            check_width(source.name, len(columns))
            limits.check(source.name, cells := cells + len(chunk) * len(columns), limits.MAX_PLAIN_CELLS, "cells")
            batches.append(Batch.of([Row(line, [record.get(key, "") for key in columns]) for line, record in chunk]))
    except json.JSONDecodeError as error:
        raise BurstwatchError(
            f"{source.name}, line {error.lineno}: the JSON is damaged or cut short; export it again."
        ) from None
    except (RecursionError, ValueError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise NoTableError(f"{source.name} is not a list of records, since {cause}; export it as CSV.") from None
    if not columns:
        raise NoTableError(f"{source.name} has no records; export it again.")
    batches.insert(0, Batch.of([Row(0, _headers(list(columns)))]))
    head = head_of(batch.row(index) for batch in batches for index in range(len(batch.lines)))
    return Sheet(source.name, _title(source), None, head, partial(from_line, batches), "record")


def from_line(batches: list[Batch], line: int) -> Iterator[Batch]:
    return (batch.filter(batch.lines >= line) for batch in batches if batch.lines[-1] >= line)


def _documents(text: str) -> Iterator[Any]:
    """Each JSON value in a text that may hold several."""
    decoder, position = json.JSONDecoder(object_pairs_hook=_without_repeats), 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        value, position = decoder.raw_decode(text, position)
        yield value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("a record has one field twice")
    return record


def _records(value: Any, shared: Record, prefix: str) -> Iterator[Record]:
    """The innermost records. A field's key is its path."""
    for item in value if isinstance(value, list) else [value]:
        if not isinstance(item, dict):
            raise ValueError("a list holds something other than records")
        fields, lists = dict(shared), list[tuple[str, list[Any]]]()
        _gather(item, prefix, fields, lists)
        filled = [(key, inner) for key, inner in lists if inner]
        if len(filled) > 1:
            raise ValueError(f"both {quoted(filled[0][0])} and {quoted(filled[1][0])} hold records")
        if filled:
            yield from _records(filled[0][1], fields, filled[0][0] + INSIDE)
        else:
            yield fields


def _gather(item: dict[str, Any], prefix: str, fields: Record, lists: list[tuple[str, list[Any]]]) -> None:
    for key, value in item.items():
        if isinstance(value, dict):
            _gather(value, prefix + key + INSIDE, fields, lists)
        elif isinstance(value, list):
            if all(isinstance(inner, dict) for inner in value):
                lists.append((prefix + key, value))
            elif not all(isinstance(inner, str) for inner in value):  # Those are labels, and hold no reading.
                raise ValueError(f"{quoted(key)} holds a list of bare values")
        else:
            text = (
                number_text(value) if isinstance(value, float) else "" if value is None else narrow_digits(str(value))
            )
            fields[prefix + key] = text.encode("utf-8", "replace").decode()


def _headers(paths: Sequence[str]) -> list[str]:
    """Each field's own name, or its whole path if another has that name too."""
    names = [path.rpartition(INSIDE)[2] for path in paths]
    return [
        name if names.count(name) == 1 else path.replace(INSIDE, " ") for name, path in zip(names, paths, strict=True)
    ]
