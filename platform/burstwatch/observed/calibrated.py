"""What calibration has made of a site's model, as every locator is given it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from burstwatch.arrays import Array, Arrays, Indices, Mask

SHUT_RESISTANCE = 1e8  # a factor. Unlike a closed link, it leaves no node without a head
RESISTANCE_ERROR = 0.3  # of the logarithm of each pipe's, in a model that is as good as most


@dataclass(frozen=True, eq=False)
class Variant:
    """One way in which the network may differ from its model."""

    resistance: Array  # links: a factor on the model's, `SHUT_RESISTANCE` where shut
    probability: float = 1.0

    @property
    def shut(self) -> Indices:
        return np.flatnonzero(self.resistance >= SHUT_RESISTANCE)


@dataclass(frozen=True, eq=False)
class Calibrated:
    """With no arguments, the model as it is given."""

    variants: Sequence[Variant] = (Variant(np.ones(1)),)  # the calibration itself, and then any others that fit
    demand: Array = field(default_factory=lambda: np.ones(1))  # nodes: a factor on the model's
    resistance_error: float = RESISTANCE_ERROR
    head_loss_error: float = 0.0  # the share of the heads' changes that it still cannot explain
    unfit: Mask = field(default_factory=lambda: np.zeros(1, bool))  # links: in a zone where the model does not fit
    trust: float = 1.0  # the power to which a likelihood is raised. It is less for a model that is unfit
    notes: tuple[str, ...] = ()

    @property
    def resistance(self) -> Array:
        return self.variants[0].resistance

    def packed(self) -> Arrays:
        """These keys are in users' databases, so they never change."""
        return {
            "resistance": np.array([variant.resistance for variant in self.variants], np.float32),
            "probability": np.array([variant.probability for variant in self.variants]),
            "demand": self.demand,
            "errors": np.array([self.resistance_error, self.head_loss_error, self.trust]),
            "unfit": self.unfit,
            "notes": np.array(self.notes, str),
        }

    @classmethod
    def unpacked(cls, arrays: Arrays) -> "Calibrated":
        variants = list(map(Variant, arrays["resistance"].astype(float), arrays["probability"].tolist()))
        resistance_error, head_loss_error, trust = arrays["errors"].tolist()
        notes = tuple(arrays["notes"].tolist())
        return cls(variants, arrays["demand"], resistance_error, head_loss_error, arrays["unfit"], trust, notes)
