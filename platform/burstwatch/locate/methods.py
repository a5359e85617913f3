"""The locators by name. A new method is one file, and one line here."""

from burstwatch.errors import BurstwatchError
from burstwatch.locate.protocol import Locator

_ALL: tuple[Locator, ...] = ()
LOCATORS = {locator.name: locator for locator in _ALL}
DEFAULT = "combined"


def locator_named(name: str | None) -> Locator:
    if (name := name or DEFAULT) not in LOCATORS:
        raise BurstwatchError(f"There is no locator {name!r}: choose from {', '.join(LOCATORS)}.")
    return LOCATORS[name]
