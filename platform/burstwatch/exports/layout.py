"""The role of each column: time, value, or a label that says whose value it is."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from burstwatch.errors import BurstwatchError
from burstwatch.exports.cells import Look, look
from burstwatch.exports.header import FEWEST_SLOTS, Column, find_header, title_unit
from burstwatch.exports.headings import OTHER, Heading, named_kind, unit_in
from burstwatch.exports.notes import Notes
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.sheet import NoTableError, Row, Sheet
from burstwatch.exports.sideways import upright
from burstwatch.exports.timing import Timing, date_timing, elapsed_timing, parts_timing, seconds_timing, stated_offset
from burstwatch.exports.vocabulary import (
    BOOKKEEPING,
    END,
    EXTREMES,
    FLAGS,
    MEAN,
    NOT_SENSORS,
    PARAMETER,
    REMARKS,
    SENSOR,
    STATUS,
    TIME,
    UNIT,
    VALUE,
    words,
)
from burstwatch.words import listing, quoted

FEW_ROWS = 20
NUMERIC_SHARE = 0.2  # of a column's filled cells; the rest may be a historian's words for a fault


@dataclass(frozen=True)
class Field:
    """A column of numbers."""

    index: int
    text: str
    heading: Heading
    is_aside: bool = False  # listed, but no sensor's readings: a minimum, a coordinate


@dataclass(frozen=True)
class Labels:
    """The columns of a long table that say whose reading a row holds."""

    sensors: tuple[int, ...] = ()  # headed as a sensor's name, the most telling first
    others: tuple[int, ...] = ()  # may tell sensors apart, though their header does not say so
    parameter: int | None = None
    unit: int | None = None
    status: int | None = None

    @property
    def columns(self) -> list[int]:
        singles = [column for column in (self.parameter, self.unit, self.status) if column is not None]
        return [*self.sensors, *self.others, *singles]


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    first_line: int
    names: Row | None
    width: int
    timing: Timing
    fields: list[Field]
    labels: Labels
    has_slots: bool  # each field is a time of day


def find_layouts(sheet: Sheet, options: ReadOptions, remembered: ReadOptions, notes: Notes) -> list[Layout]:
    """One layout, or one for each signal where every signal has a time column of its own."""
    sheet = upright(sheet)
    header = find_header(sheet, notes)
    zone = next(filter(lambda title: "zone" in words(title), header.titles), "")
    layouts = []
    for timing, columns in _timed_blocks(sheet, header.columns, options, remembered):
        if timing.offset is None and "(" not in zone:  # Windows names a zone with summer time as (UTC+01:00) Rome
            timing = replace(timing, offset=stated_offset(zone))
        rest = [column for column in columns if column.index not in (*timing.columns, *timing.zone_columns)]
        slots = [column for column in rest if look(column.text) is Look.CLOCK]
        has_slots = len(slots) >= FEWEST_SLOTS
        named = _named(sheet, rest, "--sensor-column", options.sensor_column, remembered.sensor_column)
        labels = _labels(rest, header.columns[timing.columns[0]], named, options, has_slots)
        numeric = slots if has_slots else [c for c in rest if c.index not in labels.columns and _is_numeric(c)]
        fields = _fields(numeric, labels, options.columns, has_slots)
        if any(field.is_aside and field.text in remembered.columns for field in fields):
            fields = _fields(numeric, labels, remembered.columns, has_slots)
        if unit := title_unit(header.titles, has_slots or len(fields) == 1):
            fields = [replace(f, heading=replace(f.heading, unit_text=f.heading.unit_text or unit)) for f in fields]
        for column in rest:
            if column not in numeric and column.index not in labels.columns and any(column.sample):
                notes.add(column.text, "left out, not a column of readings")
        width = len(header.columns)
        layouts.append(Layout(sheet, header.first_line, header.names, width, timing, fields, labels, has_slots))
    return layouts


def find_column(sheet: Sheet, columns: list[Column], flag: str, name: str) -> Column:
    for column in columns:
        if column.answers_to(name):
            return column
    raise NoTableError(
        f"{sheet.name} has no column {quoted(name)}; give {flag} one of {listing(quoted(c.text) for c in columns)}."
    )


def _named(sheet: Sheet, columns: list[Column], flag: str, given: str | None, earlier: str | None) -> Column | None:
    if given:
        return find_column(sheet, columns, flag, given)
    return next((column for column in columns if earlier and column.text.casefold() == earlier.casefold()), None)


def _timed_blocks(
    sheet: Sheet, columns: list[Column], options: ReadOptions, remembered: ReadOptions
) -> list[tuple[Timing, list[Column]]]:
    named = _named(sheet, columns, "--time-column", options.time_column, remembered.time_column)
    may_count = options.counts_seconds and (named or all(column.look is not Look.DATE for column in columns))
    counting = (seconds_timing(column, column is named) for column in ([named] if named else columns))
    if may_count and (timing := next(filter(None, counting), None)):
        return [(timing, columns)]
    if named:
        if timing := date_timing(named, columns, is_time=True) or elapsed_timing(named, is_time=True):
            return [(timing, columns)]
        if options.time_column:
            raise BurstwatchError(
                f"{sheet.name}: column {quoted(named.text)} holds {quoted(named.sample[0])}, which is no date or time; "
                "give --time-column another column, or head elapsed time with its unit, as in 'time (s)'."
            )
    dated = [timing for column in columns if (timing := date_timing(column, columns))]
    dated = [t for t in dated if not any(t.columns[0] in other.columns[1:] for other in dated)]
    dated = [t for t in dated if columns[t.columns[0]].look is Look.DATE] or dated
    if blocks := _side_by_side(dated, columns):
        return blocks
    if dated:
        return [(max(dated, key=lambda timing: _merit(timing, columns)), columns)]
    unheaded = (date_timing(column, columns, is_time=True) for column in columns if _may_be_time(column))
    timing = (
        parts_timing(columns)
        or next(filter(None, map(elapsed_timing, columns)), None)
        or next(filter(None, unheaded), None)
    )
    if timing is None:
        example = next((column for column in columns if TIME.within(column.text)), columns[0])
        raise NoTableError(
            f"{sheet.name} has no column of dates or times ({quoted(example.text)} holds {quoted(example.sample[0])}); "
            "name it with --time-column, or head elapsed time with its unit, as in 'time (s)'."
        )
    return [(timing, columns)]


def _may_be_time(column: Column) -> bool:
    """Long numbers in order, under a header that says nothing against it."""
    is_ordered = sorted(column.sample) in (column.sample, column.sample[::-1]) and len(set(column.sample)) > 1
    return is_ordered and max(map(len, column.sample)) >= len("20240131") and column.heading.kind is None


def _merit(timing: Timing, columns: list[Column]) -> tuple[bool, int, bool, bool]:
    """Of several times in a row: the reading's own, the finest, the interval's start, and the one in UTC."""
    distinct = len(set(zip(*(columns[index].sample for index in timing.columns), strict=True)))
    coarseness = round(len(columns[0].sample) / distinct)
    return not BOOKKEEPING.within(timing.text), -coarseness, not END.within(timing.text), timing.offset is not None


def _side_by_side(dated: list[Timing], columns: list[Column]) -> list[tuple[Timing, list[Column]]]:
    starts = [min(timing.columns) for timing in dated]
    if len(dated) < 2 or len(set(starts)) < len(starts) or any(BOOKKEEPING.within(timing.text) for timing in dated):
        return []
    if all(columns[start - starts[0]].look is Look.TEXT for start in starts):  # each block opens with its sensor's name
        starts = [start - starts[0] for start in starts]
    blocks = [columns[start:stop] for start, stop in pairwise([*starts, len(columns)])]
    pairs = list(zip(dated, blocks, strict=True))
    has_values = all(any(c.look is Look.NUMBER and c.index not in t.columns for c in block) for t, block in pairs)
    return pairs if has_values else []


def _is_numeric(column: Column) -> bool:
    if column.look is Look.NUMBER or column.heading.unit or VALUE.fill(column.text):
        return True
    looks = [seen for seen in map(look, column.sample) if seen is not Look.BLANK]
    return looks.count(Look.NUMBER) >= NUMERIC_SHARE * len(looks)


def _sensor_rank(column: Column) -> int | None:
    """How surely the header says that the column names sensors; 0 is surest."""
    rank = next((rank for rank, terms in enumerate(SENSOR) if terms.within(column.text)), None)
    if NOT_SENSORS.within(column.text):
        return None
    if rank is None or column.look is Look.TEXT:
        return rank
    # `Meter 2` and `Zone flow` head readings; `meter` and `dma_id` head numbers that are names.
    rest = column.text
    for terms in SENSOR:
        rest = terms.without(rest)
    is_name = rest in ("", "no", "nr", "number", "code") or words(column.text).endswith(" id")
    is_whole = all(cell.removesuffix(".0").isdigit() for cell in column.sample if look(cell) is Look.NUMBER)
    has_number = any(map(str.isdigit, column.text)) or column.heading.unit is not None
    return rank + len(SENSOR) if is_name and is_whole and not has_number else None


def _may_be_label(column: Column, times_repeat: bool) -> bool:
    """Labels repeat, though with many sensors or few rows the first rows may not show it."""
    rows, distinct = len(column.sample), len(set(column.sample))
    if 2 * distinct <= rows + 1 or times_repeat:
        return True
    return column.look is Look.TEXT and (rows < FEW_ROWS or _sensor_rank(column) in (0, 1))


def _labels(columns: list[Column], time: Column, named: Column | None, options: ReadOptions, has_slots: bool) -> Labels:
    times_repeat = 2 * len(set(time.sample)) <= len(time.sample)
    usable = [
        column
        for column in columns
        if column is not named
        and column.look in (Look.TEXT, Look.NUMBER)
        and not any(map(column.answers_to, options.columns))
        and not VALUE.fill(column.heading.name)
        and _may_be_label(column, times_repeat)
    ]
    texts = [column for column in usable if column.look is Look.TEXT and column.heading.unit is None]
    unit = next((c for c in texts if UNIT.within(c.text) and any(map(unit_in, c.sample))), None) or next(
        (c for c in texts if all(len(unit_in(cell)) > 1 for cell in c.sample) or UNIT.fill(c.text)), None
    )
    statuses = [c for c in texts if STATUS.within(c.text) or all(FLAGS.fill(cell) for cell in c.sample if cell)]
    texts = [c for c in texts if c is not unit and c not in statuses and not REMARKS.within(c.text)]
    parameters = [c for c in texts if PARAMETER.within(c.text)]
    parameter = max(parameters, key=lambda column: any(map(named_kind, column.sample)), default=None)
    texts = [column for column in texts if column is not parameter]
    ranks = {c.index: _sensor_rank(c) for c in usable if c in texts or c.look is Look.NUMBER}
    sensors = sorted((index for index, rank in ranks.items() if rank is not None), key=lambda index: ranks[index] or 0)
    values = [c for c in columns if c.look is Look.NUMBER and c.index not in sensors and c is not named]
    if not values:
        sensors = [index for index in sensors if any(column.index == index for column in texts)]
    is_long = has_slots or len(values) <= 1 or any(VALUE.fill(column.text) for column in values)
    others = [column.index for column in texts if column.index not in sensors and (is_long or times_repeat or sensors)]
    return Labels(
        sensors=(named.index,) if named else tuple(sensors),
        others=tuple(others),
        parameter=parameter.index if parameter else None,
        unit=unit.index if unit and (is_long or sensors) else None,
        status=statuses[0].index if statuses and is_long else None,
    )


def _fields(columns: list[Column], labels: Labels, wanted: tuple[str, ...], has_slots: bool) -> list[Field]:
    if chosen := [column for column in columns if any(map(column.answers_to, wanted))]:
        return [Field(column.index, column.text, column.heading) for column in chosen]
    if labels.sensors and [words(column.text) for column in columns] == ["state"]:  # as in home automation
        return [Field(columns[0].index, columns[0].text, Heading("value"))]
    means = {MEAN.without(column.heading.name) for column in columns if not EXTREMES.within(column.heading.name)}
    means |= {""} if any(VALUE.fill(name) for name in means) else set()
    aside = [c for c in columns if EXTREMES.within(c.heading.name) and EXTREMES.without(c.heading.name) in means]
    if (labels.sensors or labels.parameter is not None) and not has_slots:
        rest = [column for column in columns if column not in aside and column.heading.kind != OTHER]
        measured = [column for column in rest if column.heading.kind or column.heading.unit]
        plain = [c for c in rest if c not in measured and (VALUE.within(c.text) or MEAN.within(c.text))]
        plain = [column for column in plain if column.look is Look.NUMBER] or plain
        if labels.unit is not None or labels.parameter is not None:
            measured = [] if plain else measured
        kept = [*measured, *plain[:1], *(column for column in plain if re.search(r"\d", column.text))] or rest
        aside = [column for column in columns if column not in kept]
    return [Field(column.index, column.text, column.heading, column in aside) for column in columns]
