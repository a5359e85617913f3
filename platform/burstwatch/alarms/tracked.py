"""Tracked leaks among a site's alarms. Each has one: its own, or that of another method that saw it first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.alarms import losses
from burstwatch.alarms.incident import Alarm, Finding, TrackedLeak, in_words, open_alarm
from burstwatch.alarms.leaks import location
from burstwatch.methods import TRACKER
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import best_search
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.site.file import Settings
from burstwatch.track.fitness import fitness, unfit_links
from burstwatch.track.leak import Leak
from burstwatch.track.state import Track

SAME_ONSET_H = 2 * DAY_H
EXPLAINED = 0.5  # the share of a district's rise in flow that tracked leaks must make up, for it to be a duplicate


@dataclass(frozen=True)
class LeakAlarms:
    layout: SensorLayout
    districts: Mapping[str, str]  # by link
    timezone: str
    settings: Settings
    may_raise: Callable[[str | None], bool] = lambda _: True  # in a district

    def update(self, alarms: list[Alarm], track: Track, now: int) -> list[tuple[Leak, Alarm]]:
        """Bring the leaks' alarms up to `now`, and return those that the model can place.

        After its review a leak goes on as foreseen.
        """
        known, live, unfit = _by_number(alarms), [], unfit_links(fitness(self.layout, track))
        withdrawn = [alarm for alarm in alarms if alarm.withdrawn and alarm.methods[0] == TRACKER]
        for leak in track.known.leaks:
            if leak.raised and leak.place < len(self.layout.pipes) and leak.is_open(track.reviewed):
                fits = not unfit[self.layout.pipes[leak.place]]
                tracked = self._account(leak, leak.raised, track.reviewed, now, fits)
                if leak.number not in known and not self.may_raise(tracked.district):
                    continue
                if not (alarm := known.get(leak.number) or _first_seen_by(alarms, tracked)):
                    alarms.append(alarm := open_alarm(_finding(tracked), leak.raised, withdrawn, SAME_ONSET_H))
                alarm.leak, tracked.measures = tracked, fits or not alarm.district
                if fits:
                    live.append((leak, alarm))
        return live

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
            flow_lps=max(float(leak.flow_at(last)), 0.0),
            margin_lps=float(losses.margin_lps(leak, np.array(last))),
            growth_lps_a_day=float((leak.flow_at(last) - leak.flow_at(last - days * DAY_H)) / days),
            evidence=leak.evidence,
            days=losses.by_day(leak, now, self.timezone),
        )
        tracked.end(leak.ended, course.stopped)
        return tracked


def give_up(alarms: Sequence[Alarm], leaks: Sequence[Leak], now: int) -> None:
    """Their water was another leak's, or none at all."""
    for leak in leaks:
        if (alarm := _by_number(alarms).get(leak.number)) and (tracked := alarm.leak):
            tracked.end(now, now)
            tracked.merged_into, tracked.reviewed, tracked.flow_lps, tracked.days = leak.merged_into, now, 0.0, []


def end_lost(alarms: Sequence[Alarm], track: Track) -> None:
    """End the alarms of leaks that have no place on a new model."""
    lost = set(range(track.known.numbered)) - {leak.number for leak in track.known.leaks}
    for alarm in alarms:
        if alarm.leak and alarm.leak.number in lost:
            alarm.leak.end(track.reviewed, track.reviewed)


def mark_duplicates(alarms: Sequence[Alarm], leaks: Sequence[Leak], raising_lps: Mapping[int | None, float]) -> None:
    """Mark the flow alarms that only say again what these leaks' have said. `raising_lps` has those to try, by id."""
    districts = {alarm.leak.number: alarm.leak.district for alarm in alarms if alarm.leak and alarm.leak.measures}
    running = [leak for leak in sorted(leaks, key=lambda leak: leak.number) if leak.raised and not leak.course.stopped]
    for alarm in (alarm for alarm in alarms if _is_free(alarm) and raising_lps.get(alarm.id)):
        times = np.array([alarm.onset - WEEK_H, alarm.raised])
        rises = {
            leak.number: float(np.diff(leak.flow_at(times) * (times > leak.course.onset))[0])
            for leak in running
            if districts.get(leak.number) == alarm.district
        }
        if rises and sum(rises.values()) >= EXPLAINED * raising_lps[alarm.id]:
            alarm.duplicate_of = max(rises, key=rises.__getitem__)


def rewind(alarms: Sequence[Alarm], hour: int) -> None:
    """Undo what was found after this hour. The tracker's own alarms wait to be raised again under their ids."""
    kept = {alarm.leak.number for alarm in alarms if alarm.leak and alarm.leak.raised <= hour}
    for alarm in alarms:
        if alarm.leak and alarm.leak.number not in kept:
            alarm.leak = None
        if alarm.raised >= hour or alarm.duplicate_of not in kept:
            alarm.duplicate_of = None
        if alarm.methods[0] == TRACKER and _is_free(alarm):
            alarm.withdraw(alarm.raised)


def _by_number(alarms: Sequence[Alarm]) -> dict[int, Alarm]:
    return {alarm.leak.number: alarm for alarm in alarms if alarm.leak}


def _is_free(alarm: Alarm) -> bool:
    return not alarm.withdrawn and not alarm.leak and alarm.duplicate_of is None and not alarm.part_of


def _first_seen_by(alarms: Sequence[Alarm], leak: TrackedLeak) -> Alarm | None:
    """An open alarm of another method that fits the leak's district and onset. A growing leak shows late in a flow."""
    fitting = [
        alarm
        for alarm in alarms
        if _is_free(alarm) and alarm.methods[0] != TRACKER and alarm.raised <= leak.raised < (alarm.ended or np.inf)
        if alarm.onset >= leak.onset - SAME_ONSET_H
        if (alarm.onset <= leak.onset + SAME_ONSET_H if leak.sudden else alarm.district)
        if not leak.district or alarm.district in (None, leak.district)
    ]
    return min(fitting, key=lambda alarm: (abs(alarm.onset - leak.onset), alarm.id), default=None)


def _finding(leak: TrackedLeak) -> Finding:
    lasted = in_words(leak.raised - leak.onset)
    course = f"began {lasted} before" if leak.sudden else f"has grown for about {lasted}"
    reason = f"The pressures fit a leak of {leak.flow_lps:.2g} L/s near pipe {leak.pipe}, which {course}."
    return Finding(TRACKER, leak.onset, leak.flow_lps, leak.margin_lps, reason)
