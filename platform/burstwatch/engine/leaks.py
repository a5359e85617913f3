"""What the tracker makes of a review: which leaks it believes, which were one all along, and which it can place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burstwatch.alarms.crews import is_covered, is_worth_a_crew, is_worth_a_wait, revisit_h
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import Location, Search, best_search
from burstwatch.series.clock import DAY_H
from burstwatch.site.file import Settings
from burstwatch.track.fitness import fitness, unfit_links
from burstwatch.track.hints import Hint
from burstwatch.track.leak import Leak
from burstwatch.track.state import Track
from burstwatch.track.sudden import SHORTEST_H
from burstwatch.track.tracker import Review, plan_review

ALARM_ODDS = 25.0  # a logarithm
PLAIN_ODDS, PLAIN_BURST_ODDS = 100.0, 40.0  # a leak with less is not raised until it has stood for a while
STOOD_H = 2 * DAY_H
SHADOW = 0.2  # nor is one with less than this share of the evidence of a leak that has just begun or stopped
FLOW_SIGMAS = 2.5  # by which its present flow must be above 0
ON_A_PIPE = 0.8  # the probability that it is no gauge's fault
LONGEST_WAIT_H = 10  # for a burst's place to sharpen
SAME_LEAK_M = 600.0
REPAIRED_H = 10 * DAY_H  # a successor may have stopped so long before the leak that it replaces

Searches = dict[int, Search]  # by the leak's number


def conclude(layout: SensorLayout, track: Track, review: Review, settings: Settings) -> tuple[list[Leak], Searches]:
    """Mark the track's leaks. Returns the alarming ones that are no longer followed, and the searches."""
    now, leaks, searches = track.reviewed, track.known.leaks, {}
    unfit = unfit_links(fitness(layout, track))
    keep_with_the_water(layout, review.before, leaks, now)
    given_up = [gone for leak in review.dropped or () if leak.raised and (gone := merge(layout, leak, leaks, now))]
    for leak in leaks:
        leak.ended = (leak.ended or now) if leak.course.stopped else None
        if leak.raised and leak.place >= len(layout.pipes):  # it was a gauge's fault after all
            given_up.append(replace(leak))
            leak.raised = None
        fits = leak.place < len(layout.pipes) and not unfit[layout.pipes[leak.place]]
        is_believed = fits or _explains_a_step(leak, leaks, review.hints)
        may_be_raised = review.dropped is not None and is_believed
        if (leak.raised or may_be_raised) and is_alarming(layout, leak, leaks, now, track.steps):
            leak.raised = leak.raised or now
            if fits and (search := ready_search(layout, leak, now, settings)):
                searches[leak.number] = search
    plan_review(layout, track)
    return given_up, searches


def location(layout: SensorLayout, leak: Leak, now: int) -> Location:
    probability, places = np.zeros(len(layout.network.link_names)), np.array(leak.places)
    on_pipes = places < len(layout.pipes)
    probability[layout.pipes[places[on_pipes]]] = np.array(leak.odds)[on_pipes]
    return Location(probability, np.full(len(probability), max(float(leak.flow_at(now)), 0.0)))


def is_alarming(layout: SensorLayout, leak: Leak, others: Sequence[Leak], now: int, steps: Sequence[int]) -> bool:
    if leak.course.stopped or leak.place >= len(layout.pipes) or leak.evidence < ALARM_ODDS:
        return False
    plain = PLAIN_BURST_ODDS if leak.course.sudden and leak.course.onset in steps else PLAIN_ODDS
    fresh = (other for other in others if now - (other.ended or other.found) < STOOD_H)
    plain = max([plain, *(SHADOW * other.evidence for other in fresh)])
    has_stepped = any(now - DAY_H <= hour for hour in steps)  # then it has lasted longer than a legitimate use
    has_stood = now - leak.found >= STOOD_H or (has_stepped and leak.evidence >= plain)
    flows = leak.flow_at(now) > FLOW_SIGMAS * np.interp(now, leak.knots, leak.margins)
    return bool(has_stood and flows and location(layout, leak, now).probability.sum() >= ON_A_PIPE)


def keep_with_the_water(layout: SensorLayout, before: Sequence[Leak], leaks: Sequence[Leak], now: int) -> None:
    """A review may give an alarm's flow to a new leak close by, and move the old one away. The alarm goes with it."""
    for old in before:
        same = next((leak for leak in leaks if leak.number == old.number), None)
        if not same or not old.raised or old.course.stopped or old.place >= len(layout.pipes):
            continue
        apart_m = pipe_distances_m(layout.network, layout.pipes[[old.place]])[0, layout.pipes]
        others = [leak for leak in leaks if not leak.raised and leak.place < len(layout.pipes)]
        near = [same, *(leak for leak in others if apart_m[leak.place] <= SAME_LEAK_M)]
        successor = near[int(np.argmin([abs(leak.flow_at(now) - old.flow_at(now)) for leak in near]))]
        for name in ("number", "raised", "found", "searched"):
            kept = getattr(same, name)
            setattr(same, name, getattr(successor, name))
            setattr(successor, name, kept)


def merge(layout: SensorLayout, dropped: Leak, leaks: list[Leak], now: int) -> Leak | None:
    """Return a leak that was given up; or hand its alarm on to the leak that took its place."""
    last = dropped.course.stopped or now
    successors = [leak for leak in leaks if leak.place < len(layout.pipes) and leak.course.onset < last]
    successors = [leak for leak in successors if (leak.course.stopped or now) >= last - REPAIRED_H]
    if successors and dropped.place < len(layout.pipes):
        apart_m = pipe_distances_m(layout.network, layout.pipes[[dropped.place]])[
            0, layout.pipes[[h.place for h in successors]]
        ]
        if apart_m.min() <= SAME_LEAK_M:
            successor = successors[int(apart_m.argmin())]
            successor.searched = dropped.searched | successor.searched
            if successor.raised is None:
                successor.number, successor.raised, successor.found = dropped.number, dropped.raised, dropped.found
                return None
            return replace(dropped, merged_into=successor.number)
    return dropped


def ready_search(layout: SensorLayout, leak: Leak, now: int, settings: Settings) -> Search | None:
    """A place for an alarming leak that is new, and sharp enough for a crew. The tracker then reviews it less often."""
    where = location(layout, leak, now)
    search = best_search(layout.network, where, settings)
    searched = [pipe for pipe, hour in leak.searched.items() if now - hour < revisit_h(settings)]
    if not is_worth_a_crew(search, settings, is_followed=True) or is_covered(search, searched, layout.network):
        return None
    known_h = now - (leak.course.onset if leak.course.sudden else leak.found)
    may_wait = known_h < LONGEST_WAIT_H or not leak.course.sudden
    if may_wait and is_worth_a_wait(layout.network, where, search, known_h, settings):
        return None
    leak.searched = leak.searched | {search.pipe: now}
    return search


def _explains_a_step(leak: Leak, leaks: Sequence[Leak], hints: Sequence[Hint]) -> bool:
    """Whether it is the one leak for a step in a district's flow. A poor model spreads a burst over many."""
    onset = leak.course.onset
    rivals = [other for other in leaks if abs(other.course.onset - onset) <= SHORTEST_H]
    is_best = leak is max(rivals, key=lambda other: (bool(other.raised), other.evidence))
    return is_best and any(hint.is_step and abs(hint.hour - onset) <= SHORTEST_H for hint in hints)
