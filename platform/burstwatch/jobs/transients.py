"""The hourly job's part for pressure waves: examine each new trace, and give each burst in one an alarm.

The solvers are imported late, since most hours of most sites have no new trace.
"""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.locating import MOST_STORED
from burstwatch.locate.crews import SURE, Search, best_search
from burstwatch.locate.pipes import Candidate, candidates
from burstwatch.locate.protocol import Event
from burstwatch.progress import log, progress
from burstwatch.series.clock import HOUR_US, to_hour, to_instant, to_time
from burstwatch.store import locations, networks, traces, waves
from burstwatch.store.locations import Incident
from burstwatch.store.runs import Run
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site
from burstwatch.store.traces import Recording
from burstwatch.store.waves import METHOD, Wave

LEAST_BURST_LPS = 0.5  # a smaller draw is a user's
SAME_ONSET = timedelta(hours=24)  # a flow alarm that began this near a wave is the same burst
OPEN_FOR = timedelta(days=7)  # no trace shows a repair, so an alarm that no flow alarm takes over lapses
SAME_PLACE = 0.05  # the probability of an open alarm's pipe at which a new wave joins that alarm
FLOW_ERROR = 0.3


def locate_traces(db: Connection, site: Site, run: Run, until: datetime | None) -> int:
    """Examine the traces that end before `until`, and return how many alarms their waves raised."""
    with db.begin():
        recordings = traces.recordings(db, site, until)
        due = [recording for recording in recordings if not recording.examined]
        if not recordings or (due and not networks.load(db, site)):
            return 0
    if due:
        with progress(f"Examining the traces of {site.name}", len(due)) as advance:
            for recording in due:
                _examine(db, site, recording, run)
                advance(1)
    latest = max([recordings[-1].ended_at, *(sensor.last_at for sensor in site.sensors.values() if sensor.last_at)])
    with db.begin():
        return _alarm_all(db, site, until, min(latest, until or latest))


def _examine(db: Connection, site: Site, recording: Recording, run: Run) -> None:
    from burstwatch.jobs.traces import event_of

    located = to_hour(recording.ended_at) + 1
    with db.begin():
        shelf, start_us = StoredShelf.of(db, site, run), to_hour(recording.started_at) * HOUR_US
        event = event_of(db, site, shelf, recording.trace_ids, start_us, located * HOUR_US)
    origin = {"located_at": to_time(located), "network_id": shelf.network_id, "run_id": run.id}
    rows = [row | origin for row in _waves(event)]
    with db.begin():
        waves.replace(db, site, recording, rows)
        traces.mark_examined(db, recording)


def _waves(event: Event) -> list[dict[str, Any]]:
    from burstwatch.transient.locators import fronts_in, wave_of
    from burstwatch.transient.matching import Matcher

    rows = []
    for time_us, front in fronts_in(event.gauges):
        try:
            wave = wave_of(event, time_us, front)
            match = Matcher(wave.grid, wave.loggers).match(wave.front)
        except BurstwatchError as error:  # one bad trace must not stop every later hour's job
            log.info("The front at %s is passed over. %s", to_instant(time_us).isoformat(), error)
            continue
        location = wave.location(match)
        pipes = candidates(event.network, location, MOST_STORED)
        search = best_search(event.network, location, event.settings)
        cause = "burst" if match.may_be_burst and pipes[0].flow_lps >= LEAST_BURST_LPS else "other"
        link, flow_lps = pipes[0].pipe, pipes[0].flow_lps
        if match.closure is not None:
            cause, link = "operation", event.network.link_names[match.closure]
            flow_lps = 1000 * abs(float(wave.grid.steady.flow_m3s[match.closure]))
        rows.append(
            {"time": to_instant(time_us), "cause": cause, "link": link, "flow_lps": flow_lps, "doubt": match.doubt}
            | {"explained": match.explained, "speed_factor": match.speed, "pipes": [asdict(pipe) for pipe in pipes]}
            | {"search": asdict(search) if search.probability >= SURE and not match.doubt else None}
        )
    return rows


def _alarm_all(db: Connection, site: Site, until: datetime | None, now: datetime) -> int:
    """Every burst is gone through each time, since a flow alarm may come days later, or be raised anew by a replay."""
    locations.forget_outdated(db, site)
    raised, seen = 0, set[int]()
    for burst in waves.bursts(db, site, until):
        flow_id = waves.flow_alarm(db, burst, SAME_ONSET, burst.located_at + OPEN_FOR)
        flow = waves.incident(db, flow_id) if flow_id else None
        own_id = burst.alarm_id
        if own_id or not flow or flow.raised_at > burst.located_at:
            near = [pipe["pipe"] for pipe in burst.pipes if pipe["probability"] >= SAME_PLACE]
            own_id = own_id or waves.open_wave_alarm(db, burst, near)
            if own_id not in seen:
                raised += own_id is None
                own_id = _keep_alarm(db, burst, own_id, flow, now)
            assert own_id
            seen.add(own_id)
            _give_location(db, burst, waves.incident(db, own_id), may_send=True)
        if flow:
            _give_location(db, burst, flow, may_send=not own_id)
        waves.tie(db, burst, own_id, flow_id)
    return raised


def _keep_alarm(db: Connection, burst: Wave, alarm_id: int | None, flow: Incident | None, now: datetime) -> int:
    """Raise the wave's own alarm, or bring it up to date. It ends when a flow alarm takes over, or when it lapses."""
    lapses_at = burst.located_at + OPEN_FOR
    reason = f"A pressure wave fits a burst of {burst.flow_lps:.3g} L/s on pipe {burst.link}."
    return waves.save_alarm(
        db,
        burst,
        alarm_id,
        onset_at=to_time(to_hour(burst.time)),
        ended_at=max(flow.raised_at, burst.located_at) if flow else lapses_at if lapses_at <= now else None,
        flow_lps=burst.flow_lps,
        margin_lps=FLOW_ERROR * burst.flow_lps,
        reason=(f"Pressure fell suddenly. {burst.doubt}" if burst.doubt else reason)
        + (f" Flow alarm {flow.id} took it over." if flow else ""),
    )


def _give_location(db: Connection, burst: Wave, alarm: Incident, may_send: bool) -> None:
    shelf, time = StoredShelf(db, burst.network_id, Run(burst.run_id)), max(burst.located_at, alarm.raised_at)
    is_new = locations.save(db, alarm, METHOD, time, [Candidate(**pipe) for pipe in burst.pipes], burst.doubt, shelf)
    if is_new and may_send and burst.search and burst.search["pipe"] not in locations.dispatched_pipes(db, alarm):
        locations.send_crew(db, alarm, METHOD, time, Search(**burst.search), shelf)
