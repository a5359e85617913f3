"""The totals, trends and warnings that the page gives in words."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from burstwatch.arrays import Array
from burstwatch.causes import LEAKS
from burstwatch.report.facts import Facts, ReportedAlarm, Row
from burstwatch.report.wording import Local, duration
from burstwatch.words import listing, unfit_in_words

M3_A_DAY_PER_LPS = 86.4
RECENT_DAYS = 30
USUAL_NIGHTS = slice(-35, -7)  # the four weeks before the last
LATELY, MOST_LATELY = timedelta(days=7), 3  # of the alarms that have just ended
STALE = timedelta(days=2)  # readings this old when the report is written no longer tell of today
MOST_NAMED = 3


@dataclass(frozen=True)
class DistrictLine:
    """A district's line in the table."""

    row: Row
    open_alarms: int
    open_lps: float
    last_night_lps: float | None
    usual_night_lps: float | None
    night_change_lps: float | None
    recent_m3: float


def recent_losses(facts: Facts) -> list[Row]:
    return [loss for loss in facts.losses if loss["day"] > facts.today - timedelta(days=RECENT_DAYS)]


def is_left_running(alarm: ReportedAlarm) -> bool:
    """Whether it has ended, though its repair has left some of the flow."""
    return not alarm.is_open and bool(alarm.repair and alarm.repair["outstanding"])


def awaiting_verdict(facts: Facts) -> list[ReportedAlarm]:
    """The costliest of the alarms that have just ended, of which nobody has said what the crew found."""
    unexplained = (a for a in facts.alarms if a.row["status"] == "ended" and not a.row["works_id"])
    unexplained = (alarm for alarm in unexplained if alarm.row["likely_cause"] in LEAKS and not is_left_running(alarm))
    ended = [a for a in unexplained if facts.read_until - a.row["ended_at"] < LATELY]
    return sorted(ended, key=lambda alarm: -alarm.row["lost_m3"])[:MOST_LATELY]


def standings(facts: Facts) -> list[DistrictLine]:
    """Those that lose most now come first, then the unwatched, and then those whose night flow has risen most."""
    running = [alarm.row for alarm in facts.alarms if alarm.is_open and not alarm.row["works_id"]]
    counts = Counter(alarm["district"] for alarm in running)
    open_lps, recent_m3 = _by_district(running, "flow_lps"), _by_district(recent_losses(facts), "best_m3")
    lines = []
    for district in facts.districts:
        name, nights = district.row["district"], district.night_lps
        last = next((float(night) for night in nights[:-3:-1] if np.isfinite(night)), None)  # today's may be to come
        usual = _median(nights[USUAL_NIGHTS])
        lines.append(
            DistrictLine(
                row=district.row,
                open_alarms=counts[name],
                open_lps=open_lps.get(name, 0),
                last_night_lps=last,
                usual_night_lps=usual,
                night_change_lps=None if last is None or usual is None else round(last - usual, 2),
                recent_m3=recent_m3.get(name, 0),
            )
        )
    return sorted(
        lines, key=lambda line: (-line.open_lps, not line.row["unwatched_reason"], -(line.night_change_lps or 0))
    )


def warnings(facts: Facts, local: Local) -> list[str]:
    """Why the lack of an alarm may not mean the lack of a burst."""
    found = list(facts.problems)
    if not facts.simulated and (age := facts.written_at - facts.read_until) > STALE:
        found.append(
            f"The last reading was {duration(age)} old when this was written, so the alarms are as they stood on "
            f"{local.day(facts.read_until)}."
        )
    blind = [d.row for d in facts.districts if d.row["unwatched_reason"]]
    for row in blind[:MOST_NAMED]:
        since = f" since {local.time(row['unwatched_now_since'])}" if row["unwatched_now_since"] else ""
        found.append(f"{row['district']} is unwatched{since}. {row['unwatched_reason']}")
    if rest := [row["district"] for row in blind[MOST_NAMED:]]:
        found.append(f"Also unwatched: {listing(rest, MOST_NAMED)}. The table of districts says why.")
    if not facts.districts and (watch := facts.pressure_watch) and facts.totals and facts.totals["pressures_watched"]:
        found.append(
            f"Only pressures are watched: a burst that lowers them by under {watch['limit_m']:.2g} m is missed."
        )
    found += unfit_in_words(zone for zone in facts.fitness if not zone["fit"])[:1]
    if sick := [f"{s['sensor']} ({s['status']})" for s in facts.assets.sensors if s["status"] != "ok"]:
        found.append(f"Check {listing(sick, MOST_NAMED)}.")
    return found


def _by_district(rows: list[Row], column: str) -> dict[str | None, float]:
    totals: dict[str | None, float] = {}
    for row in rows:
        totals[row["district"]] = totals.get(row["district"], 0) + row[column]
    return totals


def _median(values: Array) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None
