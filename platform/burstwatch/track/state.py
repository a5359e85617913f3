"""All that is carried from one review to the next."""

from dataclasses import dataclass, field, replace

from burstwatch.track.doubts import Doubts
from burstwatch.track.leak import Leak
from burstwatch.track.model import Calibration, Model
from burstwatch.track.rig import Rig
from burstwatch.track.snapshots import Snapshots

POOR_FIT_M = 0.5  # a model with a larger misfit raises no alarm of its own


@dataclass(eq=False)
class Knowledge:
    """What reviews have made of the readings."""

    calibration: Calibration
    doubts: Doubts
    leaks: list[Leak]
    numbered: int = 0  # how many leaks there have been

    def model(self, rig: Rig) -> Model:
        return Model(rig, self.calibration, [replace(leak) for leak in self.leaks])


@dataclass
class Valving:
    """A sudden change that is no leak's: a valve was shut or opened, or an inlet set anew."""

    onset: int
    element: str  # the link or reservoir that fits best
    undone: int | None = None


@dataclass(eq=False)
class Track:
    known: Knowledge
    folded: Snapshots  # the hours up to about a day before the last review
    reviewed: int
    due: int
    shut_due: int
    steps: list[int] = field(default_factory=list)  # the hours at which something suddenly changed
    valving: Valving | None = None  # the latest
    misfit_m: float = 0.0  # the median error of the hourly pressures before the last review but one
