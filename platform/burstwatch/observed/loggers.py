"""Checking pressure loggers before they are believed: against each other, and against what the model allows."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from burstwatch.hydraulics.network import Network
from burstwatch.observed.clocks import offsets_us
from burstwatch.observed.event import Gauge
from burstwatch.observed.faults import CLOCK, LEVEL, MISPLACED, UNIT, LoggerFault
from burstwatch.observed.sensors import HEAD_KINDS
from burstwatch.series.clock import MINUTE_US
from burstwatch.series.pressures import DRY_M
from burstwatch.series.trace import Trace


def check(gauges: Sequence[Gauge], network: Network | None, until_us: int) -> list[LoggerFault]:
    """The gauges hold sound readings. Clocks are judged on all, and the rest on the week before `until_us`."""
    loggers = [gauge for gauge in gauges if gauge.kind in HEAD_KINDS]
    faults = []
    for name, ahead_us in offsets_us({logger.name: logger.trace for logger in loggers}).items():
        way = f"{abs(ahead_us) // MINUTE_US} min {'ahead of' if ahead_us > 0 else 'behind'}"
        faults.append(
            LoggerFault(name, CLOCK, ahead_us / MINUTE_US, f"Its clock is {way} the others', and is corrected.")
        )
    if network and (placed := [logger for logger in loggers if logger.element]):
        from burstwatch.observed.heads import Heads  # late, so that a site with no model does not load the solver

        faults += Heads(network, placed, until_us).faults()
    return faults


def but_for_leaks(
    faults: Sequence[LoggerFault], earlier: Sequence[LoggerFault], checked_before: Collection[str]
) -> list[LoggerFault]:
    """A head that has fallen since an earlier check may show a leak, so that check's verdict stands."""
    fallen = {one.sensor for one in faults if one.kind in (LEVEL, MISPLACED) and one.value < 0} & {*checked_before}
    kept = [one for one in earlier if one.sensor in fallen and one.kind != CLOCK]
    return kept + [one for one in faults if one.sensor not in fallen or one.kind == CLOCK]


def corrected(trace: Trace, faults: Sequence[LoggerFault]) -> Trace:
    """One logger's readings; none if its fault cannot be corrected."""
    for fault in faults:
        if fault.kind == CLOCK:
            trace = replace(trace, time_us=trace.time_us - round(fault.value * MINUTE_US))
        elif fault.kind == UNIT:
            trace = replace(trace, value=trace.value * fault.value)
        elif fault.kind == LEVEL:
            trace = replace(trace, value=np.where(trace.value > DRY_M, trace.value - fault.value, trace.value))
        else:
            trace = trace[:0]
    return trace


def checked(gauges: Sequence[Gauge], faults: Sequence[LoggerFault]) -> list[Gauge]:
    return [replace(g, trace=corrected(g.trace, [one for one in faults if one.sensor == g.name])) for g in gauges]
