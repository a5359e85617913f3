"""The tracker on the grid town, with no database."""

from dataclasses import dataclass, field, replace

import numpy as np

from burstwatch.series.clock import to_hour
from burstwatch.series.quality import check
from burstwatch.track import tracker
from burstwatch.track.hours import read_hours
from burstwatch.track.rig import Rig
from burstwatch.track.state import Track
from tests.locate.grid import NETWORK, START, event

FIRST = to_hour(START)


@dataclass
class Followed:
    rig: Rig
    track: Track
    crews: list = field(default_factory=list)  # (hour, leak's number, search)
    given_up: list = field(default_factory=list)

    @property
    def alarms(self):
        return [leak for leak in self.track.known.leaks if leak.raised]

    def pipe(self, leak):
        return self.rig.pipes[leak.place]


def follow(table, network=NETWORK, **more):
    rig = Rig.of(network, {gauge.name: (gauge.kind, gauge.element) for gauge in _gauges(table)})
    return follow_on(Followed(rig, tracker.begin(rig, _hours(rig, table)[: tracker.FIRST_H])), table, **more)


def follow_on(followed, table, settings=None, stride=None, clues=()):
    """With a `stride`, the readings come so many hours at a time."""
    rig, track, hours = followed.rig, followed.track, _hours(followed.rig, table)
    for end in [*range(track.reviewed, hours.end[-1], stride or len(table)), int(hours.end[-1])]:
        while outcome := tracker.advance(
            rig, track, hours[np.isin(hours.start, tracker.wanted(track, end))], clues, settings or {}
        ):
            followed.crews += [(track.reviewed - FIRST, *sent) for sent in outcome.searches.items()]
            followed.given_up += outcome.given_up
    return followed


def _gauges(table):
    return [replace(gauge, kind="level") if gauge.name == "tank" else gauge for gauge in event(table, 0).gauges]


def _hours(rig, table):
    traces = {gauge.name: check(gauge.trace, gauge.kind, 0) for gauge in _gauges(table)}
    return read_hours(rig, traces, FIRST, to_hour(table.index[-1]) + 1, "UTC")
