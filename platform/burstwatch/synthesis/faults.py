"""What real sensors make of the truth: noise, a wrong height, drift, sticking, spikes and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from burstwatch.arrays import Array
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import FaultKind, Scenario
from burstwatch.synthesis.town import Town, require_named

FAULT_HOURS = {"drift": (168, 1440), "stuck": (6, 96), "spikes": (1, 24), "gap": (2, 120)}
USUAL_SIZE = {"drift": 0.05, "spikes": 1.0}  # of the sensor's mean reading
SPIKE_CHANCE = 0.15  # for each reading of such a spell
DECIMALS = 3


@dataclass(frozen=True)
class Fault:
    sensor: str
    kind: str
    start: int
    end: int
    size: float | None = None  # how far a drift gets, or how high a spike is


def plan_faults(scenario: Scenario, town: Town, period: Period) -> list[Fault]:
    faults = []
    for number, fault in enumerate(scenario.faults, start=1):
        require_named(fault.sensor, town.sensors, "sensor", f"Fault {number}")
        start = period.step_at(fault.start, f"Fault {number}")
        faults.append(Fault(fault.sensor, fault.kind, start, start + period.steps(fault.hours), fault.size))
    for sensor in town.sensors:
        rng = scenario.stream(f"faults of {sensor}")
        for kind in rng.choice(get_args(FaultKind), rng.poisson(scenario.sensors.faults_per_year * period.years)):
            start, hours = int(rng.integers(len(period))), rng.uniform(*FAULT_HOURS[kind])
            faults.append(Fault(sensor, str(kind), start, start + period.steps(hours)))
    return sorted(faults, key=lambda fault: fault.start)


def as_measured(exact: pd.DataFrame, faults: Sequence[Fault], scenario: Scenario, town: Town) -> pd.DataFrame:
    """The readings, NaN where there is none."""
    sensing, measured = scenario.sensors, {}
    for name, sensor in town.sensors.items():
        rng, values = scenario.stream(f"noise of {name}"), exact[name].to_numpy()
        height_m = rng.uniform(-1, 1) * (scenario.model_error.logger_height_m if scenario.model_error else 0.0)
        noise = rng.standard_normal(len(values))
        if sensor.kind == "flow":
            values = values * (1 + sensing.flow_noise * noise)
        elif sensor.kind == "level":
            values = values + sensing.level_noise_m * noise
        else:
            values = values + height_m + sensing.pressure_noise_m * noise
        own = sorted((fault for fault in faults if fault.sensor == name), key=lambda fault: fault.kind == "gap")
        for fault in own:
            part = slice(fault.start, fault.end)
            values[part] = _spoilt(values[part], fault, float(exact[name].abs().mean()), rng)
        measured[name] = values.round(DECIMALS) + 0.0  # no -0
    return pd.DataFrame(measured, exact.index)


def _spoilt(values: Array, fault: Fault, mean: float, rng: np.random.Generator) -> Array:
    if fault.kind in ("gap", "stuck"):
        return np.full(len(values), np.nan if fault.kind == "gap" else values[0])
    size = rng.choice([-1, 1]) * USUAL_SIZE[fault.kind] * mean if fault.size is None else fault.size
    if fault.kind == "drift":
        return values + size * np.arange(1, len(values) + 1) / (fault.end - fault.start)
    struck = rng.random(len(values)) < SPIKE_CHANCE
    struck[0] = True
    return values + size * struck
