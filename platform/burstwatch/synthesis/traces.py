"""What high-rate loggers would record as each sudden burst opens."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from burstwatch.csvfile import write_csv
from burstwatch.errors import BurstwatchError
from burstwatch.exports.readings import SensorSeries
from burstwatch.exports.transients import KINDS
from burstwatch.hydraulics.leaks import cracks
from burstwatch.progress import log
from burstwatch.series.clock import DAY_H, HOUR_S
from burstwatch.synthesis.bursts import DISCHARGE_COEFFICIENT
from burstwatch.synthesis.generate import Simulation
from burstwatch.synthesis.scenario import Scenario
from burstwatch.transient.grid import STEP_S, build_grid, wave_speeds_m_s
from burstwatch.transient.hammer import Burst, hammer
from burstwatch.transient.steady import steady_at

LEAD_S = 3.0  # of steady pressure before the burst


def burst_traces(scenario: Scenario, simulation: Simulation) -> Iterator[tuple[int, list[SensorSeries]]]:
    """Each sudden burst's number and its loggers' traces, on the true network at that hour of the model's day."""
    if not (form := scenario.traces):
        return
    town, network, rng = simulation.town, simulation.true_network, scenario.stream("traces")
    loggers = {name: sensor for name, sensor in town.sensors.items() if sensor.kind in KINDS}
    if not loggers:
        raise BurstwatchError("The scenario asks for traces and has no pressure logger: add one, or remove [traces].")
    nodes = network.nodes(str(sensor.element) for sensor in loggers.values())
    speed_m_s = wave_speeds_m_s(network, town.assets, town.settings) * (1 + form.wave_speed_error)
    late_s = rng.uniform(-form.clock_error_s, form.clock_error_s, len(loggers))
    time_s = np.arange(round((LEAD_S + form.seconds) * form.rate_hz)) / form.rate_hz
    for burst in simulation.bursts[simulation.bursts["grow_days"] == 0].itertuples():
        steady = steady_at(network, (burst.started_at.hour - network.start_clock_s // HOUR_S) % DAY_H)
        # Never the locator's own step, which would flatter it.
        grid = build_grid(steady, speed_m_s, min(0.4 * STEP_S, 1 / form.rate_hz))
        crack = cracks(
            grid.node_of[network.nodes([burst.node])],
            burst.area_mm2 / 1e6,
            burst.slope_mm2_per_m / 1e6,
            DISCHARGE_COEFFICIENT,
        )
        opening = Burst(crack.node[0], crack.coefficient[0], LEAD_S, form.opening_s, crack.widening[0])
        waves = hammer(grid, [opening], grid.node_of[nodes], LEAD_S + form.seconds)
        log.info("Trace of burst %d: %s", burst.burst, " ".join(filter(None, (grid.adjustment, waves.warning))))
        start = (burst.started_at - timedelta(seconds=LEAD_S)).tz_convert(None).to_datetime64().astype("M8[us]")
        times, series = start + np.rint(1e6 * time_s).astype("m8[us]"), []
        for (name, sensor), node, rise_m, late in zip(loggers.items(), nodes, waves.rise_m[0], late_s, strict=True):
            steady_m = (steady.head_m if sensor.kind == "head" else steady.pressure_m)[node]
            noise_m = rng.normal(0, scenario.sensors.pressure_noise_m, len(time_s))
            values = steady_m + np.interp(time_s - late, waves.time_s, rise_m) + noise_m
            series.append(SensorSeries(name, sensor.kind, "m", times, values.round(3)))
        yield burst.burst, series


def write_traces(scenario: Scenario, simulation: Simulation, folder: Path) -> None:
    """One file for each burst, in `traces`, as `ingest --as transient` reads it."""
    for burst, series in burst_traces(scenario, simulation):
        (folder / "traces").mkdir(exist_ok=True)
        stamps = np.datetime_as_string(series[0].times, timezone="UTC").tolist()
        rows = zip(stamps, *(logger.values.tolist() for logger in series), strict=True)
        with (folder / "traces" / f"burst_{burst}.csv").open("w", encoding="utf-8", newline="") as file:
            write_csv([["time", *(f"{logger.name} (m)" for logger in series)], *rows], file)
