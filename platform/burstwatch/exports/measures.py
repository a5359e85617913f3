"""What a trace measures and in which unit: by the file, then the options, then what the site knows."""

from dataclasses import dataclass

import numpy as np

from burstwatch.exports.headings import OTHER, named_kind, symbol_kind
from burstwatch.exports.options import KINDS, VOLUME_KINDS, ReadOptions
from burstwatch.exports.traces import Trace
from burstwatch.exports.units import Unit, parse_unit


@dataclass(frozen=True)
class KnownSensor:
    """What a site knows of a sensor. `last_total` is a cumulative meter's last UTC time and total in m3."""

    kind: str
    unit: str | None = None
    last_total: tuple[np.datetime64, float] | None = None


@dataclass(frozen=True)
class Measure:
    kind: str | None  # flow, volume, pressure, head, level, OTHER, or None where unknown
    unit: Unit | None
    is_guess: bool = False  # the kind rests on a symbol or the file's name alone

    @property
    def is_loadable(self) -> bool:
        return self.kind in KINDS and self.unit is not None


def find_measure(trace: Trace, options: ReadOptions, known: KnownSensor | None, remembered: ReadOptions) -> Measure:
    heading = trace.heading
    kind, unit = heading.kind, heading.unit
    # A sensor that the site lists or the user picks out is wanted, whatever its name suggests.
    is_wanted = known is not None or bool(options.columns and (options.kind or options.unit))
    if trace.column.is_aside or (kind == OTHER and (heading.unit_text or not is_wanted)):
        return Measure(OTHER, unit)
    if kind == OTHER:
        kind = None
    if known and known.kind in KINDS and (kind or not options.kind) and _fits(unit, known.kind):
        kind = known.kind if not unit or unit.dimension == "length" or kind is None else kind
    if kind is None and options.kind and _fits(unit, options.kind):
        kind = options.kind
    offers = [options.unit, known.unit if known and not heading.unit_text else None]
    is_as_before = trace.is_anonymous or heading.name == remembered.sensor or heading.name in remembered.columns
    if (kind or is_as_before) and not heading.unit_text:
        offers.append(remembered.unit if kind != "volume" or "/" not in (remembered.unit or "") else None)
    for offer in filter(None, (parse_unit(text) for text in offers if text)):
        if (
            unit is None
            and _fits(offer, kind)
            and not (heading.kind == "volume" and offer.dimension == "flow" and not is_wanted)
        ):
            unit = offer
    if unit and unit.dimension in ("flow", "volume"):
        return Measure(unit.dimension, unit)
    if kind:
        return Measure("volume" if kind in VOLUME_KINDS else kind, unit)
    if unit and unit.dimension == "pressure":
        return Measure("pressure", unit)
    guesses = (named_kind(trace.sheet.title, unit), symbol_kind(heading.name), remembered.kind if unit else None)
    return Measure(next((guess for guess in guesses if guess and _fits(unit, guess)), None), unit, is_guess=True)


def _fits(unit: Unit | None, kind: str | None) -> bool:
    return unit is None or kind is None or unit.measures(kind)
