"""The calibrated model as an EPANET file. It has no leaks: it is the network as it would be with them repaired."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from burstwatch.hydraulics.sections import InpRow, read_sections
from burstwatch.observed.layout import SensorLayout
from burstwatch.track.findings import INLET_M, mean_inputs
from burstwatch.track.state import Track

# A pipe's loss goes as this power of the field that is changed. Darcy-Weisbach's roughness cannot reach every
# resistance, so there it is the bore, whose power is only nearly this.
CHANGED = {"H-W": (5, -1.852), "C-M": (5, 2.0), "D-W": (4, -5.1)}
MINOR_LOSS = 6


def calibrated_inp(layout: SensorLayout, track: Track) -> str:
    network, calibration, inputs = layout.network, track.known.calibration, mean_inputs(track)
    sections, units = read_sections(network.text), network.units
    resistance = dict(zip(network.link_names, np.exp(calibration.resistance), strict=True))
    factor = np.maximum(1 + calibration.demand, 0) * (inputs[: len(layout.zones)] @ layout.zones)
    factor[layout.of_kind("user")[1]] = 1.0
    demand = dict(zip(network.node_names, factor, strict=True))
    shut = {network.link_names[link] for link in calibration.shut}
    shift_m = {(layout.inputs[n].kind, layout.element_name(layout.inputs[n])): inputs[n] for n in layout.inlets}

    def pipe(row: InpRow) -> InpRow:
        (field, power), times = CHANGED[network.headloss], resistance[row.name]
        row = _changed(row, field, lambda value: value * times ** (1 / power))
        row = _changed(row, MINOR_LOSS, lambda value: value * times ** (1 + 4 / power * (field == 4)))
        if row.name not in shut:
            return row
        minor_loss = network.minor_loss[network.link_names.index(row.name)]
        return replace(row, fields=(*row.fields[:MINOR_LOSS], f"{minor_loss:g}", "Closed"))

    def valve(row: InpRow) -> InpRow:
        if (loss_m := shift_m.get(("throttle", row.name), 0)) > INLET_M:
            return replace(row, fields=(*row.fields[:4], "PBV", f"{loss_m / units.pressure_m:.8g}", *row.fields[6:]))
        times = resistance[row.name] if row.fields[4].upper() == "TCV" else 1.0
        row = _changed(row, 5, lambda value: value * times + shift_m.get(("valve", row.name), 0) / units.pressure_m)
        return _changed(row, MINOR_LOSS, lambda value: value * resistance[row.name])

    def user(field: int) -> Callable[[InpRow], InpRow]:
        return lambda row: _changed(row, field, lambda value: value * demand.get(row.name, 1.0) if value > 0 else value)

    def reservoir(row: InpRow) -> InpRow:
        return _changed(row, 1, lambda value: value + shift_m["reservoir", row.name] / units.length_m)

    changes = {"PIPES": pipe, "VALVES": valve, "JUNCTIONS": user(2), "DEMANDS": user(1), "RESERVOIRS": reservoir}
    for section, change in changes.items():
        sections.rows[section] = [change(row) for row in sections.of(section)]
    sections.rows["STATUS"] = [row for row in sections.of("STATUS") if row.name not in shut]
    sections.rows["STATUS"] += [
        InpRow(0, (row.fields[0], "Closed")) for row in sections.of("VALVES") if row.name in shut
    ]
    return sections.text()


def _changed(row: InpRow, field: int, change: Callable[[float], float]) -> InpRow:
    """A field that is missing, or holds a word, stays as it is."""
    try:
        value = float(row.fields[field])
    except (IndexError, ValueError):
        return row
    return replace(row, fields=(*row.fields[:field], f"{change(value):.8g}", *row.fields[field + 1 :]))
