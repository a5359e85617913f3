"""All that is carried from one review to the next."""

from dataclasses import dataclass, field, replace

from burstwatch.arrays import Array
from burstwatch.observed.layout import SensorLayout
from burstwatch.track.leak import Leak
from burstwatch.track.model import Calibration, Model
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.uncertainty import Uncertainty

POOR_FIT_M = 0.5  # a model with a larger misfit raises no alarm of its own, and sends no crew
HOPELESS_M = 2.0


@dataclass(eq=False)
class Estimate:
    """What reviews have made of the readings."""

    calibration: Calibration
    uncertainty: Uncertainty
    leaks: list[Leak]
    numbered: int = 0  # how many leaks there have been

    def model(self, layout: SensorLayout) -> Model:
        return Model(layout, self.calibration, [replace(leak) for leak in self.leaks])


@dataclass
class ValveOperation:
    """A sudden change that is no leak's: a valve was shut or opened, or an inlet set anew."""

    onset: int
    element: str  # the link or reservoir that fits best
    undone: int | None = None


@dataclass(eq=False)
class Track:
    known: Estimate
    folded: Snapshots  # the hours up to about a day before the last review
    reviewed: int
    due: int
    shut_due: int
    steps: list[int] = field(default_factory=list)  # the hours at which something suddenly changed
    valving: ValveOperation | None = None  # the latest
    misfit_m: float = 0.0  # the median error of the hourly pressures before the last review but one
    errors_m: Array | None = None  # the same for each measure; NaN for one that was not read, or is no pressure

    def is_hopeless(self, layout: SensorLayout) -> bool:
        """Whether the model is too poor to look for a leak or a shut valve with."""
        return (self.misfit_m > HOPELESS_M or not layout.can_be_checked) and not self.known.leaks
