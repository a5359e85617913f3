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


def follow(table, settings=None, stride=None, network=NETWORK, clues=()):
    """With a `stride`, the readings come so many hours at a time."""
    gauges, last = event(table, 0).gauges, to_hour(table.index[-1]) + 1
    gauges = [replace(gauge, kind="level") if gauge.name == "tank" else gauge for gauge in gauges]
    rig = Rig.of(network, {gauge.name: (gauge.kind, gauge.element) for gauge in gauges})
    traces = {gauge.name: check(gauge.trace, gauge.kind, 0) for gauge in gauges}
    hours = read_hours(rig, traces, FIRST, last, "UTC")
    followed = Followed(rig, track := tracker.begin(rig, hours[: tracker.FIRST_H]))
    for end in [*range(track.reviewed, last, stride or len(table)), last]:
        while outcome := tracker.advance(
            rig, track, hours[np.isin(hours.start, tracker.wanted(track, end))], clues, settings or {}
        ):
            followed.crews += [(track.reviewed - FIRST, *sent) for sent in outcome.searches.items()]
            followed.given_up += outcome.given_up
    return followed
