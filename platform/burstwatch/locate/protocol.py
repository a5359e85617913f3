"""What every locator is: given that something began at a time, it says how likely each pipe is to have burst."""

from typing import Protocol

from burstwatch.observed.event import Event, Gauge, NoEvidenceError
from burstwatch.observed.places import Location

__all__ = ["DEFAULT", "Event", "Gauge", "Location", "Locator", "NoEvidenceError"]

DEFAULT = "combined"  # the name of the default locator


class Locator(Protocol):
    @property
    def name(self) -> str: ...

    def span_us(self, onset_us: int, until_us: int | None) -> range:
        """The readings that it wants. `until_us` is None if the user set no end; if set, later ones are withheld."""

    def locate(self, event: Event) -> Location:
        """Raises `NoEvidenceError` if the readings are too few to try."""
