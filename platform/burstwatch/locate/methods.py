"""The locators of routine readings by name. A new method is one file, and one line here."""

from burstwatch.locate.combined import Combined
from burstwatch.locate.correlation import Correlation
from burstwatch.locate.likelihood import Likelihood
from burstwatch.locate.mlp import Mlp
from burstwatch.locate.protocol import Locator

_ALL: tuple[Locator, ...] = (
    Combined(),
    Likelihood(),
    Correlation(),
    Mlp(),
    Mlp("mlp_published", published=True),
)
LOCATORS = {locator.name: locator for locator in _ALL}
