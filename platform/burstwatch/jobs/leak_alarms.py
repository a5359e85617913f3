"""Writing the tracker's leaks as alarms, with their places, their crews and their lost water."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row

from burstwatch.arrays import Array
from burstwatch.detect.methods import TRACKER
from burstwatch.locate.crews import Search, best_search, is_covered, revisit_h
from burstwatch.locate.pipes import candidates
from burstwatch.series.clock import DAY_H, EPOCH, WEEK_H, Clock, to_hour, to_time
from burstwatch.store import leaks, locations
from burstwatch.store.locations import Incident
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site
from burstwatch.track.alarms import location
from burstwatch.track.leak import Leak
from burstwatch.track.rig import Rig
from burstwatch.track.state import Track
from burstwatch.track.tracker import Outcome

MARGIN_SIGMAS, MARGIN_SHARE = 1.645, 0.05  # the range of a flow: its fit's own, and a share for the rest
EXPLAINED = 0.5  # the share of a district's rise in flow that tracked leaks must make up, for it to be no news
MOST_STORED = 30  # pipes of each location


class LeakAlarms:
    """Call it inside a transaction."""

    def __init__(self, db: Connection, site: Site, rig: Rig, shelf: StoredShelf) -> None:
        self.db, self.site, self.rig, self.shelf = db, site, rig, shelf
        self.raised = 0
        with db.begin():
            inside = locations.link_districts(db, shelf.network_id)
        self.districts = np.array([inside.get(name) for name in rig.network.link_names], object)

    def save(self, track: Track, outcome: Outcome) -> None:
        """After a review."""
        now = track.reviewed
        live = [leak for leak in track.known.leaks if self._is_live(leak, now)]
        stored = leaks.by_number(self.db, self.site, [leak.number for leak in (*live, *outcome.given_up)])
        for leak in outcome.given_up:
            if leak.number in stored:
                self._give_up(stored[leak.number], now, leak.merged_into)
        for leak in live:
            row = self._row(leak, now)
            if leak.number in stored:
                leaks.revise(self.db, stored[leak.number].id, row)
            else:
                self.raised += leaks.add(self.db, row, _reason(row))
                stored |= leaks.by_number(self.db, self.site, [leak.number])
            leaks.save_days(self.db, stored[leak.number].id, self._days(leak, now))
            self._locate(leak, stored[leak.number], now, outcome.searches.get(leak.number))
        leaks.drop_withdrawn(self.db, self.site, now)

    def carry_on(self, track: Track, now: int) -> None:
        """Between reviews, each running leak goes on as it was foreseen to."""
        live = {leak.number: leak for leak in track.known.leaks if self._is_live(leak, track.reviewed)}
        for number, row in leaks.by_number(self.db, self.site, list(live)).items():
            leaks.revise(self.db, row.id, self._row(live[number], track.reviewed))  # a replay may have gone back
            leaks.save_days(self.db, row.id, self._days(live[number], now))

    def end_all_but(self, track: Track) -> None:
        """End the alarms of leaks that have no place on a new model."""
        lost = set(range(track.known.numbered)) - {leak.number for leak in track.known.leaks}
        for row in leaks.by_number(self.db, self.site, list(lost)).values():
            if not row.ended_at:
                leaks.revise(self.db, row.id, dict.fromkeys(("ended_at", "stopped_at"), to_time(track.reviewed)))

    def hide_echoes(self, known: Sequence[Leak], hours: range) -> None:
        """Hide the districts' alarms of these hours that only say again what these leaks' alarms have said."""
        running = {leak.number: leak for leak in known if leak.raised and not leak.course.stopped}
        for alarm in leaks.free_flow_alarms(self.db, self.site, hours):
            times = np.array([to_hour(alarm.onset_at) - WEEK_H, to_hour(alarm.raised_at)])
            rises = {
                row.id: float(np.diff(running[number].flow_at(times) * (times > running[number].course.onset))[0])
                for number, row in sorted(leaks.by_number(self.db, self.site, list(running)).items())
                if row.district_id == alarm.district_id
            }
            if rises and alarm.flow_lps and sum(rises.values()) >= EXPLAINED * alarm.flow_lps:
                leaks.add_echo(self.db, alarm.id, max(rises, key=rises.__getitem__))

    def _is_live(self, leak: Leak, now: int) -> bool:
        return leak.raised is not None and leak.place < len(self.rig.pipes) and leak.is_open(now)

    def _give_up(self, stored: Row[Any], now: int, heir: int | None) -> None:
        """Its water was another leak's, or none at all."""
        ended = {"ended_at": stored.ended_at or to_time(now), "stopped_at": stored.stopped_at or to_time(now)}
        leaks.revise(self.db, stored.id, ended | {"merged_into": heir, "reviewed_at": to_time(now), "flow_lps": 0.0})
        leaks.save_days(self.db, stored.id, [])

    def _row(self, leak: Leak, now: int) -> dict[str, Any]:
        course, last = leak.course, leak.course.stopped or now
        search = best_search(self.rig.network, location(self.rig, leak, now), self.site.settings)
        district = self.site.districts.get(self.districts[self.rig.pipes[leak.place]] or "")
        days = np.clip((last - course.onset) / DAY_H, 1, 7)
        times = {"raised_at": leak.raised, "reviewed_at": now, "onset_at": course.onset}
        times |= {"stopped_at": course.stopped, "ended_at": leak.ended}
        return {name: to_time(hour) if hour else None for name, hour in times.items()} | {
            "site_id": self.site.id,
            "number": leak.number,
            "district_id": district.id if district else None,
            "merged_into": None,
            "sudden": course.sudden,
            **{name: getattr(search, name) for name in ("pipe", "x", "y", "probability")},
            "flow_lps": max(float(leak.flow_at(last)), 0.0),
            "margin_lps": float(_margin_lps(leak, np.array(last))),
            "growth_lps_a_day": float((leak.flow_at(last) - leak.flow_at(last - days * DAY_H)) / days),
            "evidence": leak.evidence,
            "run_id": self.shelf.run.id,
        }

    def _days(self, leak: Leak, now: int) -> list[dict[str, Any]]:
        clock = Clock.between(leak.course.onset, leak.course.stopped or now, self.site.timezone)
        middles = np.arange(clock.start + 0.5, clock.end, dtype=np.float64)
        days, day, hours = np.unique(clock.day, return_inverse=True, return_counts=True)
        flow_lps = np.bincount(day, np.maximum(leak.flow_at(middles), 0)) / hours
        margin_lps = np.bincount(day, _margin_lps(leak, middles)) / hours
        return [
            {"day": (EPOCH + timedelta(days=day)).date(), "hours": count, "flow_lps": flow, "margin_lps": margin}
            for day, count, flow, margin in zip(
                days.tolist(), hours.tolist(), flow_lps.round(2).tolist(), margin_lps.round(2).tolist(), strict=True
            )
        ]

    def _locate(self, leak: Leak, stored: Row[Any], now: int, search: Search | None) -> None:
        """Write a location if the likeliest pipe has changed, and send the crew if there is one to send."""
        time, onset_at = to_time(now), to_time(leak.course.onset)
        alarm = Incident(stored.alarm_id, self.site.id, stored.alarm_run_id, None, onset_at, time, None, None)
        pipes = candidates(self.rig.network, location(self.rig, leak, now), MOST_STORED)
        if not leak.course.stopped and (search or leaks.last_pipe(self.db, alarm.id) != pipes[0].pipe):
            locations.save(self.db, alarm, TRACKER, time, pipes, None, self.shelf)
        if search and stored.verdict != "dismissed":
            since = to_time(max(leak.course.onset, now - revisit_h(self.site.settings)))
            others = leaks.searched_by_others(self.db, self.site, since, time)
            if not is_covered(self.rig.network, search, others):
                locations.send_crew(self.db, alarm, TRACKER, time, search, self.shelf)


def _margin_lps(leak: Leak, time: Array) -> Array:
    return np.hypot(MARGIN_SIGMAS * np.interp(time, leak.knots, leak.margins), MARGIN_SHARE * leak.flow_at(time))


def _reason(row: dict[str, Any]) -> str:
    hours = (row["raised_at"] - row["onset_at"]) // timedelta(hours=1)
    lasted = f"{hours} hours" if hours < 3 * DAY_H else f"{hours // DAY_H} days"
    course = f"began {lasted} before" if row["sudden"] else f"has grown for about {lasted}"
    return f"The pressures fit a leak of {row['flow_lps']:.2g} L/s near pipe {row['pipe']}, which {course}."
