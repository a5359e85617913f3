"""Which columns of a log give its time, place and text."""

from dataclasses import dataclass

import pyarrow.compute as pc

from burstwatch.exports.cells import Look, usual_look
from burstwatch.exports.header import Column
from burstwatch.exports.headings import Heading
from burstwatch.exports.layout import find_column
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.sheet import NoTableError
from burstwatch.exports.tables import PlainTable
from burstwatch.exports.timing import Timing, date_timing, parts_timing
from burstwatch.exports.vocabulary import TIME, Terms

SAMPLE_ROWS = 500
UNIQUE_SHARE = 0.9  # of a column's rows, for it to be their own ID

BEGAN = Terms(
    "incident* break* burst leak* failure event occur* report* call* contact* received raised logged opened start* "
    "begin* discover* found detect* meld* schaden* eingang signal* aviso"
)
ENDED = Terms("end ended finish* complet* closed resolved repaired repair fixed restor* return* ende behoben fin")
UNRELATED = Terms("install* laid built status updated modified edited due target test* notif* week month year")
ID = Terms("id *id no nr number num ref reference ticket nummer")
EVENT = Terms("work* wo order job ticket case call contact complaint *incident* break repair event request auftrag*")
ROW_NUMBER = Terms("objectid object fid oid row index")
NOT_EVENTS = Terms("customer account phone telephone tel mobile meter crew property *segment* paid valid")
DISTRICT = Terms("dma district zone sector secteur zona bezirk gebied")
PIPE = Terms("pipe* main link asset* leitung* leiding conduite tubería tubo")
PIPE_FACTS = Terms("size diam* material type depth year length age class exists condition pressure")
HOUSE_NUMBER = Terms("civic house hausnummer huisnummer")
PLACE = Terms(
    "address* addr location place street road intersection postcode adres* *straße straat rue calle dirección morada "
    "indirizzo via ort lieu"
)
X = Terms("x lon long lng longitude easting east rechtswert xcoord")
Y = Terms("y lat latitude northing north hochwert ycoord")
AXIS_FILLER = Terms("coord* point gps wgs utm deg m pos position")
TEXT = Terms(
    "desc* comment* note notes remark* text details summary subject message reason cause nature type category problem "
    "issue complaint action beschreibung bemerkung* ursache omschrijving opmerking* motif observa* motivo"
)


@dataclass(frozen=True)
class LogColumns:
    table: PlainTable
    time: Timing
    end: Timing | None
    roles: dict[str, tuple[int, ...]]  # reference, district, pipe, place, x, y and text


def find_log_columns(table: PlainTable, options: ReadOptions) -> LogColumns:
    columns = [sampled_column(table, index) for index in range(len(table.names))]
    dated = [timing for column in columns if (timing := date_timing(column, columns, _may_be_time(column)))]
    if options.time_column:
        time = date_timing(find_column(table.sheet, columns, "--time-column", options.time_column), columns, True)
    else:
        time = max(dated, key=lambda timing: _merit(table, timing), default=None) or parts_timing(columns)
    if time is None:
        raise NoTableError(
            f"{table.sheet.name} has no column of dates under a header; add one, or name it with --time-column."
        )
    ends = [t for t in dated if t.columns[0] != time.columns[0] and ENDED.within(t.text) and not BEGAN.within(t.text)]
    end = ends[0] if ends else None
    if end and time.columns[1:] and end.columns[1:] == time.columns[1:]:  # one time of day cannot serve both dates
        end = Timing(end.style, end.columns[:1], end.text, offset=end.offset)
    taken = {*time.columns, *(index for timing in dated for index in timing.columns)}
    rest = [column for column in columns if column.index not in taken and column.look is not Look.BLANK]
    return LogColumns(table, time, end, _roles(table, rest))


def sampled_column(table: PlainTable, index: int) -> Column:
    cells = table.rows[index]
    sample = cells.filter(pc.not_equal(cells, ""))[:SAMPLE_ROWS].to_pylist() or [""]
    return Column(index, table.names[index], Heading(table.names[index]), sample, usual_look(sample))


def _may_be_time(column: Column) -> bool:
    return (BEGAN.fill(column.text) or ENDED.fill(column.text)) and len(column.sample[0]) >= 10


def _merit(table: PlainTable, timing: Timing) -> tuple[bool, bool, bool, bool, bool]:
    """The time at which the event began, in a column that most rows fill. Among equals the first wins."""
    cells = table.rows[timing.columns[0]]
    is_filled = 2 * pc.not_equal(cells, "").true_count > len(cells)
    text = timing.text
    return not UNRELATED.within(text), is_filled, not ENDED.within(text), BEGAN.within(text), TIME.within(text)


def _roles(table: PlainTable, columns: list[Column]) -> dict[str, tuple[int, ...]]:
    free = list(columns)

    def take(found: list[Column], most: int = 1) -> tuple[int, ...]:
        for column in found[:most]:
            free.remove(column)
        return tuple(column.index for column in found[:most])

    def is_wordy(column: Column) -> bool:
        return column.look is Look.TEXT and not ID.within(column.text)

    roles = {
        name: take([c for c in free if c.look is Look.NUMBER and terms.fill(AXIS_FILLER.without(c.text))])
        for name, terms in (("x", X), ("y", Y))
    }
    roles["district"] = take([column for column in free if DISTRICT.within(column.text)])
    pipes = [c for c in free if PIPE.within(c.text) and not PIPE_FACTS.within(c.text) and not BEGAN.within(c.text)]
    roles["pipe"] = take([column for column in pipes if ID.within(column.text) or PIPE.fill(column.text)])
    ids = [c for c in free if (ID.within(c.text) or EVENT.fill(c.text)) and _is_own_id(table, c)]
    roles["reference"] = take(sorted(ids, key=lambda c: (ROW_NUMBER.within(c.text), not EVENT.within(c.text))))
    places = [c for c in free if PLACE.within(c.text) and is_wordy(c) and not ENDED.within(c.text)]
    roles["place"] = take([c for c in free if HOUSE_NUMBER.within(c.text) and places]) + take(places, len(places))
    texts = [column for column in free if TEXT.within(column.text) and is_wordy(column)]
    texts = (
        texts
        or [c for c in free if is_wordy(c) and any(" " in cell for cell in c.sample) and "name" not in c.text.lower()][
            :1
        ]
    )
    roles["text"] = take(texts, len(texts))
    return roles


def _is_own_id(table: PlainTable, column: Column) -> bool:
    if any(terms.within(column.text) for terms in (HOUSE_NUMBER, PLACE, NOT_EVENTS)):
        return False
    is_code = 2 * sum(any(map(str.isdigit, cell)) for cell in column.sample) > len(column.sample)
    return is_code and len(table.rows[column.index].unique()) >= UNIQUE_SHARE * len(table.rows.lines)
