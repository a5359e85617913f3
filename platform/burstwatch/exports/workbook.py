"""Workbooks as sheets of text, so that one set of rules reads them and CSV alike."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.sheet import Batch, Row, Sheet, check_width, head_of, narrow_digits
from burstwatch.exports.sources import Source
from burstwatch.exports.typed import from_line, number_text

BATCH_CELLS = 200_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d{1,10})"[^>/]*>')
# A spreadsheet holds a time as a fraction of a day, so 00:15 may come back as 00:14:59.999.
ROUNDING_ERROR = timedelta(milliseconds=1)


def workbook_sheets(source: Source) -> tuple[list[Sheet], list[Sheet]]:
    """The visible sheets and the hidden ones."""
    with source.open() as stream:
        content = io.BytesIO(stream.read())
        if zipfile.is_zipfile(content):
            _check_extent(source.name, content)
    with _readable(source.name):
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible: list[Sheet] = []
    hidden: list[Sheet] = []
    for worksheet in worksheets:
        title, sheets = worksheet.name, visible if worksheet.visible == SheetVisibleEnum.Visible else hidden
        name = f"{source.name} [{title}]" if len(worksheets) > 1 else source.name
        batches = list(_batches(book, title, name))
        if head := head_of(batch.row(index) for batch in batches for index in range(len(batch.lines))):
            sheets.append(Sheet(name, title, None, head, partial(from_line, batches), "row"))
    return visible, hidden


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (BurstwatchError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise BurstwatchError(
            f"{name} cannot be read because the workbook is damaged or has a password; save it again as xlsx or CSV."
        ) from error


def _check_extent(name: str, content: io.BytesIO) -> None:
    """Calamine allocates the whole rectangle around a sheet's values, so one far cell could take all memory."""
    with zipfile.ZipFile(content) as archive:
        for part in archive.namelist():
            if "worksheets/" not in part:
                continue
            width = height = 0
            with archive.open(part) as stream:
                tail = b""
                while block := stream.read(limits.MIB):
                    if cells := _FILLED_CELL.findall(tail + block):
                        letters, rows = zip(*cells, strict=True)
                        width = max(width, *map(_column_number, set(letters)))
                        height = max(height, *map(int, set(rows)))
                    tail = block[-256:]
                    check_width(name, width)
                    limits.check(name, width * height, limits.MAX_SHEET_CELLS, "cells in a sheet", "save it as CSV")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters[:4])))


def _batches(book: CalamineWorkbook, title: str, name: str) -> Iterator[Batch]:
    with _readable(name):
        sheet = book.get_sheet_by_name(title)
        if sheet.start is None:
            return
        check_width(name, sheet.width)
        rows = (Row(line, [_text(cell) for cell in cells]) for line, cells in enumerate(sheet.iter_rows(), start=1))
        while chunk := list(islice(rows, BATCH_CELLS // sheet.width)):
            yield Batch.of(chunk)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime):
        near = cell + ROUNDING_ERROR
        return str(near.replace(microsecond=0) if near.microsecond < ROUNDING_ERROR.microseconds * 1.5 else cell)
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return narrow_digits(str(cell))
