"""The numbers behind the page's charts. Times are on the site's clock, since the charts know no zones."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from burstwatch.arrays import Array
from burstwatch.report.facts import DistrictSeries, Facts, ReportedAlarm, Row
from burstwatch.report.wording import Local, figure, percent
from burstwatch.series.clock import DAY_H, Clock, to_hour

DIGITS = 4  # of a district's usual flow
MOST_STACKED = 5  # districts in the charts of lost water; the rest are one
NO_DISTRICT, OTHERS = "No district", "All others"


def chart_numbers(facts: Facts, local: Local) -> dict[str, Any]:
    end = to_hour(facts.read_until) + 1
    clock = Clock.between(end - max([1, *(len(d.flow_lps) for d in facts.districts)]), end, facts.timezone)
    lost_lps = _lost_lps(facts.alarms, clock)
    return {
        "hours": (clock.day * DAY_H + clock.hour_of_day).tolist(),
        "today": facts.today.isoformat(),
        "districts": [_district(d, lost_lps[d.row["district"]]) for d in facts.districts],
        "alarms": [_alarm(alarm, local) for alarm in facts.alarms],
        "log": [_entry(entry, local) for entry in facts.log],
        "losses": _losses(facts.losses, local) if facts.losses else None,
    }


def wall_ms(instant: datetime, local: Local) -> int:
    """The time that the site's clock shows, as JavaScript counts."""
    return pd.Timestamp(instant.astimezone(local.zone).replace(tzinfo=None)).value // 1_000_000


def _lost_lps(alarms: Sequence[ReportedAlarm], clock: Clock) -> dict[str | None, Array]:
    """For each district, the flow of its alarms in each hour."""
    lost_lps: dict[str | None, Array] = defaultdict(lambda: np.zeros(len(clock)))
    hours = np.arange(clock.start, clock.end)
    for alarm in alarms:
        row = alarm.row
        stop = to_hour(row["stopped_at"]) if row["stopped_at"] else clock.end
        running = np.flatnonzero((hours >= to_hour(row["onset_at"])) & (hours < stop))
        days = clock.day[running].astype("datetime64[D]").tolist()
        lost_lps[row["district"]][running] += [alarm.daily_lps.get(day, 0) for day in days]
    return lost_lps


def _district(district: DistrictSeries, lost_lps: Array) -> dict[str, Any]:
    known = district.flow_lps[np.isfinite(district.flow_lps)]
    usual_lps = max(float(np.median(np.abs(known))) if len(known) else 0, 1)
    decimals = max(DIGITS - 1 - int(np.log10(usual_lps)), 0)
    series = {
        "flow": district.flow_lps,
        "expected": district.expected_lps,
        "margin": district.band_top_lps - district.expected_lps,
        "lost": np.where(lost_lps > 0, lost_lps, np.nan)[len(lost_lps) - len(district.flow_lps) :],
        "nights": district.night_lps[np.isfinite(district.night_lps).argmax() :],
    }
    return {"name": district.row["district"]} | {key: _listed(values, decimals) for key, values in series.items()}


def _listed(values: Array, decimals: int) -> list[float | None]:
    return np.where(np.isfinite(values), values.round(decimals), np.array(None)).tolist()


def _alarm(alarm: ReportedAlarm, local: Local) -> dict[str, Any]:
    row = alarm.row
    stopped_at = row["stopped_at"] or row["ended_at"]
    return {key: row[key] for key in ("id", "district", "status", "reason")} | {
        "open": alarm.is_open,
        "flow": figure(row["flow_lps"]),
        "onset": wall_ms(row["onset_at"], local),
        "raised": wall_ms(row["raised_at"], local),
        "stopped": wall_ms(stopped_at, local) if stopped_at else None,
        "doubt": alarm.doubt,
        "pipes": [
            {"name": pipe["pipe"], "probability": pipe["probability"], "percent": percent(pipe["probability"])}
            for pipe in alarm.candidates
        ],
    }


def _entry(entry: Row, local: Local) -> dict[str, Any]:
    words = [local.time(entry["time"]), entry["text"], entry["place"], entry["pipe"] and f"Pipe {entry['pipe']}"]
    return {key: entry[key] for key in ("log", "district", "x", "y")} | {
        "time": wall_ms(entry["time"], local),
        "lines": [line for line in words if line],
    }


def _losses(rows: Sequence[Row], local: Local) -> dict[str, Any]:
    losses = pd.DataFrame(rows).astype({"day": str})
    district = losses["district"].fillna(NO_DISTRICT)
    ranked = losses["best_m3"].groupby(district).sum().sort_values(ascending=False).index
    stacked = list(ranked if len(ranked) <= MOST_STACKED + 1 else ranked[:MOST_STACKED])
    losses["stack"] = district.where(district.isin(stacked), OTHERS)
    names = stacked + [OTHERS] * (len(stacked) < len(ranked))

    def by(period: pd.Series) -> dict[str, Any]:
        totals = losses.groupby(period)[["min_m3", "best_m3", "max_m3"]].sum()
        stacks = losses.pivot_table("best_m3", period, "stack", "sum")
        return totals.round(1).to_dict("list") | {
            "periods": totals.index.tolist(),
            "cost": [local.cost(volume_m3) for volume_m3 in totals["best_m3"]],
            "stacks": [{"name": name, "m3": _listed(stacks[name].to_numpy(), 1)} for name in names],
        }

    return {"daily": by(losses["day"]), "monthly": by(losses["day"].str[:7] + "-01")}
