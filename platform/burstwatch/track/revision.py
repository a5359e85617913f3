"""Which leaks explain the snapshots best: leaks are added, moved, timed, stopped and dropped, one change at a time.

A leak that stood for two is split by adding the second and moving the first; two that stood for one merge when either
is dropped.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from burstwatch.arrays import Array
from burstwatch.series.clock import DAY_H
from burstwatch.track.hints import Prior
from burstwatch.track.leak import SETTLED_H, Course, Leak
from burstwatch.track.posterior import Odds, Posterior
from burstwatch.track.scan import newcomer

# Odds are natural logarithms.
FOUND_ODDS = 8.0  # on a new leak, for it to be followed
DROPPED_ODDS = 2.0  # on a leak, below which it is given up
CHANGE_ODDS = 1.0  # for a leak to be moved, or a young one timed anew
RETIMED_ODDS = 4.0  # for an older one to be timed anew, since its first days are by now blurred
GREAT_ODDS = 100.0  # a change with these bends the model, which must be made linear anew before any other
# The model's errors are not all Gaussian, and they grow with the leak. So the odds between places are divided by this
# much, and by one more for so much evidence.
TEMPER, TEMPER_ODDS = 2.0, 1000.0

REPAIR_FIRST = 2.0  # a new leak must explain so many times more than a repair would
DRIED = 0.1  # a leak whose flow has fallen to this share has stopped
MOST_CHANGES = 3  # new leaks and repairs in one revision
TIMED_PLACES = 4  # at which a leak's other courses are tried
RETIMED_H = 10 * DAY_H  # the most by which the onset of a burst is moved at once
RESTED = 0.15  # a clear leak is revised again when it is older by this share
AHEAD_H = 4 * DAY_H  # a flow is foreseen for this long


class Revision:
    def __init__(self, posterior: Posterior, leaks: list[Leak], prior: Prior, numbered: int) -> None:
        self.posterior, self.leaks, self.prior, self.numbered = posterior, leaks, prior, numbered
        self.snapshots, self.now = posterior.snapshots, posterior.now
        self.dropped: list[Leak] = []

    def run(self, only: Sequence[Leak] = ()) -> list[Leak]:
        """Make the changes that pay, or revise only these leaks. Returns any whose change was great."""
        great = [leak for leak in only if leak in self.leaks] or self._change_all()
        for leak in great:
            self._revise(leak)
        for leak in self.leaks:
            if leak.is_open(self.now):
                self._trace(leak)
        return great

    def _change_all(self) -> list[Leak]:
        gain, leak, course = self._best_event()
        if gain < GREAT_ODDS:
            self._revise_all([leak for leak in self.leaks if self._is_due(leak)])
            gain, leak, course = self._best_event()
        for _ in range(MOST_CHANGES):
            if gain <= 0:
                break
            if leak in self.leaks:
                self.posterior.remove(leak)
            else:
                self.leaks.append(leak)
                self.numbered += 1
            self._put(leak, leak.place, course)
            if gain >= GREAT_ODDS:
                return [leak]
            self._revise_all([leak, *(other for other in self.leaks if other is not leak and other.is_open(self.now))])
            gain, leak, course = self._best_event()
        return []

    def _best_event(self) -> tuple[float, Leak, Course]:
        """The new leak or the repair that explains the most."""
        events = []
        for leak in self.leaks:
            edges = self.snapshots.edges[self.snapshots.edges > leak.course.onset]
            if not leak.course.stopped and len(edges):
                courses = [leak.course, *(replace(leak.course, stopped=int(edge)) for edge in edges)]
                odds = self.posterior.odds(leak, np.array([leak.place]))
                running, *stopped = (float(self._weigh(odds, leak, course)[0]) for course in courses)
                gain = max(stopped) - running - CHANGE_ODDS
                if abs(leak.flow_at(self.now)) < DRIED * leak.size:
                    gain = max(gain, CHANGE_ODDS)
                events.append((gain, leak, courses[1 + int(np.argmax(stopped))]))
        repaired = {leak.course.stopped for leak in self.leaks} | {ends.stopped for gain, _, ends in events if gain > 0}
        new = newcomer(self.posterior, self.leaks, self.prior, self.numbered, repaired)
        events.insert(0, (new.evidence - FOUND_ODDS, new, new.course))
        return max(events, key=lambda event: event[0] * (1 if event[1] is new else REPAIR_FIRST))

    def _is_due(self, leak: Leak) -> bool:
        rested = self.now - leak.revised >= RESTED * (self.now - leak.found)
        return leak.is_open(self.now) and (rested or leak.evidence < GREAT_ODDS or leak.ended is not None)

    def _revise_all(self, leaks: Sequence[Leak]) -> None:
        for leak in leaks:
            self._revise(leak)

    def _revise(self, leak: Leak) -> None:
        posterior, course = self.posterior, leak.course
        if posterior.is_anchored(course):  # the readings that placed it are gone
            return
        odds = posterior.odds(leak)
        fits = self._weigh(odds, leak, course)
        likeliest, courses = odds.at(np.argsort(-fits)[:TIMED_PLACES]), self._courses(leak)
        gains = np.array([np.logaddexp.reduce(self._weigh(likeliest, leak, other)) for other in courses])
        if gains.max() > gains[0] + (CHANGE_ODDS if self.now - leak.found < SETTLED_H else RETIMED_ODDS):
            course = courses[int(gains.argmax())]
            fits = self._weigh(odds, leak, course)
        leak.evidence, leak.revised = float(logsumexp(fits)), self.now
        if not leak.evidence > DROPPED_ODDS:
            posterior.remove(leak)
            self.leaks.remove(leak)
            self.dropped.append(leak)
            return
        prior, temper = self.prior.of(course), TEMPER + leak.evidence / TEMPER_ODDS
        leak.rank(odds.places, softmax(prior + (fits - prior) / temper))
        place = int(fits.argmax()) if fits.max() > fits[leak.place] + CHANGE_ODDS * temper else leak.place
        if (place, course) != (leak.place, leak.course):
            posterior.remove(leak)
            self._put(leak, place, course)

    def _courses(self, leak: Leak) -> list[Course]:
        """The present one first."""
        course, edges = leak.course, self.snapshots.edges
        stops = [None, *edges[edges > course.onset].tolist()] if course.stopped else []
        onsets = [hour for hour in self.snapshots.onsets if hour < min(leak.found, course.stopped or self.now)]
        if course.sudden:
            onsets = [hour for hour in onsets if abs(hour - course.onset) <= RETIMED_H]
        return [
            course,
            *(replace(course, stopped=hour) for hour in stops),
            *(Course(hour, False, True, course.stopped) for hour in [course.onset, *onsets]),
            *(Course(hour, True, False, course.stopped) for hour in [course.onset, *onsets] if hour in edges),
            Course(course.onset, True, True, course.stopped),
        ]

    def _weigh(self, odds: Odds, leak: Leak, course: Course) -> Array:
        """The log odds on this leak at each of the places. A pipe gives no water."""
        posterior = self.posterior
        ramps, anchor_lps = posterior.mean_ramps(leak, course), posterior.anchor_lps(leak)
        known = anchor_lps * (course.during(self.snapshots)[1] - leak.course.during(self.snapshots)[1])
        fits, weights = odds.weigh(ramps, known)
        gives = (weights @ ramps.sum(axis=0) <= 0) & (odds.places < len(self.prior.layout.pipes)) & (anchor_lps == 0)
        return np.where(gives, np.minimum(fits, 0), fits) + self.prior.of(course)[odds.places]

    def _put(self, leak: Leak, place: int, course: Course) -> None:
        leak.place, leak.course = place, course
        self.posterior.add(leak)
        self._trace(leak)

    def _trace(self, leak: Leak) -> None:
        """Draw a leak's flow anew, as far back as the snapshots go."""
        posterior, course = self.posterior, leak.course
        first, last = max(course.onset, int(self.snapshots.start[0])), course.stopped or self.now + AHEAD_H
        knots = np.append(np.arange(first, last, DAY_H if last - first > 10 * DAY_H else 3), last).astype(float)
        flows, margins = posterior.flow(leak, knots)
        kept = (leak.knots < first) & posterior.is_anchored(course)
        leak.flows, leak.margins = np.append(leak.flows[kept], flows), np.append(leak.margins[kept], margins)
        leak.knots = np.append(leak.knots[kept], knots)
