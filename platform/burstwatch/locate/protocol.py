"""What every locator is: given that something began at a time, it says how likely each pipe is to have burst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.locate.shelf import MemoryShelf, Shelf
from burstwatch.series.trace import Trace

DEFAULT = "combined"  # the locator of alarms, and of `locate` with no method named


class NoEvidenceError(BurstwatchError):
    """The readings around the onset give a locator nothing to work on."""


@dataclass(frozen=True)
class Gauge:
    """A sensor that has a place on the network, with its readings in the store's units, flagged ones included."""

    name: str
    kind: str  # pressure, head, level or flow
    element: str  # a node; for a flow, a link or a metered user's node
    trace: Trace


@dataclass(frozen=True, eq=False)
class Event:
    """All that a locator may look at. No gauge holds a reading from `until_us` on."""

    network: Network
    gauges: Sequence[Gauge]
    onset_us: int
    until_us: int
    timezone: str = "UTC"
    settings: Mapping[str, Any] = field(default_factory=dict)  # the site's
    shelf: Shelf = field(default_factory=MemoryShelf)  # the libraries and weights of this network
    suspects: Mask | None = None  # the links of the district that raised the alarm


@dataclass(frozen=True, eq=False)
class Location:
    """The arrays have an entry for each link."""

    probability: Array  # that the burst is on this pipe, given that there is one; 0 for pumps and valves
    flow_lps: Array  # the burst's flow if it is on this pipe
    doubt: str | None = None  # a sentence, if the sensors show no burst or one that the model cannot explain
    notes: tuple[str, ...] = ()  # sentences on what was used and what was left out

    @property
    def ranked(self) -> Indices:
        """The pipes that may have burst, the likeliest first."""
        return np.argsort(-self.probability, kind="stable")[: np.count_nonzero(self.probability)]


class Locator(Protocol):
    @property
    def name(self) -> str: ...

    def span_us(self, onset_us: int, until_us: int | None) -> range:
        """The readings that it wants. `until_us` is None if the user set no end; if set, later ones are withheld."""

    def locate(self, event: Event) -> Location:
        """Raises `NoEvidenceError` if the readings are too few to try."""
