"""Every locator by name: those of routine readings, and those of pressure waves."""

from burstwatch.errors import BurstwatchError
from burstwatch.locate.methods import LOCATORS
from burstwatch.locate.protocol import DEFAULT, Locator
from burstwatch.transient.locators import WAVE_LOCATORS


def locator_named(name: str | None) -> Locator:
    known: dict[str, Locator] = {**LOCATORS, **WAVE_LOCATORS}
    if (name := name or DEFAULT) not in known:
        raise BurstwatchError(f"There is no locator {name!r}: choose from {', '.join(known)}.")
    return known[name]
