"""Reading the hourly series that the detectors look at."""

from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.detect.history import History, Signal, neighbours
from burstwatch.jobs.load.balance import sensor_hours
from burstwatch.series.clock import Clock
from burstwatch.series.quality import WEATHER_KINDS
from burstwatch.store import balances
from burstwatch.store.sites import BALANCE_ROLES, District, Site


@dataclass
class Histories:
    """A site's series over the hours of `clock`, each read once however many districts use it."""

    db: Connection
    site: Site
    clock: Clock
    _balances: dict[str, Signal] = field(default_factory=dict)
    _rises: dict[str, Array] = field(default_factory=dict)
    _sensors: dict[str, Signal] = field(default_factory=dict)

    def of(self, district: District) -> History:
        meters = district.sensors(*BALANCE_ROLES)
        self._balance(district)
        rise_lps = self._rises[district.name]
        return History(
            self.clock,
            self._balance(district),
            {peer.name: self._balance(peer) for peer in self._peers(district)},
            {name: self._sensor(name) for name in self._pressures(district)},
            {name: self._sensor(name) for name in district.sensors("inflow") if len(meters) > 1},
            {s.kind: self._sensor(s.name) for s in self.site.sensors.values() if s.kind in WEATHER_KINDS},
            {"rise": Signal.of(rise_lps, self.clock)} if np.isfinite(rise_lps).any() else {},
        )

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
            flow_lps, self._rises[district.name] = balances.load(self.db, district, self.clock.start, self.clock.end)
            self._balances[district.name] = Signal.of(flow_lps, self.clock)
        return self._balances[district.name]

    def _sensor(self, name: str) -> Signal:
        if name not in self._sensors:
            value = sensor_hours(self.db, self.site.sensors[name], self.clock.start, self.clock.end)
            self._sensors[name] = Signal.of(value, self.clock)
        return self._sensors[name]
