"""The tracker's job: bring a site's calibration and its leaks up to the latest readings.

Each review is one transaction, so a job that is killed loses at most the review that it was in.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from math import ceil

import numpy as np
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.events import gauges, require_network
from burstwatch.jobs.leak_alarms import LeakAlarms
from burstwatch.locate.mains import pipe_distances_m
from burstwatch.progress import log, progress
from burstwatch.series.clock import DAY_H, HOUR_US, to_hour, to_time
from burstwatch.series.hourly import covered_until
from burstwatch.site.defaults import SEARCH_RADIUS_M
from burstwatch.store import clues, networks, readings, sites, tracks
from burstwatch.store.runs import Run
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site
from burstwatch.track import saved, tracker
from burstwatch.track.calibrated import calibrated_inp
from burstwatch.track.clues import Clue
from burstwatch.track.findings import findings
from burstwatch.track.folding import OLDEST_H
from burstwatch.track.hours import read_hours
from burstwatch.track.rig import Rig
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Track
from burstwatch.track.tracker import FIRST_H, Outcome

LATE_H = 6  # a gauge that is further behind the others is not waited for
LEAD_H = 2 * FIRST_H  # tracking begins this long before the districts are first watched
BLOCK_H = 30 * DAY_H  # of readings, read at a time
CONTEXT_H = 2 * DAY_H  # before them, to know each logger's step


def track(db: Connection, site: Site, run: Run, until: datetime | None) -> int:
    """Returns how many alarms it raised."""
    with db.begin():
        rig, shelf = _rig(require_network(db, site), tuple(gauges(site).items())), StoredShelf.of(db, site, run)
        last, first_trained = tracks.load(db, site), tracks.first_trained(db, site)
    read = _read_hours(site, rig, until)
    if last and last.tracked_until > read.stop:
        return 0
    feed, alarms = _Feed(db, site, rig, read.stop), LeakAlarms(db, site, rig, shelf)

    def keep(state: Track, outcome: Outcome) -> None:
        tracks.save(db, site, state.reviewed, *saved.packed(rig, state), shelf)
        tracks.save_findings(db, site, findings(rig, state))
        alarms.save(state, outcome)

    if not (state := _resumed(rig, last, shelf.network_id)):
        start = last.tracked_until - FIRST_H if last else max(read.start, (first_trained or 0) - LEAD_H)
        if not (state := _begin(site, rig, feed, range(start, read.stop), last)):
            return 0
        with db.begin():
            alarms.end_all_but(state)
            keep(state, Outcome([], {}))

    with progress(f"Tracking the leaks of {site.name}", read.stop - state.reviewed) as advance:
        while True:
            before, leaks = state.reviewed, state.known.model(rig).leaks
            hours = feed.hours(tracker.wanted(state, read.stop))
            with db.begin():
                known = _clues(db, site, rig, alarms, before - OLDEST_H, int(hours.end[-1]))
            outcome = tracker.advance(rig, state, hours, known, site.settings)
            with db.begin():
                alarms.hide_echoes(leaks, range(before, state.reviewed if outcome else read.stop + 1))
                if not outcome:
                    alarms.carry_on(state, read.stop)
                    tracks.set_tracked_until(db, site, state.reviewed, read.stop)
                    return alarms.raised
                keep(state, outcome)
            advance(state.reviewed - before)


def calibrated_model(db: Connection, site_name: str) -> str:
    """The site's EPANET file with what calibration has learned."""
    with db.begin():
        site = sites.load(db, site_name)
        rig, last = _rig(require_network(db, site), tuple(gauges(site).items())), tracks.load(db, site)
        state = _resumed(rig, last, networks.current_id(db, site))
    if not state:
        raise BurstwatchError(
            f"The present model of site {site.name!r} has not been calibrated: "
            "ingest two weeks or more of flows and pressures, and run `burstwatch score`."
        )
    return calibrated_inp(rig, state)


class _Feed:
    """The site's readings as hourly snapshots."""

    def __init__(self, db: Connection, site: Site, rig: Rig, end: int) -> None:
        self.db, self.site, self.rig, self.end = db, site, rig, end
        self.block: Snapshots | None = None

    def hours(self, wanted: range) -> Snapshots:
        if self.block is None or wanted.start < self.block.start[0] or wanted.stop > self.block.end[-1]:
            end = min(wanted.stop + BLOCK_H, self.end)
            span_us = ((wanted.start - CONTEXT_H) * HOUR_US, end * HOUR_US)
            with self.db.begin():
                traces = {name: readings.load(self.db, self.site.sensors[name], *span_us) for name in self.rig.gauges}
            self.block = read_hours(self.rig, traces, wanted.start, end, self.site.timezone)
        return self.block[(self.block.start >= wanted.start) & (self.block.end <= wanted.stop)]


@lru_cache(maxsize=2)
def _rig(network: Network, placed: Sequence[tuple[str, tuple[str, str]]]) -> Rig:
    return Rig.of(network, dict(placed))


def _resumed(rig: Rig, last: tracks.Saved | None, network_id: int) -> Track | None:
    """None unless it was made with this model and these gauges."""
    if last and last.network_id == network_id and saved.fits(rig, last.state):
        return saved.unpacked(rig, last.state, last.arrays)
    return None


def _read_hours(site: Site, rig: Rig, until: datetime | None) -> range:
    """From the first pressure to the last hour that the working gauges have all sent."""
    spans = {
        name: range(to_hour(sensor.first_at), covered_until(sensor.last_at, sensor.step_s or 0))
        for name in rig.gauges
        if (sensor := site.sensors[name]).first_at and sensor.last_at
    }
    if not (loggers := [spans[m.gauge] for m in rig.measures if m.kind == "head" and m.gauge in spans]):
        return range(0)
    latest = max(span.stop for span in loggers)
    end = min(span.stop for span in spans.values() if span.stop >= latest - LATE_H)
    return range(min(span.start for span in loggers), min(end, to_hour(until)) if until else end)


def _begin(site: Site, rig: Rig, feed: _Feed, hours: range, last: tracks.Saved | None) -> Track | None:
    """On the first week that has readings enough. The leaks of an earlier model, or of other gauges, are kept."""
    leaks, numbered = (saved.leaks_of(rig, last.state), last.state["numbered"]) if last else ([], 0)
    for start in range(hours.start, hours.stop - FIRST_H + 1, FIRST_H):
        log.info("Calibrating the model of %s on the week from %s.", site.name, f"{to_time(start):%Y-%m-%d}")
        if state := tracker.begin(rig, feed.hours(range(start, start + FIRST_H)), leaks, numbered):
            return state
        log.info("It has too few pressures, or the model cannot be fitted to them.")
    return None


def _clues(db: Connection, site: Site, rig: Rig, alarms: LeakAlarms, since: int, until: int) -> list[Clue]:
    network, found = rig.network, []
    number = {name: link for link, name in enumerate(network.link_names)}
    for row in clues.load(db, site, to_time(since), to_time(until)):
        weight = network.length_m * (alarms.districts == row.district) * (row.district is not None)
        pipes = [number.get(name) for name in row.pipes or ()]
        if row.probabilities:
            weight = np.zeros(len(number))
            for link, probability in zip(pipes, row.probabilities, strict=True):
                if link is not None:
                    weight[link] = probability
        elif pipes and pipes[0] is not None:
            radius_m = site.settings.get("search_radius_m", SEARCH_RADIUS_M)
            weight = network.length_m * np.exp(-3 * pipe_distances_m(network, np.array(pipes))[0] / radius_m)
        found.append(Clue(row.source, ceil(row.known_at.timestamp() / 3600), to_hour(row.time), weight))
    return found
