"""The totals, trends and warnings that the page gives in words."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from burstwatch.arrays import Array
from burstwatch.report.facts import District, Facts, Row
from burstwatch.report.wording import Local, counted, duration

M3_A_DAY_PER_LPS = 86.4
RECENT_DAYS = 30
WEEK_NIGHTS, EARLIER_NIGHTS = 7, 28  # a night flow's change is from the earlier nights to the week after them
BEHIND = timedelta(days=1)  # a district that is scored this far short of the site's readings is named
STALE = timedelta(days=2)  # readings this old when the report is written no longer tell of today
MOST_NAMED = 3


@dataclass(frozen=True)
class Standing:
    """A district's line in the table."""

    row: Row
    open_alarms: int
    open_lps: float
    is_watched: bool
    night_lps: float | None
    night_change_lps: float | None
    recent_m3: float


def recent_losses(facts: Facts) -> list[Row]:
    return [loss for loss in facts.losses if loss["day"] > facts.today - timedelta(days=RECENT_DAYS)]


def standings(facts: Facts) -> list[Standing]:
    """Those that lose most now come first, and then those whose night flow has risen most."""
    running = [alarm.row for alarm in facts.alarms if alarm.is_open]
    counts = Counter(alarm["district"] for alarm in running)
    open_lps, recent_m3 = _by_district(running, "flow_lps"), _by_district(recent_losses(facts), "best_m3")
    lines = []
    for district in facts.districts:
        name, nights = district.row["district"], district.night_lps
        now, before = _median(nights[-WEEK_NIGHTS:]), _median(nights[-WEEK_NIGHTS - EARLIER_NIGHTS : -WEEK_NIGHTS])
        change = None if now is None or before is None else round(now - before, 2)
        watched = _is_watched(district, facts)
        lines.append(
            Standing(district.row, counts[name], open_lps.get(name, 0), watched, now, change, recent_m3.get(name, 0))
        )
    return sorted(lines, key=lambda line: (-line.open_lps, -(line.night_change_lps or 0)))


def warnings(facts: Facts, local: Local) -> list[str]:
    """Why the lack of an alarm may not mean the lack of a burst."""
    found = []
    if not facts.simulated and (age := facts.written_at - facts.read_until) > STALE:
        found.append(
            f"The last reading was {duration(age)} old when this was written, so this is how things stood on "
            f"{local.day(facts.read_until)}."
        )
    if unwatched := [d.row["district"] for d in facts.districts if not _is_watched(d, facts)]:
        found.append(
            f"A new burst would not show in {_named(unwatched, 'district')}: the latest day is not scored. "
            "That takes two weeks of history, readings from every meter, and a run of “burstwatch score”."
        )
    if sick := [f"{s['sensor']} ({s['status']})" for s in facts.assets.sensors if s["status"] != "ok"]:
        found.append(f"Check {_named(sick, 'sensor')}.")
    return found


def _is_watched(district: District, facts: Facts) -> bool:
    scored_until = district.row["scored_until"]
    return scored_until is not None and facts.read_until - scored_until < BEHIND


def _by_district(rows: list[Row], column: str) -> dict[str | None, float]:
    totals: dict[str | None, float] = {}
    for row in rows:
        totals[row["district"]] = totals.get(row["district"], 0) + row[column]
    return totals


def _median(values: Array) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _named(names: list[str], noun: str) -> str:
    more = f" and {counted(len(names) - MOST_NAMED, f'more {noun}')}" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
