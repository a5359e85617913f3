"""What a review's leaks mean for people: which are alarms, which were one leak all along, and where to send a crew."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from burstwatch.locate.crews import Search, best_search, is_covered, is_worth_a_crew, is_worth_a_wait, revisit_h
from burstwatch.locate.mains import pipe_distances_m
from burstwatch.locate.protocol import Location
from burstwatch.series.clock import DAY_H
from burstwatch.track.leak import Leak
from burstwatch.track.rig import Rig

ALARM_ODDS = 25.0  # a logarithm
PLAIN_ODDS, PLAIN_BURST_ODDS = 100.0, 40.0  # a leak with less is not raised until it has stood for a while
STOOD_H = 2 * DAY_H
SHADOW = 0.2  # nor is one with less than this share of the evidence of a leak that has just begun or stopped
FLOW_SIGMAS = 2.5  # by which its present flow must be above 0
ON_A_PIPE = 0.8  # the probability that it is no gauge's fault
LONGEST_WAIT_H = 10  # for a burst's place to sharpen
SAME_LEAK_M = 600.0
MENDED_H = 10 * DAY_H  # an heir may have stopped so long before the leak that it replaces


def location(rig: Rig, leak: Leak, now: int) -> Location:
    probability, places = np.zeros(len(rig.network.link_names)), np.array(leak.places)
    on_pipes = places < len(rig.pipes)
    probability[rig.pipes[places[on_pipes]]] = np.array(leak.odds)[on_pipes]
    return Location(probability, np.full(len(probability), max(float(leak.flow_at(now)), 0.0)))


def is_alarming(rig: Rig, leak: Leak, others: Sequence[Leak], now: int, steps: Sequence[int]) -> bool:
    if leak.course.stopped or leak.place >= len(rig.pipes) or leak.evidence < ALARM_ODDS:
        return False
    plain = PLAIN_BURST_ODDS if leak.course.sudden and leak.course.onset in steps else PLAIN_ODDS
    fresh = (other for other in others if now - (other.ended or other.found) < STOOD_H)
    plain = max([plain, *(SHADOW * other.evidence for other in fresh)])
    has_stepped = any(now - DAY_H <= hour for hour in steps)  # then it has lasted longer than a lawful draw
    has_stood = now - leak.found >= STOOD_H or (has_stepped and leak.evidence >= plain)
    flows = leak.flow_at(now) > FLOW_SIGMAS * np.interp(now, leak.knots, leak.margins)
    return bool(has_stood and flows and location(rig, leak, now).probability.sum() >= ON_A_PIPE)


def keep_with_the_water(rig: Rig, before: Sequence[Leak], leaks: Sequence[Leak], now: int) -> None:
    """A review may give an alarm's flow to a new leak close by, and move the old one away. The alarm goes with it."""
    for old in before:
        same = next((leak for leak in leaks if leak.number == old.number), None)
        if not same or not old.raised or old.course.stopped or old.place >= len(rig.pipes):
            continue
        apart_m = pipe_distances_m(rig.network, rig.pipes[[old.place]])[0, rig.pipes]
        others = [leak for leak in leaks if not leak.raised and leak.place < len(rig.pipes)]
        near = [same, *(leak for leak in others if apart_m[leak.place] <= SAME_LEAK_M)]
        heir = near[int(np.argmin([abs(leak.flow_at(now) - old.flow_at(now)) for leak in near]))]
        for name in ("number", "raised", "found", "searched"):
            kept = getattr(same, name)
            setattr(same, name, getattr(heir, name))
            setattr(heir, name, kept)


def merge(rig: Rig, dropped: Leak, leaks: list[Leak], now: int) -> Leak | None:
    """End the alarm of a leak that was given up, and return it; or hand it on to the leak that took its place."""
    last = dropped.course.stopped or now
    heirs = [leak for leak in leaks if leak.place < len(rig.pipes) and leak.course.onset < last]
    heirs = [leak for leak in heirs if (leak.course.stopped or now) >= last - MENDED_H]
    if heirs and dropped.place < len(rig.pipes):
        apart_m = pipe_distances_m(rig.network, rig.pipes[[dropped.place]])[0, rig.pipes[[h.place for h in heirs]]]
        if apart_m.min() <= SAME_LEAK_M:
            heir = heirs[int(apart_m.argmin())]
            heir.searched = dropped.searched | heir.searched
            if heir.raised is None:
                heir.number, heir.raised, heir.found = dropped.number, dropped.raised, dropped.found
                return None
            return replace(dropped, ended=now, merged_into=heir.number)
    course = replace(dropped.course, stopped=dropped.course.stopped or now)
    return replace(dropped, ended=dropped.ended or now, course=course)


def dispatch(rig: Rig, leak: Leak, now: int, settings: Mapping[str, Any]) -> Search | None:
    """A search for an alarming leak, if it is worth a crew and none has been sent near there of late."""
    where = location(rig, leak, now)
    search = best_search(rig.network, where, settings)
    searched = [pipe for pipe, hour in leak.searched.items() if now - hour < revisit_h(settings)]
    if not is_worth_a_crew(search, settings) or is_covered(rig.network, search, searched):
        return None
    known_h = now - (leak.course.onset if leak.course.sudden else leak.found)
    may_wait = known_h < LONGEST_WAIT_H or not leak.course.sudden
    if may_wait and is_worth_a_wait(rig.network, where, search, known_h, settings):
        return None
    leak.searched = leak.searched | {search.pipe: now}
    return search
