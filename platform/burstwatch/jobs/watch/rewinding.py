"""The one way back: every method of a site is restored to a checkpoint, from which the next job advances.

Late or corrected readings, an unload, a changed site file, a reopened alarm and a replay all come here. The alarms of
later hours are withdrawn, and each takes its id again when it is raised anew. Times are hours since 1970.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection

from burstwatch.alarms.checkpoints import (
    CheckpointHours,
    first_sighted,
    forget_tracked,
    keep_unjudged,
    open_at,
    restorable_hour,
    restore,
    successors,
    withdraw_after,
)
from burstwatch.alarms.incident import Alarm
from burstwatch.detect.peers import SMALL_SITE
from burstwatch.jobs.watch.events import hours_read
from burstwatch.methods import PRESSURE, TRACKER, TRANSIENT
from burstwatch.series.clock import WEEK_H, to_hour, to_time
from burstwatch.store import (
    alarms,
    checkpoints,
    corrections,
    findings,
    ledger,
    locations,
    outbox,
    pressures,
    results,
    runs,
    sites,
    states,
    tracks,
    trained_models,
    waves,
)
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site
from burstwatch.words import local_time

# How far late readings take a method back, unless they are of a district's own meters. Older hours may have lost their
# readings to pruning, so that their alarms could not be judged. And in a large site, more would take hours.
FARTHEST_H, FARTHEST_IF_LARGE_H = 52 * WEEK_H, WEEK_H
NO_WAVE = "The corrected traces show no burst's wave at that time."


class Start(NamedTuple):
    """From where a district is to be scored again."""

    hour: int
    first: int  # It does not go back before this hour. From here or before, all its results are forgotten.


@contextmanager
def changing(db: Connection, name: str) -> Iterator[Site]:
    """A transaction in which no other job loads or scores this site."""
    with db.begin():
        hold(db, name)
        yield sites.load(db, name)


def hold(db: Connection, name: str) -> None:
    """Keep other jobs off the site, if there is one, until the transaction ends."""
    if site := sites.find(db, name):
        lock_transaction(db, Lock.WATCH, site.id)
        _hold_districts(db, site)
    sites.lock(db, name)


def after_change(db: Connection, site: Site, run: Run, time: datetime, retraction: str) -> None:
    """Readings were taken out, or the site file has changed, from this time on.

    `retraction` is for the alarms that are not raised again. If the site was last replayed, nobody is told of any.
    """
    starts = {name: Start(to_hour(time), _first(db, one)) for name, one in site.districts.items() if one.scored_until}
    withdrawn = _go_back(db, site, run, starts, to_hour(time))
    alarms.put_in_doubt(db, withdrawn, retraction)
    trained_models.forget_after(db, site, time)
    quietly = was_replayed(db, site)
    for district in site.districts.values():
        if district.scored_until:
            outbox.limit_replay(db, district, min(district.scored_until, district.balanced.stop) if quietly else 0)


def after_corrections(db: Connection, site: Site, run: Run, replayed_from: float = inf) -> int:
    """For the late readings and the reopened alarms that are noted. Returns the district-hours to be scored again.

    The alarms after the hour `replayed_from` are left to the replay that follows.
    """
    pending, late = corrections.pending(db, list(site.districts.values())), site.corrected_from
    farthest_h = FARTHEST_IF_LARGE_H if len(site.districts) > SMALL_SITE else FARTHEST_H
    starts, retractions = {}, {}
    for name, district in site.districts.items():
        scored_until, own = district.scored_until or 0, pending.get(district.id)
        hour = max(to_hour(late), scored_until - farthest_h) if late else scored_until
        hour = min(hour, own.hours.start) if own else hour
        if hour < scored_until:
            first = _first(db, district)
            starts[name] = Start(hour, min(first, own.hours.start) if own else first)
            retractions[name] = own and own.retraction

    hours = [one.hours.start for one in pending.values()] + ([to_hour(late)] if late else [])
    if starts or (hours and _gauges_reach(db, site, min(hours))):
        _hold_districts(db, site)
        corrected = f"The readings from {local_time(to_time(min(hours)), site.timezone)} on were corrected"
        gauges_hour = max(min(hours), (pressures.scored_until(db, site) or 0) - FARTHEST_H)
        by_retraction = defaultdict(list)
        for alarm in _go_back(db, site, run, starts, gauges_hour):
            if alarm.raised <= replayed_from:
                by_retraction[retractions.get(alarm.district or "") or f"{corrected}, and show no burst."].append(alarm)
        for retraction, doubted in by_retraction.items():
            alarms.put_in_doubt(db, doubted, retraction, kept_if_wrong=True)
    for correction in pending.values():
        corrections.settle(db, correction)
    if late:
        sites.settle_corrected(db, site)
    districts = [site.districts[name] for name in starts]
    return sum((one.scored_until or 0) - (results.scored_until(db, one) or 0) for one in districts)


def after_traces(db: Connection, site: Site, run: Run, time: datetime) -> None:
    """Traces from this time on have come late, or have been replaced. They bear on no district's flow."""
    hour = to_hour(time)
    if _gauges_reach(db, site, hour):
        withdrawn = _go_back(db, site, run, {}, hour)
        alarms.put_in_doubt(db, withdrawn, NO_WAVE, kept_if_wrong=True)


def for_replay(db: Connection, site: Site, run: Run, hour: int, ends: Mapping[str, int]) -> None:
    """`ends` has the hour at which each district's replay ends. What was never scored starts at `hour`."""
    starts = {}
    for name, end in ends.items():
        district = site.districts[name]
        outbox.begin_replay(db, district, end)
        if not district.scored_until:
            results.set_scored_until(db, district, max(min(hour, end), district.balanced.start))
        elif hour < end:
            starts[name] = Start(hour, district.balanced.start)
    _go_back(db, site, run, starts, hour)
    if (read := hours_read(site, site.pressures, site.pressures, None)) and not pressures.scored_until(db, site):
        pressures.set_scored_until(db, site, max(min(hour, read.stop), read.start))


def keep_ids(db: Connection, site: Site, run: Run, site_until: datetime | None = None) -> int:
    """Give a new alarm the id of one in doubt that was the same burst, though raised days apart or by another method.

    `site_until` is how far every method has got, or None if only the flows are scored as yet. Returns how many it gave.
    """
    former_ids, new_ids = alarms.doubted_and_new(db, site, site_until)
    if not (former_ids and new_ids):
        return 0
    known = alarms.load(db, site)
    found = successors(*([alarm for alarm in known if alarm.id in ids] for ids in (former_ids, new_ids)))
    for former, new in found.items():
        ledger.merge(db, new, former, former.id)
    ledger.Ledger(db, site, run).save_accounts()
    return len(found)


def reconcile(db: Connection, site: Site, run: Run, until: datetime | None) -> int:
    """Once every method has advanced to this time: settle the alarms that were not raised again.

    Returns how many of the new alarms have turned out to be old ones.
    """
    now = until or datetime.now(UTC)
    kept = keep_ids(db, site, run, now)
    if site.pressures and (changes := site.changes()):
        with alarms.editing(db, site, run) as known:
            keep_unjudged(known, changes, to_hour(now))
    alarms.resolve_doubts(db, site, until)
    alarms.stop_keeping_open(db, site)
    return kept


def was_replayed(db: Connection, site: Site) -> bool:
    return runs.latest_of(db, site.name, ("score", "replay")) == "replay"


def _go_back(db: Connection, site: Site, run: Run, starts: Mapping[str, Start], gauges_hour: int) -> list[Alarm]:
    """Restore these districts, and the methods that take the site's gauges. Returns the alarms that this withdraws."""
    alarms.keep_open(db, site)
    saved = checkpoints.hours(db, site)
    with alarms.editing(db, site, run) as known:
        standing, by_district = [alarm for alarm in known if not alarm.withdrawn], defaultdict(list)
        for alarm in known:
            by_district[alarm.district].append(alarm)
        for name, start in starts.items():
            _restore_district(db, site.districts[name], by_district[name], start, saved)
        _restore_tracker(db, site, known, gauges_hour)
        # An alarm that is raised anew must again be joined by the falls and the waves that showed its burst.
        anew = [alarm for alarm in standing if alarm.withdrawn]
        _restore_falls_and_waves(db, site, known, min([gauges_hour, *first_sighted(anew)]))
    return [alarm for alarm in standing if alarm.withdrawn]


def _restore_district(
    db: Connection, district: District, its: Sequence[Alarm], start: Start, saved: CheckpointHours
) -> None:
    scored_until = district.scored_until or 0
    hour = min(start.hour, district.balanced.stop, scored_until)
    if hour == scored_until:  # Only an alarm of the hour under way can be later.
        withdraw_after(its, hour, hour + 1)
        return
    hour = restorable_hour(its, hour if hour > start.first else 0, saved)
    for alarm in open_at(its, hour):
        restore(alarm, checkpoints.go_back(db, alarm, hour))
    withdraw_after(its, hour, scored_until)
    forgotten_from = hour if hour > start.first else 0
    checkpoints.forget_after(db, district.id, forgotten_from)
    findings.forget_district_after(db, district, forgotten_from)
    results.forget_from(db, district, forgotten_from)
    states.forget_after(db, district, forgotten_from)
    results.set_scored_until(db, district, min(max(hour, start.first), district.balanced.stop) or None)


def _restore_falls_and_waves(db: Connection, site: Site, known: Sequence[Alarm], hour: int) -> None:
    """Their alarms lapse within days, so they need no checkpoints."""
    scored_until, read = pressures.scored_until(db, site) or 0, hours_read(site, site.pressures, site.pressures, None)
    if scored_until > read.stop:  # The latest readings have been taken out.
        hour = min(hour, read.stop)
    sighted_until = max(first_sighted(known), default=-1) + 1
    if hour >= (reached := max(scored_until, sighted_until, waves.tied_until(db, site))):
        return
    own = [alarm for alarm in known if alarm.methods[0] in (PRESSURE, TRANSIENT)]
    hour = restorable_hour(own, hour, {})
    withdraw_after(own, hour, reached)
    for alarm in known:
        alarm.sightings = {method: row for method, row in alarm.sightings.items() if row.minute <= 60 * hour}
    findings.forget_after(db, site, (PRESSURE, TRANSIENT), hour)
    locations.forget_after(db, site, TRANSIENT, hour)
    waves.untie_after(db, site, hour)
    if scored_until and (hour <= read.start or not read):
        pressures.forget_all(db, site)
    elif hour < scored_until:
        pressures.forget_from(db, site, hour)


def _restore_tracker(db: Connection, site: Site, known: Sequence[Alarm], hour: int) -> None:
    if tracks.reaches(db, site, to_time(hour)):
        hour = tracks.forget_after(db, site, hour)
        findings.forget_after(db, site, (TRACKER,), hour)
        locations.forget_after(db, site, TRACKER, hour)
        forget_tracked(known, hour)


def _gauges_reach(db: Connection, site: Site, hour: int) -> bool:
    """Whether a method that watches the whole site has gone past this hour."""
    reached = max(pressures.scored_until(db, site) or 0, waves.tied_until(db, site))
    return hour < reached or tracks.reaches(db, site, to_time(hour))


def _first(db: Connection, district: District) -> int:
    """Earlier hours were left out, as by a replay that began later."""
    return max(states.first_watched(db, district) or district.scored_until or 0, district.balanced.start)


def _hold_districts(db: Connection, site: Site) -> None:
    """A worker can outlive the job that held the site."""
    for district in site.districts.values():
        lock_transaction(db, Lock.DISTRICT, district.id)
