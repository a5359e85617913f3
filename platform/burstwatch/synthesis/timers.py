"""A model's timed controls, made to repeat. As written they would stop after its first day or week."""

import re
from dataclasses import replace

from burstwatch.hydraulics.network import Network
from burstwatch.series.clock import DAY_S, HOUR_S

TIMER = re.compile(r"^(LINK\s.*\sAT\s+TIME)\s+([\d.]+(?::\d+){0,2})(?:\s+HOURS?)?[ \t]*$", re.IGNORECASE | re.MULTILINE)


def with_repeating_timers(network: Network, start_s: int, length_s: int) -> Network:
    """For a run that begins at the model's time `start_s`. They repeat after the whole days that they span."""
    last_s = max((_seconds(timer[2]) for timer in TIMER.finditer(network.text)), default=0)
    if not last_s:
        return network
    cycle_s = -(-last_s // DAY_S) * DAY_S

    def repeated(timer: re.Match[str]) -> str:
        times_s = range((_seconds(timer[2]) - start_s) % cycle_s, length_s + cycle_s, cycle_s)
        return "\n".join(f"{timer[1]} {(time_s + 0.5) / HOUR_S:.6f}" for time_s in times_s)  # EPANET rounds down

    return replace(network, text=TIMER.sub(repeated, network.text))


def _seconds(time: str) -> int:
    return round(sum(float(part) * HOUR_S / 60**place for place, part in enumerate(time.split(":"))))
