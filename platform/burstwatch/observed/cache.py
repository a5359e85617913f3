"""Where locators keep what is slow to make: libraries of bursts, and the weights of networks."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from burstwatch.arrays import Array, Arrays


class ModelCache:
    """It serves one network. This one keeps its models in memory, and the store has one that keeps them as rows."""

    def __init__(self) -> None:
        self._models: dict[str, Arrays] = {}

    def fetch(self, kind: str, conditions: Mapping[str, Any], fit: Callable[[], Arrays]) -> Arrays:
        """The model for these conditions (plain JSON). `fit` makes it if need be, from them and the network alone."""
        key = json.dumps([kind, conditions], sort_keys=True)
        if key not in self._models:
            self._models[key] = fit()
        return self._models[key]

    def in_use(self, kind: str, hour: int | None, nodes: Sequence[str], time_us: int) -> tuple[Arrays, str] | None:
        """The model that the site's scenarios had given for these loggers by this time, with a note that names it."""
        return None


def digest(*arrays: Array) -> str:
    """For a condition that is too long to list."""
    return hashlib.sha256(b"".join(array.round(4).tobytes() for array in arrays)).hexdigest()[:16]
