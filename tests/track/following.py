"""The tracker on the grid town, with no database."""

from dataclasses import dataclass, field, replace

import numpy as np

from burstwatch.engine.leaks import conclude
from burstwatch.observed.layout import SensorLayout
from burstwatch.series.clock import to_hour
from burstwatch.series.quality import check
from burstwatch.site.file import Settings
from burstwatch.track import tracker
from burstwatch.track.hours import read_hours
from burstwatch.track.state import Track
from tests.locate.grid import NETWORK, START, event

FIRST = to_hour(START)


@dataclass
class Followed:
    layout: SensorLayout
    track: Track
    crews: list = field(default_factory=list)  # (hour, leak's number, search)
    given_up: list = field(default_factory=list)

    @property
    def alarms(self):
        return [leak for leak in self.track.known.leaks if leak.raised]

    def pipe(self, leak):
        return self.layout.pipes[leak.place]


def follow(table, network=NETWORK, **more):
    layout = SensorLayout.of(network, {gauge.name: (gauge.kind, gauge.element) for gauge in _gauges(table)})
    return follow_on(Followed(layout, tracker.begin(layout, hours_of(layout, table)[: tracker.FIRST_H])), table, **more)


def follow_on(followed, table, settings=None, stride=None, hints=()):
    """With a `stride`, the readings come so many hours at a time."""
    layout, track, hours = followed.layout, followed.track, hours_of(followed.layout, table)
    for end in [*range(track.reviewed, hours.end[-1], stride or len(table)), int(hours.end[-1])]:
        while True:
            read = hours[np.isin(hours.start, tracker.wanted(track, end))]
            if not (due := tracker.next_review(layout, track, read, hints)):
                break
            review = tracker.hold_review(layout, track, read, due, hints)
            given_up, searches = conclude(layout, track, review, Settings(**settings or {}))
            followed.crews += [(track.reviewed - FIRST, *sent) for sent in searches.items()]
            followed.given_up += given_up
    return followed


def _gauges(table):
    return [replace(gauge, kind="level") if gauge.name == "tank" else gauge for gauge in event(table, 0).gauges]


def hours_of(layout, table):
    traces = {gauge.name: check(gauge.trace, gauge.kind, 0) for gauge in _gauges(table)}
    return read_hours(layout, traces, FIRST, to_hour(table.index[-1]) + 1, "UTC")
