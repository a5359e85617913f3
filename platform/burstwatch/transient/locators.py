"""The locators of pressure waves. Their gauges are high-rate traces, not the routine readings."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Arrays, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.observed.event import Event, Gauge, NoEvidenceError
from burstwatch.observed.places import Location
from burstwatch.progress import log
from burstwatch.series.clock import HOUR_US
from burstwatch.transient.arrivals import by_arrivals
from burstwatch.transient.encodings import ENCODINGS, from_front
from burstwatch.transient.fronts import AFTER_S, LEAST_FRONT_M, Front, bridged, find_fronts, resample
from burstwatch.transient.grid import STEP_S, Grid, wave_speeds_m_s
from burstwatch.transient.hammer import VAPOUR_M
from burstwatch.transient.library import burst_library
from burstwatch.transient.matching import Matcher
from burstwatch.transient.patterns import estimate, fit_patterns
from burstwatch.transient.spots import NEVER_S, NodeScores, on_pipes, positions, search_grid, travel_s
from burstwatch.transient.steady import likest_hour, steady_at

NEAR_US = HOUR_US  # a front is looked for this long either side of the onset, which an alarm gives to the hour
MOST_LOGGERS = 24  # those that the front reached first
LEAST_AFTER_S = 0.3
FAR_FROM_MODEL_M = 25.0
DURATIONS_S = np.array([1, 2, 5, 10, 15, 30, AFTER_S])  # that networks are trained for
EXACT_ONLY = (
    "This neural network was trained on the model's exact waves. With noise or a wrong wave speed it can be far more "
    "wrong than its probabilities say: compare it with --method transient."
)


@dataclass(frozen=True, eq=False)
class Wave:
    """A front, and the model as it stood then."""

    time_us: int
    front: Front
    grid: Grid
    loggers: Indices  # nodes of the grid
    notes: tuple[str, ...]

    def location(self, verdict: NodeScores) -> Location:
        probability, flow_m3s = on_pipes(self.grid, verdict)
        return Location(probability, 1000 * flow_m3s, verdict.doubt, self.notes)


@dataclass(frozen=True)
class Transient:
    """By fitting simulated waves, by arrival times, or by the paper's network on one of its encodings."""

    name: str = "transient"
    way: str | None = None  # None, "arrivals" or one of ENCODINGS
    hybrid: bool = False

    def span_us(self, onset_us: int, until_us: int | None) -> range:
        return range(onset_us - NEAR_US, onset_us + NEAR_US)

    def locate(self, event: Event) -> Location:
        fronts = fronts_in(event.gauges)
        if not fronts:
            raise NoEvidenceError(
                f"No trace near that time has a front of {LEAST_FRONT_M:g} m or more that stands out of its noise, "
                "after a steady start: check --onset against the view `traces`."
            )
        wave = wave_of(event, *min(fronts, key=lambda timed: abs(timed[0] - event.onset_us)))
        if self.way is None:
            return wave.location(Matcher(wave.grid, wave.loggers).match(wave.front))
        if self.way == "arrivals":
            return wave.location(by_arrivals(wave.grid, wave.loggers, wave.front))
        return replace(wave, notes=(*wave.notes, EXACT_ONLY)).location(self._by_patterns(event, wave, self.way))

    def _by_patterns(self, event: Event, wave: Wave, encoding: str) -> NodeScores:
        grid, front, xy = wave.grid, wave.front, positions(wave.grid)
        if np.isnan(xy).any():
            raise BurstwatchError(f"{self.name} needs every node's coordinates: add them, or use --method transient.")
        after_s = STEP_S * front.rise_m.shape[1] - front.foot_s
        duration_s = float(DURATIONS_S[max(np.searchsorted(DURATIONS_S, after_s + 0.5) - 1, 0)])

        def encoded(rise_m: NDArray) -> NDArray:
            return ENCODINGS[encoding](from_front(rise_m, round(duration_s / STEP_S)))

        def fit() -> Arrays:
            nearest_s = travel_s(grid, wave.loggers).min(axis=0)
            library = burst_library(grid, wave.loggers, duration_s + nearest_s[nearest_s < NEVER_S].max())
            if library.waves.warning:
                log.info("%s", library.waves.warning)
            outputs = np.column_stack([event.network.coordinates[library.node], library.flow_m3s])
            training, validation, _ = library.split()
            return fit_patterns(encoded(library.waves.rise_m), outputs, training, validation, self.hybrid)

        state = np.round(np.concatenate([grid.wave_speed_m_s, grid.steady.head_m]), 2)
        conditions = {"loggers": wave.loggers.tolist(), "after_front_s": duration_s}
        model = event.cache.fetch(self.name, conditions | {"state": hashlib.sha256(state.data).hexdigest()}, fit)
        *place, flow_m3s = estimate(model, encoded(np.array([[bridged(row) for row in front.rise_m]])))[0]
        # In a plane, a density of exp(-2 r / error) has a mean r of that error.
        away = np.hypot(*(xy - place).T) / max(float(model["error"]), 1e-9)
        return NodeScores(-2 * away, np.full(len(xy), max(flow_m3s, 0.0)))


def fronts_in(gauges: Sequence[Gauge]) -> list[tuple[int, Front]]:
    """Each front and its time. A logger may have been off between its traces."""
    traces = [gauge.trace for gauge in gauges]
    time_us = np.unique(np.concatenate([np.empty(0, np.int64), *(trace.time_us for trace in traces)]))
    fronts = []
    for run_us in np.split(time_us, np.flatnonzero(np.diff(time_us) > 1e6) + 1) if len(time_us) else []:
        for front in find_fronts(resample(traces, run_us[0], run_us[-1])):
            if STEP_S * front.rise_m.shape[1] > front.foot_s + LEAST_AFTER_S:
                fronts.append((int(run_us[0] + round(1e6 * front.time_s)), front))
    return fronts


def wave_of(event: Event, time_us: int, front: Front) -> Wave:
    network, names = event.network, np.array([gauge.name for gauge in event.gauges])
    nodes = network.nodes(gauge.element for gauge in event.gauges)
    head_m = front.steady_m + network.elevation_m[nodes] * [gauge.kind != "head" for gauge in event.gauges]
    is_alive = np.nan_to_num(front.rise_m).std(axis=1) > 1e-9
    working = np.flatnonzero(np.isfinite(head_m) & is_alive)
    used = np.sort(working[np.argsort(front.arrival_s[working])[:MOST_LOGGERS]])
    if not np.isfinite(front.arrival_s[used]).any():
        raise NoEvidenceError("No logger has both the steady pressure and the front: export a few seconds more.")

    local = datetime.fromtimestamp(time_us / 1e6, ZoneInfo(event.timezone))
    hour = likest_hour(network, nodes[used], head_m[used], local.hour)
    grid = search_grid(steady_at(network, hour), wave_speeds_m_s(network, event.assets, event.settings))
    notes = [
        f"The front is at {local.isoformat(timespec='milliseconds')}; loggers used: {len(used)}, "
        f"with the model at hour {hour} of its run.",
        grid.adjustment,
    ]
    lowest_m = head_m - network.elevation_m[nodes] + np.nan_to_num(front.rise_m).min(axis=1)
    is_far = np.abs(head_m - grid.steady.head_m[nodes]) > FAR_FROM_MODEL_M
    for flagged, note in (
        (~np.isin(np.arange(len(nodes)), working), "Left out, with no readings then or a flat line: {}."),
        (is_far, "The steady head is far from the model's at {}: check the unit, and whether it is pressure or head."),
        (~is_far & (lowest_m < VAPOUR_M), "Pressure falls below vapour at {}, and cavities are not modelled."),
    ):
        if flagged.any():
            notes.append(note.format(", ".join(names[flagged])))
    return Wave(time_us, front.at(used), grid, grid.node_of[nodes[used]], tuple(notes))
