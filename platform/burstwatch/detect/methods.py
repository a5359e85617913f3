"""The detectors by name. A new method is one file, and one line here."""

from collections.abc import Sequence
from dataclasses import dataclass

from burstwatch.detect.envelope import Envelope
from burstwatch.detect.epr.detector import Epr
from burstwatch.detect.flat_line import FlatLine
from burstwatch.detect.night_flow import NightFlow
from burstwatch.detect.protocol import Detector
from burstwatch.detect.step import Step
from burstwatch.errors import BurstwatchError

_ALL: tuple[Detector, ...] = (
    Step(),
    Epr(),
    NightFlow(),
    Envelope(),
    FlatLine(),
    Epr("epr_published", published=True),
)
DETECTORS = {detector.name: detector for detector in _ALL}
DEFAULT_SCORING = ("step", "epr", "night_flow", "envelope", "flat_line")
DEFAULT_RAISING = ("step",)


@dataclass(frozen=True)
class Methods:
    scoring: Sequence[Detector]
    raising: Sequence[str]  # the others only add their names to an alarm

    @classmethod
    def named(cls, names: Sequence[str] = ()) -> "Methods":
        """The methods named, each of which may raise an alarm; or, with no names, the default."""
        for name in names:
            if name not in DETECTORS:
                raise BurstwatchError(f"There is no method {name!r}: choose from {', '.join(DETECTORS)}.")
        return cls([DETECTORS[name] for name in dict.fromkeys(names or DEFAULT_SCORING)], names or DEFAULT_RAISING)
