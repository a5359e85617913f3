"""An export as series in UTC and the store's units."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.exports.channels import Channel
from burstwatch.exports.clock_changes import find_zone
from burstwatch.exports.export import read_export
from burstwatch.exports.headings import OTHER
from burstwatch.exports.measures import KnownSensor, Measure, find_measure
from burstwatch.exports.notes import Notes
from burstwatch.exports.options import NO_OPTIONS, ReadOptions
from burstwatch.exports.repeats import joined, tidy
from burstwatch.exports.units import STORE_UNITS, Unit
from burstwatch.exports.vocabulary import CUMULATIVE, INCREMENT, TOTAL
from burstwatch.exports.volumes import increments_to_flow, is_total, total_steps
from burstwatch.series.strays import RawReadings, Screen, keep_all
from burstwatch.series.trace import Trace
from burstwatch.words import counted, listing, quoted

_IS_TOTAL: dict[str | None, bool] = {"total": True, "increment": False}


@dataclass(frozen=True, eq=False)
class SensorSeries:
    name: str
    kind: str  # flow, pressure, head or level
    export_unit: str
    times: NDArray[np.datetime64]  # UTC, sorted and unique
    values: Array  # L/s or metres, all finite
    last_total: tuple[np.datetime64, float] | None = None  # of a cumulative meter, in m3
    totals: tuple[tuple[int, float], ...] = ()  # the first and the last in the file itself, in microseconds and m3

    @property
    def trace(self) -> Trace:
        return Trace.unchecked(self.times.astype("M8[us]", copy=False).view(np.int64), self.values)


@dataclass(frozen=True)
class ExportedSeries:
    series: tuple[SensorSeries, ...]
    notes: tuple[str, ...]
    settled: ReadOptions  # what the file's evidence proved, for the site to remember


def read_readings(
    path: Path | str,
    options: ReadOptions,
    timezone: str,
    known: Mapping[str, KnownSensor] = MappingProxyType({}),
    remembered: ReadOptions = NO_OPTIONS,
    screen: Screen = keep_all,
) -> ExportedSeries:
    """Read a file, archive or folder. `known` and `remembered` settle only what the file and `options` leave open."""
    notes = Notes()
    export = read_export(path, options, remembered, find_zone(timezone), notes)
    sensors = _sensors(export.channels, options, known, remembered, notes)
    export.channels.clear()  # so that each sensor's raw rows are freed once it is done
    raw, described = {}, {}
    for name in list(sensors):
        kind, parts = sensors.pop(name)
        tidied = [tidy(channel, unit.factor, notes) for channel, unit in parts]
        raw[name] = RawReadings(STORE_UNITS.get(kind, "m3"), *joined(name, tidied, notes))
        described[name] = kind, *parts[-1]
    raw = screen(raw)
    series = []
    for name in list(raw):
        kind, channel, unit = described.pop(name)
        _, times, values = raw.pop(name)
        if kind != "volume":
            series.append(SensorSeries(name, kind, unit.name, times.view("M8[us]"), values))
        elif _is_cumulative(
            channel, unit, values, channel.given[0] if channel.given else options.kind, known.get(name), remembered.kind
        ):
            earlier = known[name].last_total if name in known else None
            series.append(_from_total(name, unit, times, values, earlier, notes))
        else:
            edge = "ends" if channel.is_end_stamped else "starts"
            notes.add(name, f"read as the volume of the step that {edge} at each time, and turned into flow")
            times, values = increments_to_flow(times, values, channel.is_end_stamped)
            series.append(SensorSeries(name, "flow", unit.name, times.view("M8[us]"), values))
    return ExportedSeries(tuple(series), notes.lines(), export.settled)


def _sensors(
    channels: list[Channel],
    options: ReadOptions,
    known: Mapping[str, KnownSensor],
    remembered: ReadOptions,
    notes: Notes,
) -> dict[str, tuple[str, list[tuple[Channel, Unit]]]]:
    """The kind and the channels of each sensor that can be loaded."""
    loadable: dict[tuple[str, str], list[tuple[Channel, Unit]]] = defaultdict(list)
    unclear: list[tuple[Channel, Measure]] = []
    for channel in channels:
        if channel.heading.number in known and channel.heading.name not in known and channel.heading.kind != OTHER:
            channel = channel.renamed(channel.heading.number)  # the site already has this column's readings by number
        name = channel.heading.name
        measure = find_measure(channel, options, known.get(name), remembered)
        if measure.kind == OTHER:
            notes.add(
                name,
                "left out, as was chosen"
                if channel.given
                else "left out, not a sensor's flow, pressure, level or volume",
            )
        elif measure.kind and measure.unit:
            loadable[name, measure.kind].append((channel, measure.unit))
        else:
            unclear.append((channel, measure))
            notes.add(name, f"left out, {measure.lack}")
    flows = [(channel, measure) for channel, measure in unclear if measure.kind == "flow" and not measure.is_guess]
    # A unit or a choice of columns shows that the user is after the other series.
    if not loadable or (flows and not (options.unit or remembered.unit or remembered.columns)):
        raise _nothing_to_load(channels, flows or unclear)
    kinds = Counter(name for name, _ in loadable)
    return {name if kinds[name] == 1 else f"{name} {kind}": (kind, parts) for (name, kind), parts in loadable.items()}


def _nothing_to_load(channels: list[Channel], unclear: list[tuple[Channel, Measure]]) -> BurstwatchError:
    if not unclear:
        names = listing(dict.fromkeys(quoted(channel.heading.name) for channel in channels))
        return BurstwatchError(
            f"{channels[0].sheet.name} holds no usable flow, pressure, level or volume, only {names}; "
            "if one of these is such a reading, give --column and --unit."
        )
    first, measure = unclear[0]
    names = listing(dict.fromkeys(quoted(channel.heading.name) for channel, other in unclear if other == measure))
    return BurstwatchError(f"{first.sheet.name}: for {names}, {measure.lack}.")


def _is_cumulative(
    channel: Channel, unit: Unit, values: Array, given: str | None, known: KnownSensor | None, remembered: str | None
) -> bool:
    """Whether volumes are a running total. `given` and `remembered` are the --kind of this file and of earlier ones."""
    said = f"{channel.heading.name} {channel.heading.context}"
    hint = False if INCREMENT.within(said) else _IS_TOTAL.get(remembered)
    if (known and known.last_total) or TOTAL.within(said) or CUMULATIVE.within(said):
        hint = True
    is_known = bool(known and known.unit) or remembered in _IS_TOTAL
    judged = False if channel.column.is_step_sum else is_total(values, unit.factor, hint, is_known)
    cumulative = _IS_TOTAL.get(given, judged)
    if cumulative is None or (not cumulative and len(values) < 2):
        raise BurstwatchError(
            f"{channel.sheet.name}: the readings of {quoted(channel.heading.name)} do not show whether it is a running "
            "total or the volume of each step; give --kind total or --kind increment, and at least two readings."
        )
    return cumulative


def _from_total(
    name: str, unit: Unit, times: Indices, totals: Array, earlier: tuple[np.datetime64, float] | None, notes: Notes
) -> SensorSeries:
    """`earlier` is the last total that the site knows. A stray total is never kept as the first or the last."""
    moment = earlier[0].astype("M8[us]").astype(np.int64) if earlier else times[0]
    first_time = times[0]
    if earlier and moment < first_time:
        times, totals = np.insert(times, 0, moment), np.insert(totals, 0, earlier[1])
    steps = total_steps(times, totals, unit.factor)
    sound = np.flatnonzero(~steps.is_stray & (times >= first_time))
    ends = tuple((int(times[end]), float(totals[end])) for end in (*sound[:1], *sound[-1:]))
    last_total = (np.datetime64(ends[1][0], "us"), ends[1][1]) if ends and ends[1][0] >= moment else earlier
    notes.add(name, "read as a meter's running total, and turned into flow")
    if steps.roll_overs:
        notes.add(name, f"counted across {counted(steps.roll_overs, 'roll-over')} of the meter")
    if steps.resets:
        notes.add(name, f"no flow is known across {counted(steps.resets, 'reset')} of the meter")
    if strays := int(steps.is_stray.sum()):
        notes.add(name, f"no flow is known next to {counted(strays, 'reading')} where the total dropped out or jumped")
    times, flows = steps.as_flow(times)
    return SensorSeries(name, "flow", unit.name, times.view("M8[us]"), flows, last_total, ends)
