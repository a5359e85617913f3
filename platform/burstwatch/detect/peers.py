"""Which other districts a district is compared with. In a large site, those whose flows were most like its own.

The choice is made again at fixed hours, from the weeks before them, so the hourly job and a replay make the same one.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from burstwatch.arrays import Array
from burstwatch.detect.forecast import OUTLIER, PRIOR_COEFFICIENTS
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H, Clock

SMALL_SITE = 33  # In a site of up to this many districts, each has all the others as its peers.
CHOSEN_PEERS = 8  # In a larger site it has this many, so that the work for a district does not grow with the site.
FIRST_CHOICE_H = 13 * DAY_H  # after the site's first reading, which is in time for the first training
CHOICE_EVERY_H = 8 * WEEK_H
COMPARED_H = 3 * WEEK_H
COMPARED_AT_ONCE = 64  # districts are compared with all the others in one product of matrices.
LATE_H = 2 * DAY_H  # The compared hours end this long before a choice, so that a late export does not change it.

Choices = Mapping[int, Sequence[str]]  # a district's peers, by the hour from which they are that


@dataclass
class Peers:
    """Chooses for the districts of one site."""

    names: Sequence[str]  # in order
    first_hour: int  # of any district's balance
    end: int  # No choice is made from this hour on.
    clock: Callable[[int, int], Clock]  # from one hour to another
    flows: Callable[[int, int], Array]  # of the same hours, (district, hour) in L/s
    _surprises: dict[int, Array] = field(default_factory=dict)  # by the hour of the choice
    _compared: dict[int, tuple[int, Array]] = field(default_factory=dict)  # the same: a first place, and its product

    def choices(self, name: str, since: int = 0, barred: Collection[str] = ()) -> Choices:
        """Those that hold at any time from `since` to `end`. None of the `barred` districts is chosen."""
        own = self._places[name]
        others = np.delete(np.arange(len(self.names)), [own, *(self._places[other] for other in barred)])
        if len(self.names) <= SMALL_SITE or len(others) <= CHOSEN_PEERS:
            return {0: [self.names[place] for place in others.tolist()]}

        hours = [0, *range(self.first_hour + FIRST_CHOICE_H, self.end, CHOICE_EVERY_H)]
        in_force = max(hour for hour in hours if hour <= max(since, 0))
        found = {}
        for hour in hours[hours.index(in_force) :]:
            likeness = self._likeness(own, hour)[others] if hour else np.zeros(len(others))
            is_likest = likeness >= np.partition(likeness, -CHOSEN_PEERS)[-CHOSEN_PEERS]
            likest = others[is_likest]
            # Where the flows say nothing, as in a district's first weeks, the nearest names are taken.
            best = np.lexsort((np.abs(likest - own), -likeness[is_likest]))[:CHOSEN_PEERS]
            found[hour] = [self.names[place] for place in np.sort(likest[best])]
        return found

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def _likeness(self, own: int, hour: int) -> Array:
        """The correlation of each district's surprises with those of this one, discounted by the hours it lacks."""
        if hour not in self._surprises:
            end = hour - LATE_H
            start = max(end - COMPARED_H, self.first_hour)
            self._surprises[hour] = _surprises(self.flows(start, end), self.clock(start, end))
        surprises, first = self._surprises[hour], own - own % COMPARED_AT_ONCE
        if hour not in self._compared or self._compared[hour][0] != first:
            self._compared[hour] = first, surprises[first : first + COMPARED_AT_ONCE] @ surprises.T
        return np.asarray(self._compared[hour][1][own - first]).round(6)


def all_chosen(choices: Choices) -> list[str]:
    return list(dict.fromkeys(name for names in choices.values() for name in names))


def with_peers_at(history: History, hour: int) -> History:
    """With only the peers that were last chosen by this hour."""
    if len(history.peer_choices) < 2:
        return history
    chosen = history.peer_choices[max(since for since in history.peer_choices if since <= hour)]
    return replace(history, peers={name: history.peers[name] for name in chosen})


def _surprises(flows: Array, clock: Clock) -> Array:
    """(district, hour): the part of the flow that neither the time of day nor the hour before explains.

    Each row has a length of 1, or is all 0.
    """
    is_known, time_of_day = np.isfinite(flows), clock.hour_of_day + DAY_H * clock.weekend
    is_at = 1.0 * (time_of_day[:, None] == np.arange(2 * DAY_H))
    usual = np.nan_to_num(flows) @ is_at / np.maximum(is_known @ is_at, 1)
    excess = (flows - usual[:, time_of_day]).round(6)
    surprise = np.nan_to_num(excess[:, 1:] - PRIOR_COEFFICIENTS[1, 1] * excess[:, :-1])
    most = OUTLIER * np.abs(surprise).sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    surprise = np.clip(surprise, -most, most)
    return np.asarray(surprise / np.maximum(np.linalg.norm(surprise, axis=1, keepdims=True), 1e-9))
