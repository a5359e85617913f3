"""What a channel measures and in which unit: by the file, then the options, then what the site knows."""

from dataclasses import dataclass

import numpy as np

from burstwatch.errors import BurstwatchError
from burstwatch.exports.channels import Channel
from burstwatch.exports.headings import OTHER, Heading, named_kind, symbol_kind
from burstwatch.exports.options import KINDS, VOLUME_KINDS, ReadOptions
from burstwatch.exports.units import Unit, parse_unit
from burstwatch.exports.vocabulary import CUMULATIVE, SUM
from burstwatch.exports.volumes import rises_like_total

_EXAMPLE_UNITS = {"flow": "L/s or m3/h", "volume": "m3 or gal", "pressure": "m, bar or psi", "head": "m", "level": "m"}
SMALLEST_SERIAL = 100_000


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
    doubt: str = ""  # why the unit on offer was not taken, and the option that settles it

    @property
    def lack(self) -> str:
        """What is still unknown and the option that gives it, or nothing."""
        if self.doubt or (self.kind and self.unit):
            return self.doubt
        if self.kind:
            return f"the unit of this {self.kind} is unknown; give --unit, such as {_EXAMPLE_UNITS[self.kind]}"
        if self.unit:
            return f"{self.unit.name} may be a pressure, a head or a level; say which with --kind"
        return "kind and unit are unknown; give --unit, such as L/s or bar, and for metres also --kind"


def find_measure(channel: Channel, options: ReadOptions, known: KnownSensor | None, remembered: ReadOptions) -> Measure:
    if channel.given:
        return _given_measure(channel, *channel.given, options)
    measure = _offered_measure(channel, options, known, remembered)
    if measure.kind == OTHER or measure.unit is None:
        return measure
    heading, unit = channel.heading, measure.unit
    is_picked = bool(options.columns) or bool({heading.name, channel.column.text} & set(remembered.columns))
    if not (known or is_picked or heading.kind or heading.unit or symbol_kind(heading.name)):
        if _is_serial_number(channel):
            return Measure(OTHER, None)
        if (bare := channel.beside) and bare.unit in (None, unit) and _fits(unit, bare.kind or measure.kind):
            return Measure(
                None,
                None,
                doubt=f"it may be another quantity than {bare.name!r}; to load it, give --column and --unit",
            )
    is_insisted = is_picked and (options.kind or remembered.kind) == "flow"
    if unit.dimension == "flow" and not is_insisted and _is_total(channel, known):
        if (given := parse_unit(options.unit or "")) and given.dimension == "volume":
            return Measure("volume", given)
        if known and (earlier := parse_unit(known.unit or "")) and earlier.dimension == "volume":
            return Measure("volume", earlier)
        return Measure(
            "volume",
            None,
            doubt=f"the readings look like a running total, not a rate in {unit.name}; give --column with a unit of "
            "volume, such as --unit m3, or with --kind flow if they are a rate",
        )
    return measure


def _given_measure(channel: Channel, kind: str, unit_text: str, options: ReadOptions) -> Measure:
    """What the user says of one column holds, whatever its header says."""
    if not kind:
        return Measure(OTHER, None)
    offers = parse_unit(unit_text), channel.heading.unit, parse_unit(options.unit or "")
    unit = next((offer for offer in offers if offer and offer.measures(kind)), None)
    if unit is None:
        raise BurstwatchError(f"The unit of {channel.title!r} is unknown; give it beside its kind.")
    return Measure(unit.dimension if unit.dimension in ("flow", "volume") else kind, unit)


def _is_serial_number(channel: Channel) -> bool:
    first = channel.values[0]
    is_long = first >= SMALLEST_SERIAL and first.is_integer() and len(channel.values) > 1
    return bool(is_long and (channel.values == first).all())


def _is_total(channel: Channel, known: KnownSensor | None) -> bool:
    heading = channel.heading
    said = f"{heading.name} {heading.context}"
    is_known_rate = known is not None and known.last_total is None
    if channel.sums_a_column or (CUMULATIVE.within(said) and heading.unit is None and not is_known_rate):
        return True
    is_named = CUMULATIVE.within(said) or SUM.within(said)
    return rises_like_total(channel.times, channel.values, is_named, heading.unit is not None or is_known_rate)


def _offered_measure(
    channel: Channel, options: ReadOptions, known: KnownSensor | None, remembered: ReadOptions
) -> Measure:
    heading = channel.heading
    # A sensor that the site lists or the user picks out is wanted, whatever its name suggests.
    is_wanted = known is not None or bool(options.columns and (options.kind or options.unit))
    if channel.column.is_aside or (heading.kind == OTHER and (heading.unit_text or not is_wanted)):
        return Measure(OTHER, heading.unit)
    kind = _kind(heading, options.kind, known.kind if known else None)
    unit = heading.unit
    for offer in map(parse_unit, _offered_units(channel, kind, options, known, remembered)):
        is_rate_for_volume = offer is not None and offer.dimension == "flow" and heading.kind == "volume"
        if unit is None and _fits(offer, kind) and (is_wanted or not is_rate_for_volume):
            unit = offer
    if unit and unit.dimension in ("flow", "volume"):
        return Measure(unit.dimension, unit)
    if kind:
        return Measure("volume" if kind in VOLUME_KINDS else kind, unit)
    if unit and unit.dimension == "pressure":
        return Measure("pressure", unit)
    guesses = (named_kind(channel.sheet.title, unit), symbol_kind(heading.name), remembered.kind if unit else None)
    return Measure(next((guess for guess in guesses if guess and _fits(unit, guess)), None), unit, is_guess=True)


def _kind(heading: Heading, given: str | None, known: str | None) -> str | None:
    """A word in a name is weaker than the site's own list, in which `High level 3` may well be a pressure."""
    stated = None if heading.kind == OTHER else heading.kind
    candidates = (known, stated) if stated else (given, known)
    return next((kind for kind in candidates if kind in KINDS and _fits(heading.unit, kind)), None)


def _offered_units(
    channel: Channel, kind: str | None, options: ReadOptions, known: KnownSensor | None, remembered: ReadOptions
) -> list[str]:
    """Units for a column that states none that is understood, the strongest first."""
    offers = [options.unit]
    if not channel.heading.unit_text:
        is_as_before = channel.is_anonymous or channel.heading.name in (remembered.sensor, *remembered.columns)
        offers += [known.unit if known else None, remembered.unit if kind or is_as_before else None]
    return [offer for offer in offers if offer]


def _fits(unit: Unit | None, kind: str | None) -> bool:
    return unit is None or kind is None or unit.measures(kind)
