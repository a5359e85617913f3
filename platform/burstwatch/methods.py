"""Every method: what it does, what it needs, and where its code is. That is imported on use, so `--help` is quick."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from burstwatch.errors import BurstwatchError

DETECTS, LOCATES, BOTH = "detects", "locates", "detects and locates"
DEFAULT, RAPID, FALLBACK, TRACKER, TRANSIENT = "combined", "rapid", "fallback", "tracker", "transient"
PRESSURE = "pressure"
TRAINED_ALREADY = (DEFAULT, RAPID, FALLBACK)  # One network under three names. It watches from a district's first hour.
ONLY_BY_NAME = ("epr_published", RAPID, FALLBACK)
SITE_METHODS = (TRANSIENT, PRESSURE, TRACKER)  # They watch the whole site, and the others one district.
FLOW_ONSET_ERROR_H = 2
MLP = "mlp"  # it has nothing to fit until its networks have learned from scenarios

FLOW, NETWORK, TRACES = "a district's inflow", "an EPANET model", "high-rate traces"
LOGGER, LOGGERS = "a pressure sensor with a node", "three pressure sensors with nodes"
ANY_LOGGER = "a pressure sensor"
CURES = {
    ANY_LOGGER: "load its readings with `burstwatch ingest`",
    NETWORK: 'add `network = "FILE.inp"` to the site file and run `burstwatch site`',
    TRACES: "load some with `burstwatch ingest FILE --as transient`",
    **dict.fromkeys((LOGGER, LOGGERS), "give each an element in the site's sensors file"),
}


@dataclass(frozen=True)
class Method:
    name: str
    does: str
    needs: tuple[str, ...]
    code: str = ""  # the class of a detector or a locator
    options: Mapping[str, Any] = field(default_factory=dict)
    onset_error_h: int = FLOW_ONSET_ERROR_H  # how far its onset of a burst may be from another method's

    def make(self, **of_site: Any) -> Any:
        """Its class is given those of the site's values, and of its own, that it has a parameter for."""
        made, known = resolve_name(f"burstwatch.{self.code}"), {"name": self.name, **self.options, **of_site}
        return made(**{name: known[name] for name in inspect.signature(made).parameters if name in known})


PRESSURES, WAVES, PUBLISHED = (NETWORK, LOGGER), (NETWORK, LOGGER, TRACES), {"published": True}
WAVE_LOCATOR = "transient.locators:Transient"
METHODS = (  # each detector is shown what those before it expected
    Method("epr", DETECTS, (FLOW,), "detect.epr.detector:Epr"),
    Method("epr_published", DETECTS, (FLOW,), "detect.epr.detector:Epr", PUBLISHED),
    Method("night_flow", DETECTS, (FLOW,), "detect.night_flow:NightFlow"),
    Method("envelope", DETECTS, (FLOW,), "detect.envelope:Envelope"),
    Method("flat_line", DETECTS, (FLOW,), "detect.flat_line:FlatLine"),
    Method(DEFAULT, DETECTS, (FLOW,), "detect.combined:Combined"),
    Method(RAPID, DETECTS, (FLOW,), "detect.combined:Combined", {"least_share": 0.5}),
    Method(FALLBACK, DETECTS, (FLOW,), "detect.combined:Combined"),
    Method("correlation", DETECTS, (FLOW, NETWORK, LOGGERS), "detect.correlation:Correlation"),
    Method(MLP, DETECTS, (FLOW, NETWORK, LOGGERS), "detect.mlp:MlpDetector"),
    Method(PRESSURE, DETECTS, (ANY_LOGGER,), onset_error_h=6),
    Method(TRACKER, BOTH, PRESSURES, onset_error_h=48),
    Method(DEFAULT, LOCATES, PRESSURES, "locate.combined:CombinedLocator"),
    Method("likelihood", LOCATES, PRESSURES, "locate.likelihood:Likelihood"),
    Method("correlation", LOCATES, (NETWORK, LOGGERS), "locate.correlation:CorrelationLocator"),
    Method("mlp", LOCATES, PRESSURES, "locate.mlp:Mlp"),
    Method("mlp_published", LOCATES, PRESSURES, "locate.mlp:Mlp", PUBLISHED),
    Method(TRANSIENT, BOTH, WAVES, WAVE_LOCATOR, onset_error_h=24),  # A crack may open in several steps.
    Method("transient_arrivals", LOCATES, WAVES, WAVE_LOCATOR, {"way": "arrivals"}),
    *(
        Method(f"transient_{way}{'_hybrid' * hybrid}", LOCATES, WAVES, WAVE_LOCATOR, {"way": way, "hybrid": hybrid})
        for way in ("pressures", "sax", "peaks")
        for hybrid in (False, True)
    ),
)
DETECTING = {method.name: method for method in METHODS if method.does != LOCATES}
LOCATING = {method.name: method for method in METHODS if method.does != DETECTS and method.code}
ADDED_DETECTORS: dict[str, Any] = {}  # a user's own, by name
ADDED_LOCATORS: dict[str, Any] = {}


@dataclass(frozen=True)
class Detectors:
    scoring: Sequence[Any]  # each meets `detect.protocol.Detector`
    raising: Sequence[str]  # the others run in shadow, and only add their names to an alarm
    on_request: Sequence[Any] | None = None  # all that can run, in order. None if a replay has named its own

    def choosing(self, names: Sequence[str] | None) -> "Detectors":
        """As a site file has it for one district."""
        if not names or self.on_request is None:
            return self
        scoring = [one for one in self.on_request if one in self.scoring or one.name in names]
        return Detectors(scoring, _in_order(names), self.on_request)


def detectors(names: Sequence[str] = (), has: Sequence[str] = (), **of_site: Any) -> Detectors:
    """Those named, each of which may raise an alarm; or, with no names, all that can run, under the default."""
    check_detectors(names, has)
    able = [one for one in METHODS if one.does == DETECTS and one.code and {*one.needs} <= {FLOW, *has}]
    made = {one.name: one.make(**of_site) for one in able} | ADDED_DETECTORS
    wanted = names or [name for name in made if name not in ONLY_BY_NAME]
    scoring = [detector for name, detector in made.items() if name in wanted]
    return Detectors(scoring, _in_order(names or [DEFAULT]), None if names else list(made.values()))


def check_detectors(names: Sequence[str], has: Sequence[str]) -> None:
    for name in names:
        if name not in ADDED_DETECTORS:
            _runnable(name, DETECTING, has)


def _in_order(names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: name not in TRAINED_ALREADY)  # they call within the hour


def onset_error_h(name: str) -> int:
    return DETECTING[name].onset_error_h if name in DETECTING else FLOW_ONSET_ERROR_H


def locator(name: str, has: Sequence[str]) -> Any:
    return ADDED_LOCATORS.get(name) or _runnable(name, LOCATING, has).make()


def _runnable(name: str, known: Mapping[str, Method], has: Sequence[str]) -> Method:
    if name not in known:
        raise BurstwatchError(f"There is no method {name!r}: choose from {', '.join(known)}.")
    if lacking := [need for need in known[name].needs if need not in (FLOW, *has)]:
        raise BurstwatchError(
            f"Method {name} needs {' and '.join(lacking)}, which this site lacks: {CURES[lacking[0]]}."
        )
    return known[name]
