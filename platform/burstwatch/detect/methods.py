"""The detectors by name. A new method is one file, and one line here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from burstwatch.detect.combined import FALSE_ALARMS_PER_MONTH, Combined
from burstwatch.detect.envelope import Envelope
from burstwatch.detect.epr.detector import Epr
from burstwatch.detect.flat_line import FlatLine
from burstwatch.detect.night_flow import NightFlow
from burstwatch.detect.protocol import Detector
from burstwatch.errors import BurstwatchError

DETECTORS: dict[str, Detector] = {
    detector.name: detector
    for detector in (Epr(), Epr("epr_published", published=True), NightFlow(), Envelope(), FlatLine(), Combined())
}
DEFAULT = Combined.name
CONSULTED = ("epr",)  # the default learns how far to trust what these expect
NO_SETTINGS: Mapping[str, Any] = MappingProxyType({})
ONLY_BY_NAME = ("epr_published",)
TRACKER = "tracker"  # it may be named too, but it watches the whole network and no district


@dataclass(frozen=True)
class Methods:
    scoring: Sequence[Detector]  # in order: each is shown what those before it expected
    raising: Sequence[str]  # the others only add their names to an alarm

    @classmethod
    def named(
        cls, names: Sequence[str] = (), settings: Mapping[str, Any] = NO_SETTINGS, extra: Sequence[Detector] = ()
    ) -> "Methods":
        """The methods named, each of which may raise an alarm; or, with no names, all of them under the default.

        `extra` are the detectors that only a site with a network and pressures has.
        """
        default = Combined(settings.get("false_alarms_per_month", FALSE_ALARMS_PER_MONTH))
        known = DETECTORS | {detector.name: detector for detector in (default, *extra)}
        for name in names:
            if name not in known and not (extra and name == TRACKER):
                choices = ", ".join([*known, TRACKER] if extra else known)
                raise BurstwatchError(f"This site has no method {name!r}: choose from {choices}.")
        wanted = names or [name for name in known if name not in ONLY_BY_NAME]
        return cls([detector for name, detector in known.items() if name in wanted], names or [DEFAULT])
