"""CSV and other text files as sheets, read a block at a time."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import PurePath

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.cells import TEMPORAL, look
from burstwatch.exports.encoding import WESTERN_FALLBACK, detect_encoding
from burstwatch.exports.meridiem import BEFORE_CLOCK
from burstwatch.exports.notes import Notes
from burstwatch.exports.sheet import HEAD_ROWS, Batch, NoTableError, Row, Sheet, check_width, head_of, narrow_digits
from burstwatch.exports.sources import Source

# Blocks start small, as the first often settles every doubt, and grow so that each column gets a long run.
HEAD_CHARS = limits.MIB // 4
BLOCK_CHARS = 6 * limits.MIB
ENCODING_BYTES = 2 * limits.MIB
HEAD_BLOCKS = 8
LINES_IN_A_CELL = 200
SNIFFED_LINES = 60
SNIFFED_CELLS = 30

SEPARATORS = ("\t", ";", "|", ",")
ALIGNED, SPACED = "  ", " "
# Spaces part columns, except before a time of day, its AM or PM, or a unit in brackets.
_GAPS = {
    separator: re.compile(
        rf'("[^"\n]*")|(?<=\S)(?:{separator} *| *\t[ \t]*)(?![\s(\[]|\d\d?:\d\d|[AaPp][Mm]\b|(?=[^ -~]){BEFORE_CLOCK})'
    )
    for separator in (ALIGNED, SPACED)
}
_WRAPPED = re.compile(r'^"((?=.*[,;\t])(?:[^"\n]|"")*+)"$', re.MULTILINE)
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")
BINARY_SHARE = 0.01
_SETTING = re.compile(
    r'\s*(?:\[[^\]]*\]\s*$|(?:# *)?[^\W\d][^,;\t"|:=]*(?:=|: ))'
)  # `[Data]`, `Range = 10` or `Site: Hill`


def text_sheet(source: Source, encoding: str | None, usual_code_page: str | None, notes: Notes) -> Sheet:
    if encoding is None:
        with source.open() as stream:
            encoding = detect_encoding(stream.read(ENCODING_BYTES), usual_code_page)
        if not encoding.startswith("utf"):
            notes.add(source.name, f"read as {encoding} text; if names look wrong, save it as UTF-8 or give --encoding")
    start = next((block for block in _blocks(source, encoding, 1, HEAD_CHARS) if block.strip()), "")
    if len(_CONTROLS.findall(start)) > BINARY_SHARE * len(start) or re.match(r"\s*(?:<[?!a-zA-Z]|%PDF)", start):
        raise NoTableError(f"{source.name} is neither a text table nor a workbook; export it as CSV or xlsx.")
    separator = _separator(start)
    batches = partial(_batches, source, encoding, separator)
    head = head_of(_first_rows(source, encoding, separator))
    if not head:
        raise NoTableError(f"{source.name} is empty; export it again.")
    check_width(source.name, max(len(row.cells) for row in head))
    title = re.sub(r"(?i)(?:\.[a-z]{3})?(?:\.gz)?$", "", PurePath(source.name).name, count=1)
    return Sheet(source.name, title, separator, head, batches)


def _blocks(source: Source, encoding: str, first_line: int, largest: int) -> Iterator[str]:
    """The text in pieces that end with a row."""
    errors = WESTERN_FALLBACK if encoding == "utf-8" else "replace"
    with source.open() as stream, io.TextIOWrapper(stream, encoding, errors) as text:

        def line() -> str:
            found = text.readline(limits.MAX_LINE_CHARS)
            if len(found) == limits.MAX_LINE_CHARS:
                raise BurstwatchError(
                    f"{source.name} has a line longer than the limit of {limits.MAX_LINE_CHARS:,} characters; "
                    "export it as a table with a row for each time."
                )
            return found

        for _ in range(first_line - 1):
            line()
        size = min(HEAD_CHARS, largest)
        while block := text.read(size):
            size = min(4 * size, largest)
            block += line()
            if '"' in block and block.count('"') % 2:
                for _ in range(LINES_IN_A_CELL):
                    block += (more := line())
                    if more.count('"') % 2:
                        break
            # A logger that loses power pads its file with zero bytes.
            block = block.replace("\0", "").replace("\ufeff", "")
            yield _unwrapped(block if block.isascii() else narrow_digits(block))


def _unwrapped(block: str) -> str:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    lines = block[:HEAD_CHARS].rstrip("\n").split("\n", SNIFFED_LINES)[:SNIFFED_LINES]
    if all(map(_WRAPPED.fullmatch, lines)):
        return _WRAPPED.sub(lambda line: line[1].replace('""', '"'), block)
    return block


def _first_rows(source: Source, encoding: str, separator: str) -> Iterator[Row]:
    line = 1
    for block in islice(_blocks(source, encoding, line, HEAD_CHARS), HEAD_BLOCKS):
        yield from _rows(*_delimited(block, separator), line)
        line += block.count("\n")


def _separator(start: str) -> str:
    """The separator that sets most times apart in cells of their own, or else gives the most even rows."""
    lines = [line for line in start.split("\n") if line.strip()][:HEAD_ROWS]
    rest = [line for line in lines if not _SETTING.match(line)]
    if any(
        re.search(r"\d[-/.:]\d+[-/.:]\d|\d{8}", line) for line in rest
    ):  # a logger's settings may outnumber its rows
        lines = rest if len(lines) < HEAD_ROWS else lines
    sample = "\n".join(lines[-SNIFFED_LINES:] if len(lines) < HEAD_ROWS else lines[HEAD_ROWS // 2 :][:SNIFFED_LINES])

    def merit(separator: str) -> tuple[bool, int]:
        rows = [row.cells for row in _rows(*_delimited(sample, separator), 1) if len(row.cells) > 1]
        timed = sum(any(look(cell.strip()) in TEMPORAL for cell in cells[:SNIFFED_CELLS]) for cells in rows)
        return timed > sample.count("\n") / 3, max(Counter(map(len, rows)).values(), default=0)

    merits = {separator: merit(separator) for separator in SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0]:
        return best
    spaces = max((ALIGNED, SPACED), key=merit)
    has_times, even_rows = merit(spaces)
    has_header = any(best in line and not re.search(r"\d", line) for line in lines[:1])
    if not has_header and (has_times or even_rows > merits[best][1]) and ";" not in sample.split("\n")[-1]:
        return spaces
    return best


def _delimited(block: str, separator: str) -> tuple[str, str]:
    """The block with a single character between cells, and that character."""
    if separator in _GAPS:
        return _GAPS[separator].sub(lambda gap: gap[1] or "\x1f", block), "\x1f"
    return block, separator


def _rows(block: str, delimiter: str, first_line: int) -> list[Row]:
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], first_line
    lines = block.split("\n")
    while True:
        start = line - reader.line_num
        try:
            for cells in reader:
                rows.append(Row(line, cells))
                line = start + reader.line_num
            return rows
        except csv.Error:
            # A stray quote must not swallow the rows after it.
            rows.append(Row(line, _loose_cells(lines[line - first_line], delimiter)))
            line += 1
            rest = (lines[index] + "\n" for index in range(line - first_line, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)


def _loose_cells(line: str, delimiter: str) -> list[str]:
    if line.count('"') % 2 or len(line) > csv.field_size_limit():
        return [cell.strip('"') for cell in line.split(delimiter)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _batches(source: Source, encoding: str, separator: str, line: int) -> Iterator[Batch]:
    for text in _blocks(source, encoding, line, BLOCK_CHARS):
        block, delimiter = _delimited(text, separator)
        count = block.count("\n") + (not block.endswith("\n"))
        columns = _even_columns(block, delimiter, count)
        if columns:
            yield Batch(np.arange(line, line + count), columns)
        elif rows := [row for row in _rows(block, delimiter, line) if row.cells]:
            check_width(source.name, max(len(row.cells) for row in rows))
            yield Batch.of(rows)
        line += count


def _even_columns(block: str, delimiter: str, lines: int) -> list[pa.StringArray] | None:
    """The fast way, for a block with one row a line and the same number of cells in each."""
    width = len(_loose_cells(block.lstrip("\n").partition("\n")[0], delimiter))
    if not 0 < width <= limits.MAX_COLUMNS or ('"' in block and f'{delimiter} "' in block):
        return None
    names = [str(column) for column in range(width)]
    content = block.encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return [column.chunk(0) for column in table.columns] if len(table.column(0).chunk(0)) == lines else None
