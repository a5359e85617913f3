"""Location by correlating the pressures' change with a library of signatures (Shao et al. 2019, Sensors 19, 3070)."""

import numpy as np

from burstwatch.arrays import Array, Arrays
from burstwatch.locate.change import change_at
from burstwatch.locate.library import Day, burst_sizes_lps
from burstwatch.locate.pipes import along_pipes, posterior
from burstwatch.locate.scans import FEWEST_SENSORS, patterns
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import Event, NoEvidenceError
from burstwatch.observed.mains import every_junction
from burstwatch.observed.places import Location
from burstwatch.progress import progress
from burstwatch.series.clock import DAY_H

MOST_SPOTS = 800
SIZES = (1, 3, 5)  # of `burst_sizes_lps`: a pattern changes slowly with size
CANDIDATE = 2.0  # a scan's candidates leave at most this many times as much unexplained as its best
NEVER_CANDIDATE = 0.1  # the odds of a node that no scan names, against one common to them all
SHARPNESS = 2.0  # a node's likelihood is the unexplained share to the minus this
LEAST_UNEXPLAINED = 0.01  # a wrong model leaves this much


class CorrelationLocator:
    name = "correlation"
    span_us = staticmethod(span_us)

    def locate(self, event: Event) -> Location:
        network, change = event.network, change_at(event)
        if len(change.sensors.nodes) < FEWEST_SENSORS:
            raise NoEvidenceError(f"Correlation needs {FEWEST_SENSORS} working pressure sensors: use another method.")
        day, residuals = Day.near(event, change.sensors.nodes, change.demand_level), change.by_step[:, change.heads]
        residuals = np.where(np.isnan(residuals), change.mean[change.heads], residuals)

        # Scan k sets the first k steps against the signatures of the same hours.
        hours, libraries = change.hour_of_day[:DAY_H].tolist(), {}
        with progress("Simulating bursts", len(set(hours))) as advance:
            for hour in sorted(set(hours)):
                libraries[hour] = _library(event, day, hour)
                advance(1)
        signature = np.cumsum([libraries[hour][0] for hour in hours], axis=0)
        seen = np.cumsum(residuals[:DAY_H], axis=0)
        correlation = np.einsum("kzns,ks->kzn", patterns(signature), patterns(seen))
        unexplained = 1 + LEAST_UNEXPLAINED - np.clip(correlation, 0, 1) ** 2

        # Size follows from scale, which correlation ignores: each node takes the library's size nearest in scale.
        scale = np.std(seen[-1]) * np.maximum(correlation[-1], 0) / np.maximum(np.std(signature[-1], axis=-1), 1e-9)
        size, node = np.abs(np.log(scale + 1e-9)).argmin(axis=0), np.arange(scale.shape[1])
        flow_lps = (scale * np.mean([libraries[hour][1] for hour in hours], axis=0))[size, node]
        unexplained = unexplained[:, size, node]
        common = np.mean(unexplained <= CANDIDATE * unexplained.min(axis=1, keepdims=True), axis=0)

        spots = every_junction(network, MOST_SPOTS)
        likelihood = unexplained[-1] ** -SHARPNESS * NEVER_CANDIDATE ** (1 - common)
        flow_lps = np.minimum(flow_lps, burst_sizes_lps(network)[-1])
        probability = posterior(event, along_pipes(network, spots, likelihood))
        return Location(probability, along_pipes(network, spots, flow_lps), change.doubt, change.notes)


def signatures(day: Day, hour: int) -> tuple[Array, Array]:
    """The change (size, spot, sensor) and the flow (size, spot) of a burst at this hour."""
    nodes, sizes_lps = every_junction(day.network, MOST_SPOTS).nodes, burst_sizes_lps(day.network)[list(SIZES)]
    change_m, flow_lps = day.bursts(np.array([hour]), nodes, sizes_lps)
    return change_m[:, :, 0], flow_lps[..., 0]


def _library(event: Event, day: Day, hour: int) -> tuple[Array, Array]:
    def simulate() -> Arrays:
        change_m, flow_lps = signatures(day, hour)
        peak_m = np.maximum(np.abs(change_m).max(axis=-1, keepdims=True), 1e-12)
        shape = (change_m / peak_m).astype(np.float16)
        return {"shape": shape, "peak_m": peak_m.astype(np.float32), "flow_lps": flow_lps.astype(np.float32)}

    library = event.cache.fetch("correlation_library", day.conditions | {"hour": hour}, simulate)
    return library["shape"] * library["peak_m"], library["flow_lps"]
