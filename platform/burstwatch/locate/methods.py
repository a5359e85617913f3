"""The locators by name. A new method is one file, and one line here."""

from burstwatch.errors import BurstwatchError
from burstwatch.locate.combined import Combined
from burstwatch.locate.correlation import Correlation
from burstwatch.locate.likelihood import Likelihood
from burstwatch.locate.mlp import Mlp
from burstwatch.locate.protocol import DEFAULT, Locator

_ALL: tuple[Locator, ...] = (
    Combined(),
    Likelihood(),
    Correlation(),
    Mlp(),
    Mlp("mlp_published", published=True),
)
LOCATORS = {locator.name: locator for locator in _ALL}


def locator_named(name: str | None) -> Locator:
    if (name := name or DEFAULT) not in LOCATORS:
        raise BurstwatchError(f"There is no locator {name!r}: choose from {', '.join(LOCATORS)}.")
    return LOCATORS[name]
