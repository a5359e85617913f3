"""A weather station's export: air temperature and rain."""

import re
from pathlib import Path

import numpy as np

from burstwatch.errors import BurstwatchError
from burstwatch.exports.channels import Channel
from burstwatch.exports.clock_changes import find_zone
from burstwatch.exports.export import read_export
from burstwatch.exports.notes import Notes
from burstwatch.exports.options import NO_OPTIONS, ReadOptions
from burstwatch.exports.readings import Readings, SensorSeries
from burstwatch.exports.repeats import joined, tidy
from burstwatch.exports.units import INCH_M
from burstwatch.series.clock import HOUR_US
from burstwatch.words import listing, quoted

WORDS = {
    "temperature": re.compile(r"temp|^t(avg|mean|max|2m)$", re.IGNORECASE),
    "rain": re.compile(r"rain|pr[eé]cip|prcp|regen|niederschlag|neerslag|pluie|pioggia|lluvia|chuva", re.IGNORECASE),
}
OTHER_MEASURES = re.compile(r"dew|soil|water|feels|apparent|min|probab|duration|hours", re.IGNORECASE)
FAHRENHEIT = re.compile(r"[°º_( \[]f\b|degf|fahrenheit", re.IGNORECASE)
INCHES = re.compile(r"[_( \[](in|inch|inches)[)\]]?\s*$", re.IGNORECASE)
HOTTEST_C = 57.0


def read_weather(path: Path | str, options: ReadOptions, timezone: str) -> Readings:
    """The series `temperature` in °C and `rain` in mm an hour, each from the first column that is named for it."""
    notes = Notes()
    export = read_export(path, options, NO_OPTIONS, find_zone(timezone), notes)
    series = []
    for kind, words in WORDS.items():
        names = [channel.heading.name for channel in export.channels]
        name = next((name for name in names if words.search(name) and not OTHER_MEASURES.search(name)), None)
        if name:
            series.append(
                _series(kind, [channel for channel in export.channels if channel.heading.name == name], notes)
            )
    if not series:
        found = listing(dict.fromkeys(quoted(channel.heading.name) for channel in export.channels))
        raise BurstwatchError(f"{Path(path).name} has only {found}: head its columns Temperature (°C) and Rain (mm).")
    return Readings(tuple(series), notes.lines(), export.settled)


def _series(kind: str, channels: list[Channel], notes: Notes) -> SensorSeries:
    heading = channels[0].heading
    times, values = joined(heading.name, [tidy(channel, 1.0, notes) for channel in channels], notes)
    said = f"{heading.name} {heading.unit_text}"
    if kind == "temperature":
        unit = "°F" if FAHRENHEIT.search(said) else "°C"
        values = (values - 32) / 1.8 if unit == "°F" else values
        if np.quantile(values, 0.9) > HOTTEST_C:
            raise BurstwatchError(f"{quoted(heading.name)} is too hot for air in {unit}: put °C or °F in its header.")
    else:
        unit = "in" if INCHES.search(said) else "mm"
        step_h = 1.0 if "/h" in said or len(times) < 2 else np.median(np.diff(times)) / HOUR_US
        values = values * (1000 * INCH_M if unit == "in" else 1.0) / step_h
    notes.add(heading.name, f"read as {kind} in {unit}")
    return SensorSeries(kind, kind, unit, times.view("M8[us]"), values)
