"""The CSV that the product writes, in which no text can pass for a spreadsheet formula."""

import csv
import json
from collections.abc import Iterable, Sequence
from typing import TextIO

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(rows: Iterable[Sequence[object]], file: TextIO) -> None:
    # The writer quotes the characters of its line end, so it is told of both and then gives just one.
    line = _Line(file)
    csv.writer(line, lineterminator="\r\n").writerows([_cell(value) for value in row] for row in rows)


class _Line:
    def __init__(self, file: TextIO) -> None:
        self.file = file

    def write(self, line: str) -> None:
        self.file.write(line[:-2] + "\n")


def _cell(value: object) -> object:
    match value:
        case str():
            return f"'{value}" if value.startswith(FORMULA_STARTS) or value.lstrip().startswith("=") else value
        case bool():
            return str(value).lower()
        case dict():
            return json.dumps(value)
        case list():
            return "{" + ",".join(map(str, value)) + "}"
    return value
