"""All that a report is made from. A row is one of the view that is named beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from burstwatch.arrays import Array
from burstwatch.site.file import Settings

Row = Mapping[str, Any]


@dataclass(frozen=True)
class ReportedAlarm:
    row: Row  # alarms, with the open ones' `rank` by advice and flow, `hours_gained` and `works_text`
    candidates: Sequence[Row]  # alarm_locations: its latest answer by any method, best first
    doubt: str | None  # why the sensors cannot tell the place, if so
    dispatch: Row | None  # dispatches: the latest
    daily_lps: Mapping[date, float]  # alarm_losses: its mean flow while it ran on each day
    repair: Row | None = None  # repair_checks: the latest

    @property
    def is_open(self) -> bool:
        return self.row["ended_at"] is None


@dataclass(frozen=True)
class Assets:
    """The current network and the sensors. A site without a network has no links or nodes."""

    links: Sequence[Row]  # link_versions
    nodes: Sequence[Row]  # nodes
    sensors: Sequence[Row]  # sensor_health


@dataclass(frozen=True)
class DistrictSeries:
    """Its series run to the end of the report, and are NaN where nothing is known."""

    row: Row  # districts, with `ili` and `ili_caveat` of leakage_index
    flow_lps: Array  # hourly
    expected_lps: Array
    band_top_lps: Array
    night_lps: Array  # daily


@dataclass(frozen=True)
class Facts:
    site: str
    timezone: str
    simulated: bool
    settings: Settings
    written_at: datetime
    read_until: datetime  # the site's latest reading, which is the report's "now"
    today: date  # the local day of that reading
    since: datetime  # from when flows and past alarms are shown
    alarms: Sequence[ReportedAlarm]  # the open ones by rank, then the others, latest first
    districts: Sequence[DistrictSeries]
    losses: Sequence[Row]  # lost_volume_daily
    log: Sequence[Row]  # log_entries
    assets: Assets
    problems: Sequence[str] = ()  # sentences on refused files and a killed replay
    fitness: Sequence[Row] = ()  # model_fitness, the unfit zones first
    pressure_watch: Row | None = None
    totals: Row | None = None  # site_totals
