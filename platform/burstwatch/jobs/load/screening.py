"""Keeping the rows with stray timestamps out of a load."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Indices, Mask
from burstwatch.exports.notes import Notes
from burstwatch.series.clock import HOUR_US, SECOND_US, to_us
from burstwatch.series.strays import (
    EARLIEST_US,
    EVENT_PERIOD_US,
    RawReadings,
    Stored,
    Stray,
    Verdicts,
    in_words,
    judge,
    resuming,
)
from burstwatch.store import strays
from burstwatch.store.sites import Sensor, Site
from burstwatch.words import counted

CURE = "If those times are right, load the file with `burstwatch ingest --trust-times`"


@dataclass
class Screening:
    """Of one file."""

    db: Connection
    site: Site
    trusts_times: bool
    count: int = 0  # of the rows that were set aside
    notes: Notes = field(default_factory=Notes)
    _set_aside: list[tuple[str, RawReadings, Verdicts]] = field(default_factory=list)

    def readings(self, series: dict[str, RawReadings]) -> dict[str, RawReadings]:
        """A screen for the reader. It adds the readings that were set aside before, if the file bears them out."""
        own_names = {name: self._own_name(name) for name in series}
        if self.trusts_times:
            held = strays.sensors(self.db, self.site)
            for name in (name for name in series if own_names[name] in held):
                strays.remove(self.db, self.site, own_names[name], series[name].time_us)
            return series

        far, stored = strays.far(self.db, self.site), _stored_by_logger(self.site)
        earlier = {name: far.get((own_names[name], raw.unit)) for name, raw in series.items()}
        parts = defaultdict[str, list[Indices]](list)
        for name, raw in series.items():
            parts[own_names[name]] += [one.time_us for one in (raw, earlier[name]) if one]
        times = {name: its[0] if len(its) == 1 else np.unique(np.concatenate(its)) for name, its in parts.items()}
        verdicts, doubted = judge(times, now_us := _now_us(), stored)
        if doubted and doubted - judge({}, now_us, stored).doubted:
            strays.note_unjudged(self.db, self.site)

        kept = {}
        for name, raw in series.items():
            own = own_names[name]
            if verdicts[own].any():
                its = verdicts[own][np.searchsorted(times[own], raw.time_us)]
                raw = self._without_strays(own, raw, its)
            if len(raw.time_us):
                held_before = earlier[name]
                kept[name] = self._with_earlier(own, raw, held_before, stored.get(own)) if held_before else raw
        return kept

    def traces(self, series: dict[str, RawReadings]) -> dict[str, RawReadings]:
        """A screen for the reader. A trace is not kept when it is set aside, since only its file can load it."""
        if self.trusts_times:
            return series
        kept = {}
        for name, raw in series.items():
            verdicts = judge_events(self.site, raw.time_us)
            self._note(name, raw.time_us, verdicts, "reading")
            if not verdicts.all():
                kept[name] = raw.chosen(verdicts == Stray.NO)
        return kept

    def entries(self, log: str, time_us: Indices) -> Mask:
        """Which of a log's entries to load. A history of repairs may go back to before any logger."""
        order = np.argsort(time_us)
        verdicts = np.zeros(len(time_us), np.int8)
        if not self.trusts_times:
            verdicts[order] = judge_events(self.site, time_us[order], earliest_us=int(time_us.min(initial=0)))
        self._note(log, time_us, verdicts, "row")
        return np.asarray(verdicts == Stray.NO)

    def save(self, load_id: int) -> None:
        for name, readings, causes in self._set_aside:
            strays.save(self.db, self.site, name, readings, causes, load_id)

    def _own_name(self, name: str) -> str:
        return self.site.by_any_name[name].name if name in self.site.by_any_name else name

    def _without_strays(self, name: str, raw: RawReadings, verdicts: Verdicts) -> RawReadings:
        if (is_stray := verdicts != Stray.NO).any():
            self._set_aside.append((name, raw.chosen(is_stray), verdicts[is_stray]))
            self._note(name, raw.time_us, verdicts, "reading")
        return raw.chosen(~is_stray)

    def _with_earlier(self, name: str, raw: RawReadings, held: RawReadings, stored: Stored | None) -> RawReadings:
        """After an outage, the first readings look stray until others follow them."""
        first = held.chosen(resuming(held.time_us, int(raw.time_us[0]), stored))
        strays.remove(self.db, self.site, name, np.append(first.time_us, raw.time_us))
        if not len(first.time_us):
            return raw
        self.notes.add(name, f"loaded {counted(len(first.time_us), 'reading')} set aside before, which these follow")
        return RawReadings(raw.unit, np.append(first.time_us, raw.time_us), np.append(first.values, raw.values))

    def _note(self, name: str, time_us: Indices, verdicts: Verdicts, noun: str) -> None:
        self.count += int(np.count_nonzero(verdicts))
        for phrase in in_words(time_us, verdicts, self.site.timezone, noun):
            self.notes.add(name, f"{phrase}. {CURE}")


def judge_events(site: Site, time_us: Indices, earliest_us: int = EARLIEST_US) -> Verdicts:
    """Judge the sorted times of log entries or traces, beside all the site's readings as if they were one sensor's."""
    spans, whole = _stored(site.sensors.values()).values(), {}
    if spans:
        whole[site.name] = Stored(min(one.first_us for one in spans), max(one.last_us for one in spans), HOUR_US)
    return judge({site.name: time_us}, _now_us(), whole, EVENT_PERIOD_US, earliest_us).verdicts[site.name]


def _stored(sensors: Iterable[Sensor]) -> Mapping[str, Stored]:
    """Of those that have readings."""
    return {
        sensor.name: Stored(to_us(sensor.first_at), to_us(sensor.last_at), int((sensor.step_s or 0) * SECOND_US))
        for sensor in sensors
        if sensor.first_at and sensor.last_at
    }


def _stored_by_logger(site: Site) -> Mapping[str, Stored]:
    """A logger that was moved has the span of all its places, since its exports know nothing of them."""
    stored = dict(_stored(site.sensors.values()))
    for logger in site.moved:
        if spans := list(_stored(sensor for sensor, _ in site.stays(logger)).values()):
            stored[logger] = spans[-1]._replace(first_us=spans[0].first_us)
    return stored


def _now_us() -> int:
    return to_us(datetime.now(UTC))
