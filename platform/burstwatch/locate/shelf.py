"""Where locators keep what is slow to make: libraries of bursts, and the weights of networks."""

import json
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]


class Shelf(Protocol):
    def fetch(self, kind: str, conditions: Mapping[str, Any], fit: Callable[[], Arrays]) -> Arrays:
        """The model of this kind for these conditions (plain JSON), which `fit` makes if the shelf lacks it.

        A shelf serves one network. `fit` must depend on that and on the conditions alone.
        """


class MemoryShelf:
    """A shelf that needs no database."""

    def __init__(self) -> None:
        self._models: dict[str, Arrays] = {}

    def fetch(self, kind: str, conditions: Mapping[str, Any], fit: Callable[[], Arrays]) -> Arrays:
        key = json.dumps([kind, conditions], sort_keys=True)
        if key not in self._models:
            self._models[key] = fit()
        return self._models[key]
