"""What calibration has learned, in words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.observed.layout import SensorLayout
from burstwatch.series.clock import to_time
from burstwatch.track.model import FAULT_UNIT
from burstwatch.track.state import POOR_FIT_M, Track

# Less than this is not worth a row.
OFFSET = 0.1  # of `Calibration.unit`
RESISTANCE = np.log(1.5)
INLET_M = 0.2
FAULT_ODDS = 25.0  # a logarithm


@dataclass(frozen=True)
class Remark:
    kind: str
    element: str
    value: float | None
    unit: str
    text: str


def remarks(layout: SensorLayout, track: Track, maybe_shut: Mapping[int, float] | None = None) -> list[Remark]:
    """`maybe_shut` has the probabilities of links that other calibrations have shut."""
    of_pipes = _of_pipes(layout, track, maybe_shut or {})
    return [*_of_fit(track), *of_pipes, *_of_gauges(layout, track), *_of_inputs(layout, track)]


def mean_inputs(track: Track) -> Array:
    return np.average(track.folded.inputs, axis=0, weights=track.folded.hours)


def _of_fit(track: Track) -> Iterator[Remark]:
    if track.misfit_m:
        text = f"The calibrated model misses the hourly pressures by {track.misfit_m:.2g} m at the median."
        poor = " That is too much to find leaks by: check its valves, and the loggers' nodes and heights."
        yield Remark("misfit", "model", track.misfit_m, "m", text + poor * (track.misfit_m > POOR_FIT_M))


def _of_pipes(layout: SensorLayout, track: Track, maybe_shut: Mapping[int, float]) -> Iterator[Remark]:
    calibration, names = track.known.calibration, layout.network.link_names
    for link in calibration.shut:
        yield Remark("shut", names[link], None, "", "Seems shut, or another on the same stretch of main is.")
    for link, share in maybe_shut.items():
        if layout.loops[link] not in layout.loops[calibration.shut]:
            text = f"May be shut, or another on the same stretch of main may, with a probability of {share:.0%}."
            yield Remark("shut", names[link], None, "", text)
    if (valving := track.valving) and not valving.undone:
        text = f"A valve here or near by seems to have been worked at {to_time(valving.onset):%Y-%m-%d %H:%M} UTC."
        yield Remark("valving", valving.element, None, "", text)
    for link in np.setdiff1d(np.flatnonzero(np.abs(calibration.resistance) > RESISTANCE), calibration.shut):
        factor = float(np.exp(calibration.resistance[link]))
        yield Remark("resistance", names[link], factor, "times", f"Seems to lose {factor:.2g} times the model's head.")


def _of_gauges(layout: SensorLayout, track: Track) -> Iterator[Remark]:
    known, is_read = track.known, track.folded.count.any(axis=0)
    always, drift = known.calibration.offset.copy(), np.zeros(len(layout.measures))
    for leak in known.leaks:
        if leak.place >= len(layout.pipes) and not leak.course.stopped and leak.evidence > FAULT_ODDS:
            gauge = leak.place - len(layout.pipes)
            errors = always if leak.course.sudden and leak.course.onset <= track.folded.start[0] else drift
            errors[gauge] += FAULT_UNIT * known.calibration.unit[gauge] * leak.flow_at(track.reviewed)
    for number in np.flatnonzero(is_read).tolist():
        measure, scale = layout.measures[number], known.calibration.unit[number]
        unit, noise = "m" if measure.kind == "head" else "L/s", float(known.uncertainty.noise[number] * scale)
        yield Remark("noise", measure.gauge, noise, unit, f"Its hourly means scatter by {noise:.2g} {unit}.")
        if abs(offset := float(always[number])) > OFFSET * scale and measure.has_datum:
            text = f"Seems to read {_high(offset, unit)} always" + ", or its height is wrong" * (unit == "m")
            yield Remark("offset", measure.gauge, offset, unit, f"{text}.")
        if fault := float(drift[number]):
            yield Remark("fault", measure.gauge, fault, unit, f"Has come to read {_high(fault, unit)}: check it.")


def _of_inputs(layout: SensorLayout, track: Track) -> Iterator[Remark]:
    network = layout.network
    for given, value in zip(layout.inputs, mean_inputs(track).tolist(), strict=True):
        if given.kind == "zone":
            node = network.node_names[layout.busiest_node(given.element)]
            text = f"The zone about this node draws {value:.2f} times the model's demand, besides its tracked leaks."
            yield Remark("demand", node, value, "times", text)
        elif given.kind == "throttle" and value > INLET_M:
            text = f"Seems to take {value:.3g} m more than the model has it: it may be a control valve."
            yield Remark("valve", layout.element_name(given), -value, "m", text)
        elif given.kind in ("reservoir", "valve") and abs(value) > INLET_M:
            text = f"Seems to hold {value:+.2f} m against the model's head."
            yield Remark(given.kind, layout.element_name(given), value, "m", text)


def _high(error: float, unit: str) -> str:
    return f"{abs(error):.2g} {unit} too {'high' if error > 0 else 'low'}"
