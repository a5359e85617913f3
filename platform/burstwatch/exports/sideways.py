"""Tables whose times run along the header, with a row for each sensor."""

from dataclasses import replace

from burstwatch.exports.cells import Look, look
from burstwatch.exports.sheet import Batch, Row, Sheet, check_width, head_of

FEWEST_DATES = 4  # a title or a record may hold two or three
TITLE_ROWS = 20


def upright(sheet: Sheet) -> Sheet:
    """The sheet with a row for each time: transposed if need be."""
    for at, row in enumerate(sheet.head[:TITLE_ROWS][: len(sheet.head) - 1]):
        dates = [index for index, cell in enumerate(row.cells) if look(cell) is Look.DATE]
        is_header = len(dates) >= max(FEWEST_DATES, len(row.cells) / 2)
        if is_header and not any(look(sheet.head[at + 1][index]) is Look.DATE for index in dates):
            return _transposed(sheet, row.line)
    return sheet


def _transposed(sheet: Sheet, first_line: int) -> Sheet:
    rows: list[Row] = []
    for batch in sheet.batches(first_line):
        check_width(f"{sheet.name}, turned so that time runs down,", len(rows) + len(batch.lines))
        rows += [batch.row(index) for index in range(len(batch.lines))]
    turned = [Row(index + 1, [row[index] for row in rows]) for index in range(len(rows[0].cells))]
    return replace(
        sheet,
        head=head_of(iter(turned)),
        batches=lambda line: iter([Batch.of(turned[line - 1 :])]),
        line_word="column",
    )
