"""A table's rows as named runs of readings, still in the file's own units."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.exports.cell_units import to_one_unit
from burstwatch.exports.cells import as_label
from burstwatch.exports.headings import OTHER, Heading, parse_heading, unit_in
from burstwatch.exports.labels import Labels
from burstwatch.exports.layout import Field, Layout
from burstwatch.exports.months import month_number
from burstwatch.exports.notes import Notes
from burstwatch.exports.records import Group, Records
from burstwatch.exports.sheet import Sheet
from burstwatch.exports.vocabulary import BARE_QUANTITY, DATE_PARTS, EVENTS, MEAN, QUALIFIERS, VALUE
from burstwatch.exports.volumes import sums_one_of

COMPARED_READINGS = 5000  # of each run, to tell whether two runs are one sensor's
NEAR_COLUMNS = 4  # on each side, among which a total's rate is looked for
DOMINANT_SHARE = 0.9  # a label on this many of the rows is a flag's usual state, not a sensor's name
_DATE_IN_TITLE = re.compile(r"(?<!\d)(?:(?:19|20)\d\d(?:[-_. ]?\d\d){0,5}|(?:\d\d[-_.]){1,2}(?:19|20)\d\d)(?!\d)")


@dataclass(frozen=True, eq=False)
class Channel:
    """Readings of one sensor from one table, in the order of their rows. A sensor may have several."""

    sheet: Sheet
    column: Field
    heading: Heading
    times: Indices
    values: Array  # NaN where missing
    label: str  # whose rows these are, in a long table
    is_end_stamped: bool
    beside: Heading | None = None  # a heading such as `Flow` in the same table, which has a column for each quantity
    divider: str = ""  # the header of another column that tells apart the rows with the same time
    sums_a_column: bool = False  # it rises by the readings of a column near it
    given: tuple[str, str] | None = None  # the kind and the unit that the user has given this column

    @property
    def is_anonymous(self) -> bool:
        return is_placeholder(self.heading.number or self.heading.name)

    @property
    def title(self) -> str:
        """What tells it from the file's other columns: its name, with any quantity and unit that the file gives."""
        heading = self.heading
        quantity = "" if heading.context in heading.name or is_placeholder(heading.context) else f" {heading.context}"
        return heading.name + quantity + (f" ({heading.unit_text})" if heading.unit_text else "")

    def answers_to(self, name: str) -> bool:
        names = (self.heading.name, self.column.text, self.column.heading.name, f"#{self.column.index + 1}")
        return name.strip().casefold() in map(str.casefold, names)

    def renamed(self, name: str) -> "Channel":
        context = self.heading.context or self.heading.name
        return replace(self, heading=replace(self.heading, name=name, context=context, number=""))


def is_placeholder(name: str) -> bool:
    """Whether a header such as `value` or `#2` says nothing of whose readings these are."""
    if re.fullmatch(r"#\d+", name):
        return True
    return not re.search(r"\d", name) and (VALUE.fill(name) or MEAN.fill(name) or VALUE.fill(MEAN.without(name)))


def table_channels(records: Records, notes: Notes) -> list[Channel]:
    layout = records.layout
    groups = _without_markers(layout, list(records.groups.values()), notes)
    keys = _sensor_keys(layout, groups)
    measured = [f for f in layout.fields if not f.is_aside and any(g.values(f.index) is not None for g in groups)]
    registers = _register_names(layout, groups, keys)
    quantities = [parse_heading(_label(group, layout.labels.parameter)) for group in groups]
    bare = next(filter(_is_bare, [*quantities, *(field.heading for field in measured)]), None)
    channels = []
    for group, register, quantity in zip(groups, registers, quantities, strict=True):
        dividers = _dividers(group, layout.fields) if len(layout.fields) > 1 else []
        label = " ".join(_label(group, key) for key in keys)
        for place, field in enumerate(layout.fields):
            if (values := group.values(field.index)) is None:
                continue
            heading = Heading("value", field.heading.unit_text) if layout.has_slots else field.heading
            if not field.is_aside:
                heading = _labelled(heading, group, label, layout.labels, is_alone=len(measured) == 1)
                heading = replace(heading, name=f"{heading.name} {register}") if register else heading
            if (codes := group.values(~field.index)) is not None:
                unit = to_one_unit(values, codes, list(records.suffixes), heading, layout.sheet.name)
                heading = replace(heading, unit_text=unit)
            at_end = layout.is_end_stamped or field.is_step_sum
            beside = None if _is_bare(quantity) or _is_bare(field.heading) else bare
            divider = next((other.text for other in dividers if other is not field), "")
            near = layout.fields[max(place - NEAR_COLUMNS, 0) : place + NEAR_COLUMNS + 1]
            sums = len(near) > 1 and sums_one_of(values, group.filled([other for other in near if other is not field]))
            channels.append(
                Channel(layout.sheet, field, heading, group.times, values, label, at_end, beside, divider, sums)
            )
    return channels


def _without_markers(layout: Layout, groups: list[Group], notes: Notes) -> list[Group]:
    """A panel logs its own events among the readings, under names such as `$RT_OFF$`, with a number that is fixed."""
    most_rows = max((len(group.times) for group in groups), default=0)
    kept = []
    for group in groups:
        name = _label(group, next(iter((*layout.labels.sensors, *layout.labels.others)), layout.labels.parameter))
        is_marker = re.fullmatch(r"\$.+\$", name) is not None
        if 2 * len(group.times) < most_rows and (re.fullmatch(r"[\W_]\D+[\W_]", name) or EVENTS.fill(name)):
            values = next(iter(group.filled(layout.fields)), np.zeros(1))
            is_marker |= len(np.unique(values)) <= 2 and not (np.nan_to_num(values) % 1).any()
        if is_marker:
            notes.add(name, "left out, a mark of the logger's own events and no sensor")
        else:
            kept.append(group)
    return kept


def _is_bare(heading: Heading) -> bool:
    return BARE_QUANTITY.fill(QUALIFIERS.without(heading.name)) and not re.search(r"\d", heading.name)


def _register_names(layout: Layout, groups: list[Group], keys: list[int]) -> list[str]:
    """For each group, what to add to its sensor's name: the register, if the sensor has several at once."""
    labels = layout.labels
    sensors: dict[tuple[str, ...], dict[str, Group]] = defaultdict(dict)
    names = []
    for group in groups:
        sensor = tuple(_label(group, column) for column in (*keys, labels.parameter))
        register = " ".join(f"{layout.names[c]} {_label(group, c)}" for c in labels.registers if layout.names).strip()
        sensors[sensor][register] = group
        names.append((sensor, register))
    several = {key for key, each in sensors.items() if len(each) > 1 and _are_concurrent([*each.values()], True)}
    return [register if sensor in several else "" for sensor, register in names]


def _dividers(group: Group, fields: list[Field]) -> list[Field]:
    """Where most times repeat, the columns whose few numbers give each row of one time a number of its own."""
    times = group.times[:COMPARED_READINGS]
    _, counts = np.unique(times, return_counts=True)
    if np.median(counts) < 2:
        return []
    found = []
    for field in fields:
        values, name = group.values(field.index), field.heading.name
        is_reading = field.heading.unit_text or field.heading.kind not in (None, OTHER) or VALUE.fill(name)
        if values is None or is_reading or any(part.fill(name) for part in DATE_PARTS):
            continue
        numbers = np.nan_to_num(values[:COMPARED_READINGS], nan=-1)
        distinct = len(set(zip(times.tolist(), numbers.tolist(), strict=True)))
        if len(np.unique(numbers)) <= counts.max() and distinct >= DOMINANT_SHARE * len(times):
            found.append(field)
    return found


def _labelled(heading: Heading, group: Group, label: str, labels: Labels, is_alone: bool) -> Heading:
    """A column's heading with what the rows' labels add. A table's only value column lends no name."""
    sensor = parse_heading(label)
    parameter = parse_heading(_label(group, labels.parameter))
    unit = _label(group, labels.unit)
    name = sensor.name if is_alone else f"{sensor.name} {heading.name}".strip()
    return Heading(
        name or heading.name,
        heading.unit_text or unit_in(unit) or unit or parameter.unit_text or sensor.unit_text,
        context=" ".join(filter(None, (parameter.name, heading.name if sensor.name else "", heading.context))),
        number="" if sensor.name else heading.number,
    )


def tell_apart(channels: list[Channel]) -> list[Channel]:
    """Name after their file or sheet the runs that share a header but are different sensors' readings."""
    named: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels:
        named[channel.heading.name].append(channel)
    anonymous = Counter(sheet for sheet, _ in {(c.sheet.name, c.heading.name) for c in channels if _is_nameless(c)})
    result = []
    for name, alike in named.items():
        for title in (lambda _: "", _undated_title, lambda sheet: sheet.title, lambda sheet: sheet.name):
            titled = defaultdict(list)
            for channel in alike:
                titled[title(channel.sheet)].append(channel)
            if not any(map(_clash, titled.values())):
                break
        for prefix, same in titled.items():
            is_alone = all(_is_nameless(channel) and anonymous[channel.sheet.name] == 1 for channel in same)
            new_name = prefix if is_alone else f"{prefix} {name}"
            result += [channel.renamed(new_name) if prefix else channel for channel in same]
    return result


def _is_nameless(channel: Channel) -> bool:
    return channel.is_anonymous and channel.heading.kind != OTHER and not channel.column.is_aside


def _label(group: Group, column: int | None) -> str:
    return "" if column is None else as_label(group.labels[column])


def _sensor_keys(layout: Layout, groups: list[Group]) -> list[int]:
    """The fewest label columns that give each sensor a name of its own."""
    labels = layout.labels
    keys = list(labels.sensors[:1])
    if not keys and labels.parameter is not None and any(is_placeholder(f.heading.name) for f in layout.fields):
        keys = [labels.parameter]
    if not keys:
        keys = [column for column in labels.others if _names_sensors(layout, column, groups)][:1]
    for column in (labels.parameter, *labels.sensors[1:], *labels.others):
        if column is None or column in keys:
            continue
        parts: dict[tuple[str, ...], dict[str, Group]] = defaultdict(dict)
        for group in sorted(groups, key=lambda group: len(group.times)):
            parts[tuple(_label(group, key) for key in keys)][_label(group, column)] = group
        for part in parts.values():  # a blank is a label only if it is as common as another, and shares its times
            blank = part.pop("", None)
            if blank and any(_are_twins(blank, group) for group in part.values()):
                part[""] = blank
        is_stated = column == labels.parameter or column in labels.sensors
        if any(_are_concurrent(list(part.values()), is_stated) for part in parts.values()):
            keys.append(column)
    return keys


def _are_twins(one: Group, other: Group) -> bool:
    few, many = sorted((len(one.times), len(other.times)))
    return 2 * few > many and _are_concurrent([one, other], by_period=False)


def _names_sensors(layout: Layout, column: int, groups: list[Group]) -> bool:
    rows: Counter[str] = Counter()
    for group in groups:
        rows[group.labels[column]] += len(group.times)
    if "" in rows or not rows:
        return False
    if len(rows) == 1:
        return layout.names is None and len(next(iter(rows))) > 1
    if max(rows.values()) >= DOMINANT_SHARE * rows.total() or max(map(len, rows)) < 2:
        return False
    # Sensors take turns in time. A season, or a pump's state, holds for a run of rows.
    largest = {group.labels[column]: group.times for group in sorted(groups, key=lambda group: len(group.times))}
    few, many = sorted(largest.values(), key=len)[-2:]
    return 2 * len(np.unique(np.searchsorted(np.sort(many), few))) > len(few)


def _are_concurrent(groups: list[Group], by_period: bool) -> bool:
    """Whether two of the groups were logged at the same stamps or, if that is enough, over the same period."""
    groups = sorted(groups, key=lambda group: group.times.min())
    for one, other in pairwise(groups):
        if by_period and one.times.max() > other.times.min():
            return True
        few, many = sorted((one.times, other.times), key=len)
        if np.isin(few[:COMPARED_READINGS], many).mean() > 0.5:
            return True
    return False


def _undated_title(sheet: Sheet) -> str:
    parts = re.split(r"([\W_]+)", _DATE_IN_TITLE.sub("", sheet.title))
    return "".join(part for part in parts if not month_number(part)).strip(" -_.")


def _clash(channels: list[Channel]) -> bool:
    """Whether runs from different tables cover the same time with different values."""
    if len({channel.sheet.name for channel in channels}) < 2:
        return False
    ordered = sorted(channels, key=lambda channel: channel.times.min())
    latest = ordered[0]
    for channel in ordered[1:]:
        if (
            channel.sheet is not latest.sheet
            and channel.heading.unit == latest.heading.unit
            and _disagree(latest, channel)
        ):
            return True
        latest = max(latest, channel, key=lambda channel: channel.times.max())
    return False


def _disagree(early: Channel, late: Channel) -> bool:
    overlap = min(early.times.max(), late.times.max()) - late.times.min()
    if 2 * overlap < min(np.ptp(early.times), np.ptp(late.times)):
        return False
    _, here, there = np.intersect1d(early.times, late.times[:COMPARED_READINGS], return_indices=True)
    return not len(here) or np.isclose(early.values[here], late.values[there], equal_nan=True).mean() < 0.5
