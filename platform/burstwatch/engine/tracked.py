"""The findings of the method `tracker`. Each leak has one alarm: its own, or that of a method that saw it first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from burstwatch.alarms.findings import Duplicate, Finding, NewBurst, Tracked
from burstwatch.alarms.incident import Alarm, TrackedLeak, in_words
from burstwatch.arrays import Array
from burstwatch.causes import BURST, GROWING
from burstwatch.engine.leaks import location
from burstwatch.methods import TRACKER
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import best_search
from burstwatch.series.clock import DAY_H, EPOCH, WEEK_H, Clock
from burstwatch.site.file import Settings
from burstwatch.track.fitness import fitness, unfit_links
from burstwatch.track.leak import Leak
from burstwatch.track.state import Track

MARGIN_SIGMAS, MARGIN_SHARE = 1.645, 0.05  # the range of a tracked flow: its fit's own, and a share for the rest
EXPLAINED = 0.5  # A district's rise in flow is a duplicate if tracked leaks make up this share of it.


@dataclass(frozen=True)
class LeakFinder:
    layout: SensorLayout
    districts: Mapping[str, str]  # by link
    timezone: str
    settings: Settings
    may_raise: Callable[[str | None], bool] = lambda _: True  # in a district

    def step(self, track: Track, now: int, alarms: Sequence[Alarm]) -> Iterator[Finding]:
        """Each believed leak as it is `now`. After its review a leak goes on as foreseen."""
        known = by_number(alarms)
        for leak, fits in self.believed(track):
            tracked = self._account(leak, leak.raised or now, track.reviewed, now, fits)
            if leak.number in known:
                yield Tracked(method=TRACKER, time=now, alarm=known[leak.number], leak=tracked)
            elif self.may_raise(tracked.district):
                yield _burst(tracked)

    def believed(self, track: Track) -> list[tuple[Leak, bool]]:
        """With each, whether the model fits where it lies."""
        pipes, unfit = self.layout.pipes, unfit_links(fitness(self.layout, track))
        return [
            (leak, not unfit[pipes[leak.place]])
            for leak in track.known.leaks
            if leak.raised and leak.place < len(pipes) and leak.is_open(track.reviewed)
        ]

    def _account(self, leak: Leak, raised: int, reviewed: int, now: int, fits: bool) -> TrackedLeak:
        course, last, network = leak.course, leak.course.stopped or reviewed, self.layout.network
        search = best_search(network, location(self.layout, leak, reviewed), self.settings)
        if not fits:  # then the place is no better than a guess
            near = pipe_distances_m(network, network.links([search.pipe]))[0] <= search.radius_m
            search = replace(search, probability=min(search.probability, np.average(near, weights=network.length_m)))
        days = np.clip((last - course.onset) / DAY_H, 1, 7)
        tracked = TrackedLeak(
            number=leak.number,
            raised=raised,
            reviewed=reviewed,
            onset=course.onset,
            **{name: getattr(search, name) for name in ("pipe", "x", "y", "probability")},
            district=self.districts.get(network.link_names[self.layout.pipes[leak.place]]),
            sudden=course.sudden,
            measures=fits,
            flow_lps=max(float(leak.flow_at(last)), 0.0),
            margin_lps=float(_margin_lps(leak, np.array(last))),
            growth_lps_a_day=float((leak.flow_at(last) - leak.flow_at(last - days * DAY_H)) / days),
            evidence=leak.evidence,
            days=_by_day(leak, now, self.timezone),
        )
        tracked.end(leak.ended, course.stopped)
        return tracked


def given_up(leaks: Sequence[Leak], now: int, alarms: Sequence[Alarm]) -> Iterator[Finding]:
    """Their water was another leak's, or none at all."""
    for leak in leaks:
        if (alarm := by_number(alarms).get(leak.number)) and alarm.leak:
            gone = replace(alarm.leak, merged_into=leak.merged_into, reviewed=now, flow_lps=0.0, days=[])
            gone.end(now, now)
            yield Tracked(method=TRACKER, time=now, alarm=alarm, leak=gone)


def lost(track: Track, alarms: Sequence[Alarm]) -> Iterator[Finding]:
    """The leaks that have no place on a new model."""
    numbers = set(range(track.known.numbered)) - {leak.number for leak in track.known.leaks}
    for alarm in alarms:
        if alarm.leak and alarm.leak.number in numbers:
            gone = replace(alarm.leak)
            gone.end(track.reviewed, track.reviewed)
            yield Tracked(method=TRACKER, time=track.reviewed, alarm=alarm, leak=gone)


def explained(flow: Alarm, raising_lps: float, leaks: Sequence[Leak], alarms: Sequence[Alarm]) -> Iterator[Finding]:
    """Whether the rise that raised a flow alarm is only what these leaks have grown by in the week before."""
    if not flow.stands_alone or flow.leak:
        return
    districts = {alarm.leak.number: alarm.leak.district for alarm in alarms if alarm.leak and alarm.leak.measures}
    times, rises_lps = np.array([flow.onset - WEEK_H, flow.raised]), {}
    for leak in sorted(leaks, key=lambda leak: leak.number):
        if leak.raised and not leak.course.stopped and districts.get(leak.number) == flow.district:
            before_lps, after_lps = leak.flow_at(times) * (times > leak.course.onset)
            rises_lps[leak.number] = float(after_lps - before_lps)
    if rises_lps and sum(rises_lps.values()) >= EXPLAINED * raising_lps:
        yield Duplicate(method=TRACKER, time=flow.raised, alarm=flow, number=max(rises_lps, key=rises_lps.__getitem__))


def by_number(alarms: Sequence[Alarm]) -> dict[int, Alarm]:
    return {alarm.leak.number: alarm for alarm in alarms if alarm.leak}


def _burst(leak: TrackedLeak) -> NewBurst:
    lasted = in_words(leak.raised - leak.onset)
    course = f"began {lasted} before" if leak.sudden else f"has grown for about {lasted}"
    return NewBurst(
        method=TRACKER,
        time=leak.raised,
        onset=leak.onset,
        flow_lps=leak.flow_lps,
        margin_lps=leak.margin_lps,
        reason=f"The pressures fit a leak of {leak.flow_lps:.2g} L/s near pipe {leak.pipe}, which {course}.",
        cause=BURST if leak.sudden else GROWING,
        district=leak.district,
        pipe=leak.pipe,
        leak=leak,
    )


def _by_day(leak: Leak, now: int, timezone: str) -> list[dict[str, Any]]:
    clock = Clock.between(leak.course.onset, leak.course.stopped or now, timezone)
    middles = np.arange(clock.start + 0.5, clock.end, dtype=np.float64)
    days, day, hours = np.unique(clock.day, return_inverse=True, return_counts=True)
    hourly = np.maximum(leak.flow_at(middles), 0), _margin_lps(leak, middles)
    means = ((np.bincount(day, lps) / hours).round(2).tolist() for lps in hourly)
    return [
        {"day": (EPOCH + timedelta(days=day)).date(), "hours": count, "flow_lps": flow, "margin_lps": margin}
        for day, count, flow, margin in zip(days.tolist(), hours.tolist(), *means, strict=True)
    ]


def _margin_lps(leak: Leak, time: Array) -> Array:
    return np.hypot(MARGIN_SIGMAS * np.interp(time, leak.knots, leak.margins), MARGIN_SHARE * leak.flow_at(time))
