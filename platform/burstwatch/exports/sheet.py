"""A grid of text cells, whether it comes from a text file or a workbook."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from burstwatch.arrays import Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.shapes import text_bytes

# The start of a sheet, in which its header and its columns' roles are looked for.
HEAD_ROWS = 1000
PADDING = " \t\n\xa0\u202f\u200b\ufeff\x1a"
_WIDE_NUMBER = re.compile("[－０-９][－．／：０-９]*")


class NoTableError(BurstwatchError):
    """A sheet holds something else, such as a cover page. Beside sheets that hold tables, it is left out."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, held by column."""

    lines: Indices
    columns: list[pa.StringArray]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Batch":
        columns = zip_longest(*(row.cells for row in rows), fillvalue="")
        return cls(np.array([row.line for row in rows], np.int64), [pa.array(cells, pa.string()) for cells in columns])

    def __getitem__(self, column: int) -> pa.StringArray:
        if column >= len(self.columns):
            return pa.repeat("", len(self.lines))
        cells = self.columns[column]
        is_plain = np.frombuffer(text_bytes(cells), np.int8).min(initial=ord("0")) > ord(" ")
        return cells if is_plain else pc.utf8_trim(cells, PADDING)

    def filter(self, rows: Mask) -> "Batch":
        return Batch(self.lines[rows], [column.filter(rows) for column in self.columns])

    def row(self, index: int) -> Row:
        return Row(int(self.lines[index]), [column[index].as_py().strip(PADDING) for column in self.columns])


@dataclass(frozen=True)
class Sheet:
    name: str  # for messages
    title: str  # the file's or worksheet's own name, which may name a sensor or a quantity
    separator: str | None  # None in a workbook, in Parquet and in JSON
    head: list[Row]  # without blank rows
    batches: Callable[[int], Iterator[Batch]]  # every row from this line on
    line_word: str = "line"

    def place(self, line: int) -> str:
        return f"{self.name}, {self.line_word} {line}"


def head_of(rows: Iterator[Row]) -> list[Row]:
    head: list[Row] = []
    for row in rows:
        cells = [cell.strip(PADDING) for cell in row.cells]
        if any(cells):
            head.append(Row(row.line, cells))
        if len(head) == HEAD_ROWS:
            break
    return head


def narrow_digits(text: str) -> str:
    """Numbers typed on an East Asian keyboard, in ASCII."""
    return _WIDE_NUMBER.sub(lambda number: unicodedata.normalize("NFKC", number[0]), text)


def check_width(name: str, columns: int) -> None:
    limits.check(name, columns, limits.MAX_COLUMNS, "columns", f"export fewer than these {columns:,} at a time")
