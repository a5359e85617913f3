"""A weather station's export: air temperature and rain."""

import re
from pathlib import Path

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.exports.channels import Channel
from burstwatch.exports.clock_changes import find_zone
from burstwatch.exports.export import read_export
from burstwatch.exports.notes import Notes
from burstwatch.exports.options import NO_OPTIONS, ReadOptions
from burstwatch.exports.readings import ExportedSeries, SensorSeries
from burstwatch.exports.repeats import joined, tidy
from burstwatch.exports.units import INCH_M
from burstwatch.series.clock import DAY_H, HOUR_S, HOUR_US
from burstwatch.words import listing, quoted

WORDS = {
    "temperature": re.compile(r"temp|^t(avg|mean|max|2m)\b", re.IGNORECASE),
    "rain": re.compile(
        r"(?<![bdgt])rain|pr[eé]cip|prcp|regen|niederschlag|neerslag|pluie|pioggia|lluvia|chuva", re.IGNORECASE
    ),
}
OTHER_MEASURES = re.compile(
    r"dew|soil|water|feels|apparent|(?<![a-z\d])(?<!\d )t?min(?!(?!imum)[a-z])|probab|chance|%|duration|hours|cumul",
    re.IGNORECASE,
)
MAXIMUM = re.compile(r"max", re.IGNORECASE)
FAHRENHEIT = re.compile(r"[°º_( \[]f\b|degf|fahrenheit|℉", re.IGNORECASE)
HOTTEST_C = 57.0

DEPTHS_MM = {"mm": 1.0, "l/m2": 1.0, "l/m²": 1.0, "cm": 10.0, "m": 1000.0}
DEPTHS_MM |= dict.fromkeys(("in", "inch", "inches", '"'), 1000 * INCH_M)
SPANS_H = {"s": 1 / HOUR_S, "min": 1 / 60, "h": 1, "hr": 1, "hour": 1, "d": DAY_H, "day": DAY_H}
RAIN_UNIT = re.compile(  # at the header's end, as in `Rain (0.1 mm)`, `rain_in` or `Rain mm/15min`
    rf"[_( \[](?P<tenths>(?:0[.,]1|1/10) ?)?(?P<depth>{'|'.join(DEPTHS_MM)})"
    rf"(?: ?(?:[/_]|per) ?(?P<count>[1-9]\d*)? ?(?P<span>{'|'.join(SPANS_H)}))?[)\]\s]*$"
)


def read_weather(
    path: Path | str, options: ReadOptions, timezone: str, remembered: ReadOptions = NO_OPTIONS
) -> ExportedSeries:
    """The series `temperature` in °C and `rain` in mm an hour, each from the first column that is named for it."""
    notes = Notes()
    export = read_export(path, options, remembered, find_zone(timezone), notes)
    headers = list(dict.fromkeys(map(_header, export.channels)))
    series = []
    for kind, words in WORDS.items():
        if named := [header for header in headers if words.search(header) and not OTHER_MEASURES.search(header)]:
            header = min(named, key=lambda header: bool(MAXIMUM.search(header)))
            series.append(_series(kind, [channel for channel in export.channels if _header(channel) == header], notes))
    if not series:
        found = listing(map(quoted, headers))
        raise BurstwatchError(f"{Path(path).name} has only {found}: head its columns Temperature (°C) and Rain (mm).")
    return ExportedSeries(tuple(series), notes.lines(), export.settled)


def _header(channel: Channel) -> str:
    name, unit = channel.heading.name, channel.heading.unit_text
    return name if not unit or name.rstrip(")]").endswith(f"({unit}") else f"{name} ({unit})"


def _series(kind: str, channels: list[Channel], notes: Notes) -> SensorSeries:
    name, header = channels[0].heading.name, _header(channels[0])
    times, values = joined(name, [tidy(channel, 1.0, notes) for channel in channels], notes)
    unit, values = _celsius(header, values) if kind == "temperature" else _mm_an_hour(header, times, values)
    notes.add(name, f"read as {kind} in {unit}")
    return SensorSeries(kind, kind, unit, times.view("M8[us]"), values)


def _celsius(header: str, values: Array) -> tuple[str, Array]:
    unit, celsius = ("°F", (values - 32) / 1.8) if FAHRENHEIT.search(header) else ("°C", values)
    if np.quantile(celsius, 0.9) > HOTTEST_C:
        raise BurstwatchError(f"{quoted(header)} is too hot for air in {unit}: give it in °C or °F, and head it so.")
    return unit, celsius


def _mm_an_hour(header: str, time_us: Indices, values: Array) -> tuple[str, Array]:
    """A depth with no span of time is that of one step."""
    said = found.groupdict("") if (found := RAIN_UNIT.search(header.lower())) else {}
    depth, unit = said.get("depth", "mm"), found[0].strip("_()[] ") if found else "mm"
    if span := said.get("span"):
        hours = int(said["count"] or 1) * SPANS_H[span]
    else:
        hours = np.median(np.diff(time_us)) / HOUR_US if len(time_us) > 1 else 1.0
    return unit, values * DEPTHS_MM[depth] * (0.1 if said.get("tenths") else 1) / hours
