"""Reading the hourly series that the detectors look at."""

from dataclasses import dataclass, field, replace

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array, Mask
from burstwatch.detect.history import History, Signal, neighbours
from burstwatch.jobs.load.balance import fine_balance, sensor_hours
from burstwatch.series.clock import Clock
from burstwatch.series.hourly import hourly_highest, hourly_mean
from burstwatch.series.quality import WEATHER_KINDS
from burstwatch.series.trace import Trace
from burstwatch.store import balances
from burstwatch.store.sites import BALANCE_ROLES, District, Site

IDLE_SHARE = 0.1


@dataclass
class Histories:
    """A site's series over the hours of `clock`, each read once however many districts use it."""

    db: Connection
    site: Site
    clock: Clock
    _balances: dict[str, Signal] = field(default_factory=dict)
    _within: dict[str, Array] = field(default_factory=dict)  # the balances' other rows
    _highest: dict[str, Array] = field(default_factory=dict)
    _sensors: dict[str, Signal] = field(default_factory=dict)

    def of(self, district: District, fine_from: int = 0, until_min: float = np.inf) -> History:
        fine = fine_balance(self.db, self.site, district, max(fine_from, self.clock.start), self.clock.end)
        meters = district.sensors(*BALANCE_ROLES)
        self._balance(district)
        rise_lps, full_scale = self._within[district.name]
        return History(
            self.clock,
            self._balance(district),
            {peer.name: self._balance(peer) for peer in self._peers(district)},
            {name: self._sensor(name) for name in self._pressures(district)},
            {name: self._sensor(name) for name in district.sensors("inflow") if len(meters) > 1},
            {s.kind: self._sensor(s.name) for s in self.site.sensors.values() if s.kind in WEATHER_KINDS},
            {"rise": Signal.of(rise_lps, self.clock)} if np.isfinite(rise_lps).any() else {},
            highest={name: self._highest[name] for name in self._pressures(district)},
            flags={"full_scale": full_scale > 0} | self._idle(district),
            fine=fine and replace(fine, until_min=until_min),
        )

    def _idle(self, district: District) -> dict[str, Mask]:
        """The hours in which the inflow meters read next to nothing, which the balance leaves out as a flat line."""
        if not self._pressures(district):
            return {}
        inflows = district.sensors("inflow")
        usual_lps = np.sum([self._sensor(name).usual for name in inflows], axis=0)
        return {"idle": np.sum([self._highest[name] for name in inflows], axis=0) < IDLE_SHARE * usual_lps}

    def _peers(self, district: District) -> list[District]:
        near = (self.site.districts[name] for name in neighbours(list(self.site.districts), district.name))
        meters = set(district.sensors(*BALANCE_ROLES))
        return [peer for peer in near if meters.isdisjoint(peer.roles)]

    def _pressures(self, district: District) -> list[str]:
        if district.sensors("pressure") or len(self.site.districts) > 1:
            return district.sensors("pressure")
        return [name for name, sensor in self.site.sensors.items() if sensor.kind == "pressure"]

    def _balance(self, district: District) -> Signal:
        if district.name not in self._balances:
            rows = balances.load(self.db, district, self.clock.start, self.clock.end)
            self._balances[district.name], self._within[district.name] = Signal.of(rows[0], self.clock), rows[1:]
        return self._balances[district.name]

    def _sensor(self, name: str) -> Signal:
        if name not in self._sensors:
            span = self.clock.start, self.clock.end
            value, self._highest[name] = sensor_hours(self.db, self.site.sensors[name], *span, _mean_and_highest)
            self._sensors[name] = Signal.of(value, self.clock)
        return self._sensors[name]


def _mean_and_highest(trace: Trace, start: int, end: int) -> Array:
    return np.array([hourly_mean(trace, start, end), hourly_highest(trace, start, end)])
