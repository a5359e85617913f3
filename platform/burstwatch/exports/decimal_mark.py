"""Decimal point or decimal comma: what the numbers themselves prove."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from burstwatch.errors import BurstwatchError
from burstwatch.exports.notes import Notes
from burstwatch.exports.numbers import convert, number_form
from burstwatch.exports.shapes import by_shape, text_bytes
from burstwatch.exports.sheet import Sheet
from burstwatch.words import quoted

OPPOSITE = {".": ",", ",": "."}
CUSTOMARY: dict[str | None, str] = {",": ".", ";": ","}  # the decimal mark that goes with a separator
MARK_NAMES = {".": "point", ",": "comma"}
# Among this many fractions with their zeros trimmed, all but surely one would have fewer than three places.
ENOUGH_THOUSANDS = 50


@dataclass
class MarkEvidence:
    """What one column's cells say."""

    votes: dict[str, int] = field(default_factory=lambda: dict.fromkeys(OPPOSITE, 0))
    doubtful: int = 0
    example: str = ""
    mark: str = ""  # in the doubtful cells
    whole_digits: set[int] = field(default_factory=set)  # the lengths of numbers with no mark

    def add(self, cells: pa.StringArray) -> None:
        for shape, rows in by_shape(cells):
            form = number_form(shape)
            if form is None:
                continue
            if not form.mark:
                self.whole_digits.add(shape[form.body].count("0"))
            elif not form.is_doubtful:
                self.votes[form.decimals[0]] += len(rows)
            elif (np.abs(convert(cells.take(rows), shape, form, form.mark)) < 1).any():
                self.votes[form.mark] += len(rows)
            else:
                self.doubtful += len(rows)
                self.example, self.mark = cells[rows[0]].as_py(), form.mark

    @property
    def proved(self) -> str | None:
        if any(self.votes.values()):
            return max(self.votes, key=self.votes.__getitem__)
        if self.doubtful >= ENOUGH_THOUSANDS and max(self.whole_digits, default=0) == 3:
            return OPPOSITE[self.mark]  # 987 beside 1,012
        return None


def gather_marks(sheet: Sheet, first_line: int, columns: list[int]) -> dict[int, MarkEvidence]:
    """Read on until some column proves the mark or it is the one that goes with the separator, or to the end."""
    evidence = {column: MarkEvidence() for column in columns}
    for batch in sheet.batches(first_line):
        for column, seen in evidence.items():
            cells = batch[column]
            if not seen.whole_digits or any(mark.encode() in text_bytes(cells) for mark in OPPOSITE):
                seen.add(cells)
        is_proved = any(any(seen.votes.values()) for seen in evidence.values())
        marks = {seen.mark for seen in evidence.values() if seen.doubtful}
        is_customary = marks == {CUSTOMARY.get(sheet.separator)} or (not marks and sheet.separator == ",")
        if sheet.separator and (is_proved or is_customary):
            break
    return evidence


def proved_mark(tables: list[dict[int, MarkEvidence]]) -> str | None:
    marks = {seen.proved for table in tables for seen in table.values()} - {None}
    return marks.pop() if len(marks) == 1 else None


def settle_marks(
    sheet: Sheet, evidence: dict[int, MarkEvidence], elsewhere: str | None, remembered: str | None, notes: Notes
) -> dict[int, str]:
    """Each column's mark: by its own cells, else the table's, else the other files', else by custom."""
    # A workbook's true numbers say nothing of those that it holds as text.
    shared = (proved_mark([evidence]) or elsewhere) if sheet.separator else None
    marks = {}
    for column, seen in evidence.items():
        mark = seen.proved or shared or (_by_custom(sheet, seen, remembered) if seen.doubtful else ".")
        if seen.doubtful and mark != seen.mark:
            notes.add(sheet.name, f"a {MARK_NAMES[seen.mark]} in a number read as grouping thousands")
        elif mark == ",":
            notes.add(sheet.name, "numbers read with a decimal comma")
        marks[column] = mark
    return marks


def _by_custom(sheet: Sheet, seen: MarkEvidence, remembered: str | None) -> str:
    if CUSTOMARY.get(sheet.separator) == seen.mark or max(seen.whole_digits, default=0) > 3:
        return seen.mark
    if remembered:
        return remembered
    if seen.mark == "." and sheet.separator != ";" and 3 not in seen.whole_digits:
        return "."
    raise BurstwatchError(
        f"{sheet.name}: the {MARK_NAMES[seen.mark]} in numbers such as {quoted(seen.example)} may mark decimals or "
        f"thousands, and nothing in the file tells which; give --decimal '{seen.mark}' for decimals or "
        f"--decimal '{OPPOSITE[seen.mark]}' for thousands."
    )
