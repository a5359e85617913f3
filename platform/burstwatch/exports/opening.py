"""From a path to the tables in it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from burstwatch.errors import BurstwatchError
from burstwatch.exports.delimited import text_sheet
from burstwatch.exports.notes import Notes
from burstwatch.exports.sheet import NoTableError, Sheet
from burstwatch.exports.sources import find_sources
from burstwatch.exports.typed import typed_sheet
from burstwatch.exports.workbook import workbook_sheets

T = TypeVar("T")


@contextmanager
def open_tables(
    path: Path | str,
    notes: Notes,
    recognise: Callable[[Sheet], T],
    encoding: str | None = None,
    usual_code_page: str | None = None,
) -> Iterator[list[T]]:
    """What `recognise` makes of each sheet. Sheets with no table are left out, unless all are such.

    A workbook's hidden sheets are read only if its visible ones hold no table.
    """
    tables: list[T] = []
    refusals: list[NoTableError] = []

    @contextmanager
    def optional(name: str) -> Iterator[None]:
        try:
            yield
        except NoTableError as refusal:
            refusals.append(refusal)
            notes.add(name, "left out, no table of the kind asked for")

    def read(sheets: list[Sheet]) -> bool:
        before = len(tables)
        for sheet in sheets:
            with optional(sheet.name):
                tables.append(recognise(sheet))
            sheet.head.clear()  # a folder may hold thousands of files
        return len(tables) > before

    with ExitStack() as stack:
        for source in find_sources(Path(path), stack, notes):
            with optional(source.name):
                if source.is_workbook:
                    visible, hidden = workbook_sheets(source)
                else:
                    sheet = typed_sheet(source, encoding, notes) or text_sheet(source, encoding, usual_code_page, notes)
                    visible, hidden = [sheet], []
                has_table = read(visible)
                for sheet in hidden:
                    if has_table:
                        notes.add(sheet.name, "left out, a hidden sheet; to load it, show it and save the workbook")
                    elif read([sheet]):
                        notes.add(sheet.name, "read although it is hidden, since no visible sheet holds a table")
        if not tables:
            raise refusals[0] if refusals else BurstwatchError(f"{path} is empty; export it again.")
        yield tables
