"""Setting aside the stray timestamps that a site has stored, and taking back what was made of them.

Older releases stored any time. And a site's first few readings are stored on trust, so only later ones show them up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Indices
from burstwatch.exports.units import LITRES_PER_M3, STORE_UNITS
from burstwatch.jobs.balance import rework_balances
from burstwatch.jobs.load import edits
from burstwatch.jobs.load.edits import Edit
from burstwatch.jobs.load.screening import judge_events
from burstwatch.jobs.load.series import hull, write
from burstwatch.jobs.watch.rewinding import after_change, after_traces, changing
from burstwatch.progress import log, progress
from burstwatch.series.clock import DAY_US, HOUR_US, SECOND_US, to_instant, to_time, to_us
from burstwatch.series.quality import WEATHER_KINDS
from burstwatch.series.strays import ANOTHER_ERA_US, ENOUGH_US, RawReadings, Stray, Verdicts, in_words, judge
from burstwatch.series.trace import Trace
from burstwatch.site.members import BALANCE_ROLES
from burstwatch.store import alarms, balances, loads, readings, sites, strays, traces, waves
from burstwatch.store.loads import Version
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import District, Sensor, Site
from burstwatch.store.transient_tables import trace
from burstwatch.words import counted, listing

UNITS = STORE_UNITS | {"temperature": "°C", "rain": "mm/h"}
FALSE_FLOW_SHARE = 0.05  # An hour's water that is spread up to a stray total gives less than this of the mean flow.
RETRACTION = "It rested on readings with wrong timestamps, which have been set aside."
CURE = "The view stray_readings has them. If those times are right, load them with `burstwatch ingest --trust-times`."


@dataclass(frozen=True)
class _Hours:
    """The starts of the hours in which a sensor has a reading or its last total, with the verdict on each."""

    start_us: Indices
    verdicts: Verdicts

    @property
    def believed_us(self) -> range:
        starts_us = self.start_us[self.verdicts == Stray.NO]
        return range(int(starts_us[0]), int(starts_us[-1]) + HOUR_US) if len(starts_us) else range(0)

    @property
    def stray_spans_us(self) -> list[range]:
        """Those before and after the believed hours."""
        whole, believed = range(int(self.start_us[0]), int(self.start_us[-1]) + HOUR_US), self.believed_us
        return [range(whole.start, believed.start), range(believed.stop, whole.stop)] if believed else [whole]

    def of(self, time_us: Indices) -> Verdicts:
        return self.verdicts[np.searchsorted(self.start_us, time_us, "right") - 1]


def set_aside_stored(db: Connection, site_name: str) -> bool:
    """Returns whether there were any. The scoring that this takes back is left for the next job."""
    with db.begin():
        if site_name not in strays.unjudged_sites(db):
            return False
        sites.lock(db, site_name)
        site = sites.load(db, site_name)
        if not (_stray_hours(db, site) or _stray_traces(db, site)):
            strays.note_unjudged(db, site, False)
            return False
    with recorded(db, "set aside", site_name) as run, changing(db, site_name) as site:
        notes = _set_aside(db, site, run)
        strays.note_unjudged(db, site, False)
        run.detail = " ".join(notes)
    for note in notes:
        log.info("%s", note)
    return True


def _stray_hours(db: Connection, site: Site) -> dict[str, _Hours]:
    """Of the sensors that have any, or whose first reading was stray and has been pruned."""
    times = {}
    with progress(f"Checking the times of {site.name}", len(site.sensors)) as advance:
        for name, sensor in site.sensors.items():
            total_hours = [to_us(sensor.total_at) // HOUR_US] if sensor.total_at else []
            times[name] = np.union1d(readings.hours(db, sensor), total_hours).astype(np.int64) * HOUR_US
            advance(1)
    verdicts = judge(times, to_us(datetime.now(UTC)), allow_scenarios=True).verdicts
    found, trusted = {}, loads.trusted_spans(db, site)
    for name, start_us in times.items():
        for span_us in trusted:
            verdicts[name][(start_us + HOUR_US > span_us.start) & (start_us < span_us.stop)] = Stray.NO
        hours = _Hours(start_us, verdicts[name])
        if hours.verdicts.any() or _start_after_pruned_stray(db, site, site.sensors[name], hours):
            found[name] = hours
    return found


def _start_after_pruned_stray(db: Connection, site: Site, sensor: Sensor, hours: _Hours) -> int | None:
    """The hour in which the sensor truly began, if its first reading was stray and has been pruned.

    Balances outlive pruned readings, so they show whether a long history lay in between.
    """
    if not (sensor.first_at and hours.believed_us) or hours.verdicts[0]:
        return None
    first_us = to_us(sensor.first_at)
    if hours.believed_us.start - first_us <= ANOTHER_ERA_US:
        return None
    later = (first_us + ENOUGH_US) // HOUR_US
    balanced = (balances.first_from(db, district, later) for district in _districts_of(site, sensor))
    start = min([hours.believed_us.start // HOUR_US, *filter(None, balanced)])
    return start if start * HOUR_US - first_us > ANOTHER_ERA_US else None


def _districts_of(site: Site, meter: Sensor) -> list[District]:
    return [district for district in site.districts.values() if meter.name in district.sensors(*BALANCE_ROLES)]


def _stray_traces(db: Connection, site: Site) -> list[Version]:
    versions, trusted = sorted(traces.versions(db, site)), loads.trusted_spans(db, site)
    standing = loads.standing(db, trace, [version.id for version in versions])
    verdicts = judge_events(site, np.array([version.start_us for version in versions], np.int64))
    return [
        version
        for version, verdict in zip(versions, verdicts, strict=True)
        if verdict and version.id in standing and not any(version.start_us in span_us for span_us in trusted)
    ]


def _set_aside(db: Connection, site: Site, run: Run) -> list[str]:
    found, notes, changed_us, starts_us = _stray_hours(db, site), [], {}, []
    histories = _edits_of(db, site, [site.sensors[name] for name in found])
    for name, hours in found.items():
        sensor = site.sensors[name]
        changed_us[name], phrases = _remove_strays(db, site, sensor, hours, histories[sensor.id])
        notes += [f"{name}: {phrase}. {CURE}" for phrase in phrases]
        if sensor.kind not in WEATHER_KINDS:
            starts_us.append(_misled_from_us(db, site, hours, histories[sensor.id], changed_us[name]))
    rework_balances(db, sites.load(db, site.name), changed_us)

    site = sites.load(db, site.name)
    if starts_us:
        after_change(db, site, run, to_instant(max(min(starts_us), 0)), RETRACTION)
        alarms.limit_verdict_times(db, site)
    if versions := _stray_traces(db, site):
        loads.set_replaced(db, trace, [version.id for version in versions], [])
        if first := waves.forget_unrecorded(db, site):
            after_traces(db, site, run, first)
        days = listing(dict.fromkeys(f"{to_instant(version.start_us):%Y-%m-%d}" for version in versions))
        notes.append(
            f"Set aside {counted(len(versions), 'trace')} stamped {days}. If those times are right, "
            "load the files again with `burstwatch ingest --trust-times`."
        )
    return notes


def _edits_of(db: Connection, site: Site, sensors: Sequence[Sensor]) -> Mapping[int, list[Edit]]:
    """What each load did to them, by sensor id and in the order loaded."""
    found: dict[int, list[Edit]] = {sensor.id: [] for sensor in sensors}
    for _, content in loads.edits(db, [load.id for load in loads.of_site(db, site)] if sensors else []):
        for key, edit in edits.unpacked(content, found).items():
            found[key].append(edit)
    return found


def _take_out(db: Connection, site: Site, name: str, span_us: range) -> Trace:
    """Delete a sensor's readings of this span, and return them."""
    sensor = sites.load(db, site.name).sensors[name]  # Each deletion changes its extent.
    part = readings.load_measured(db, sensor, span_us.start, span_us.stop, with_previous=False).measured()
    write(db, sensor, Trace.unchecked(part.time_us, np.full(len(part), np.nan)))
    return part


def _remove_strays(
    db: Connection, site: Site, sensor: Sensor, hours: _Hours, history: Sequence[Edit]
) -> tuple[range, list[str]]:
    """Returns the microseconds that changed, and what was set aside in words."""
    from burstwatch.jobs.load.ingest import known_of  # It loads the readers, which scoring does without.

    believed_us, changed_us, phrases = hours.believed_us, range(0), []
    for span_us in hours.stray_spans_us:
        if len(part := _take_out(db, site, sensor.name, span_us)):
            causes = hours.of(part.time_us)
            strays.save(db, site, sensor.name, RawReadings(UNITS[sensor.kind], part.time_us, part.value), causes, None)
            phrases += in_words(part.time_us, causes, site.timezone)
            changed_us = hull(changed_us, range(int(part.time_us[0]), int(part.time_us[-1]) + 1))

    if (total := known_of(sensor).total) and total[0] not in believed_us:
        stray = RawReadings("m3", np.array([total[0]]), np.array([total[1]]))
        strays.save(db, site, sensor.name, stray, hours.of(stray.time_us), None)
        phrases += in_words(stray.time_us, hours.of(stray.time_us), site.timezone, "total")
        changed_us = hull(changed_us, _restore_total(db, site, sensor, believed_us, history))

    if start := _start_after_pruned_stray(db, site, sensor, hours):
        _restore_start(db, site, sensor, start)
    return changed_us, phrases


def _restore_total(db: Connection, site: Site, sensor: Sensor, believed_us: range, history: Sequence[Edit]) -> range:
    """Go back to the last true total, and delete the false flow from that to the stray. Returns that flow's time."""
    from burstwatch.jobs.load.ingest import known_of, save_known

    known = known_of(sensor)
    latest = readings.load_measured(db, sensor, believed_us.stop - DAY_US, believed_us.stop, with_previous=False)
    total, flow_us = None, None
    if history and len(latest):
        since_last_flow_us = range(int(latest.time_us[-1]), believed_us.stop)
        total = max((one for edit in history for one in edit.totals if one[0] in since_last_flow_us), default=None)
        flow_us = _flow_to_stray_total_us(history, believed_us)
    if not total and known.total and len(latest) and abs(latest.value[-1]) < FALSE_FLOW_SHARE * latest.value.mean():
        # No load has recorded that total, but the false flow was worked out from it.
        flow_us, (stray_us, stray_m3) = int(latest.time_us[-1]), known.total
        between_m3 = float(latest.value[-1]) * (stray_us - flow_us) / SECOND_US / LITRES_PER_M3
        total = flow_us, stray_m3 - between_m3
    save_known(db, site, sensor.name, known._replace(total=total))
    changed_us = range(flow_us, flow_us + 1) if flow_us else range(0)
    _take_out(db, site, sensor.name, changed_us)
    return changed_us


def _flow_to_stray_total_us(history: Sequence[Edit], believed_us: range) -> int | None:
    """The time of the flow that was worked out between the last true total and a stray one, if it still stands."""
    flow_us = None
    for edit in history:
        believed = edit.time_us[edit.time_us < believed_us.stop]
        if len(believed) and edit.totals and edit.totals[-1][0] >= believed_us.stop:
            flow_us = int(believed[-1])
        elif flow_us and flow_us in believed:
            flow_us = None
    return flow_us


def _restore_start(db: Connection, site: Site, sensor: Sensor, start: int) -> None:
    """The balances are only cut, since the readings to work them out again are gone."""
    sites.change_sensor(db, sensor, first_at=to_time(start))
    for district in _districts_of(site, sensor):
        balanced = range(max(district.balanced.start, start), district.balanced.stop)
        balances.note_extents(db, {district.id: balanced})
        balances.keep_only(db, district, balanced, site.timezone)


def _misled_from_us(db: Connection, site: Site, hours: _Hours, history: Sequence[Edit], changed_us: range) -> int:
    """From when the results may be wrong. A stray in the future spoils the scoring of all that was loaded after it."""
    if not hours.believed_us:  # Nothing then shows how far the site had got when the sensor came.
        return 0
    end_us = hours.believed_us.stop
    unrecorded = (load.last_at for load in loads.of_site(db, site) if not load.undoable and load.last_at)
    reached_us = [to_us(last_at) for last_at in unrecorded]
    for edit in history:
        reached_us += edit.time_us[edit.time_us < end_us][-1:].tolist()
        if edit.span_us.stop > end_us:
            break
    return min(max(reached_us, default=end_us), end_us, changed_us.start if changed_us else end_us)
