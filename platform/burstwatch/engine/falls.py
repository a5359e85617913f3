"""The findings of the method `pressure`: which falls in pressure are a burst, and when one is over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.alarms.findings import End, Finding, NewBurst
from burstwatch.alarms.incident import Alarm
from burstwatch.arrays import Array
from burstwatch.detect.pressure import Falls
from burstwatch.methods import PRESSURE
from burstwatch.series.clock import DAY_H
from burstwatch.series.pressures import USUAL_DAYS, Pressures, median_steps
from burstwatch.words import counted

LOOK_BACK_H = 3 * DAY_H  # A finding may rest on the falls of so many hours.
BEFORE_H = 6  # The level from which a logger fell is the mean of so many hours.
QUIET_H = 12  # A fall so soon after another, or under an open alarm, is the same one.
LARGER = 2.5  # A fall is a new one all the same if it is so many times as strong as any in the day before.
SETTLING_H = 3  # A new alarm's fall is measured again for so long, and its end is judged over so many hours.
OVER = 0.25  # A burst has stopped once less than this share of its fall is left.
OPEN_H = 5 * DAY_H  # After so long an alarm lapses, and its fall becomes the usual.
LEAST_FALL_M = 0.05  # No logger is steadier than this for long.
CLEAR_SIGMAS = 4.0
# A valve or pump was worked if a logger rose by this share of the greatest fall, or if so many fell as equally as this.
RISE, FEWEST_EVEN, EVEN = 0.35, 3, 0.04
LAPSED = "The pressures had not come back after 5 days, so it may still be running."


@dataclass
class FallFinder:
    """For one group of loggers. `pressures` must leave out the `burst_hours` of the alarms that it is shown."""

    pressures: Pressures
    falls: Falls
    district_of: Sequence[str | None]  # of each logger, if known
    may_raise: Callable[[str | None, int], bool]  # in a district, at the end of an hour

    def step(self, now: int, alarms: Sequence[Alarm]) -> Iterator[Finding]:
        """Take in the readings of the hour that ends `now`."""
        per_hour = self.pressures.per_hour
        first = (now - 1 - self.pressures.clock.start) * per_hour
        for step in range(first, first + per_hour):
            own = own_alarms(alarms, self.pressures.names)
            for alarm in own:
                if not alarm.ended:
                    yield from self._follow(alarm, step, now)
            if self.falls.strength[step] > 1 and (burst := self._burst(step, now, own)):
                yield burst

    def judged_until(self, now: int) -> int:
        """The end of the last hour up to `now` that had readings enough, or 0."""
        per_hour, start = self.pressures.per_hour, self.pressures.clock.start
        judged = np.flatnonzero(np.isfinite(self.falls.strength[: (now - start) * per_hour]))
        return start + int(judged[-1]) // per_hour + 1 if len(judged) else 0

    def _burst(self, step: int, now: int, own: Sequence[Alarm]) -> NewBurst | None:
        per_hour, (began, fall_m, before_m) = self.pressures.per_hour, self._fall(step)
        if fall_m.max() < LEAST_FALL_M or self._is_operation(step):
            return None
        onset, deepest = self._hour(began), int(fall_m.argmax())
        district = self.district_of[deepest]
        others = int(np.sum(fall_m > CLEAR_SIGMAS * self.falls.noise_m[step])) - 1
        reason = f"The pressure has fallen by {fall_m[deepest]:.2g} m at {self.pressures.names[deepest]}"
        reason += f", and by less at {counted(others, 'other logger')}." if others > 0 else "."
        return NewBurst(
            method=PRESSURE,
            time=now,
            early_min=60 - (step % per_hour + 1) * 60 // per_hour,
            onset=onset,
            flow_lps=0.0,
            margin_lps=0.0,
            at_least=True,
            reason=reason,
            district=district,
            may_raise=self.may_raise(district, now) and self._is_new(step, onset, own),
            falls_m=self._by_logger(fall_m, before_m),
        )

    def _fall(self, step: int) -> tuple[int, Array, Array]:
        """The step at which it began, and each logger's fall since then and its excess before. 0 where not read."""
        per_hour, excess_m = self.pressures.per_hour, self.pressures.excess_m
        first = max(step + 1 - 2 * int(self.falls.held[step]), 1)
        before_m = _mean(excess_m[max(first - BEFORE_H * per_hour, 0) : first])
        scaled = np.nan_to_num(before_m - excess_m[first : step + 1])[::-1].cumsum(axis=0) / self.falls.noise_m[step]
        steps = 1 + int(np.argmax(np.sum(np.maximum(scaled, 0) ** 2, axis=1) / np.arange(1, len(scaled) + 1)))
        before_m = np.nan_to_num(before_m)
        fall_m = np.nan_to_num(before_m - _mean(excess_m[step + 1 - steps : step + 1]))
        return step + 1 - steps, fall_m, before_m

    def _hour(self, step: int) -> int:
        """In which a change came that shows at this step."""
        per_hour = self.pressures.per_hour
        return self.pressures.clock.start + (step - median_steps(per_hour) // 2 + per_hour // 4) // per_hour

    def _is_operation(self, step: int) -> bool:
        """Whether this fall, or one as strong in the day before it, came of a valve or a pump."""
        strength, first = self.falls.strength, max(step - DAY_H * self.pressures.per_hour, 0)
        strongest = first + int(np.nanargmax(strength[first : step + 1]))
        return any(_is_switching(self._fall(one)[1], self.falls.noise_m[one]) for one in {step, strongest})

    def _is_new(self, step: int, onset: int, own: Sequence[Alarm]) -> bool:
        per_hour = self.pressures.per_hour
        if any(onset < alarm.raised + SETTLING_H for alarm in own):
            return False
        earlier = np.nan_to_num(
            self.falls.strength[max(step - DAY_H * per_hour, 0) : max(step - SETTLING_H * per_hour, 0)]
        )
        # An alarm that has lapsed may still be running, until its fall is part of the usual.
        is_quiet = all(alarm.stopped or onset > alarm.raised + OPEN_H + USUAL_DAYS * DAY_H for alarm in own)
        is_quiet = is_quiet and earlier[-(QUIET_H - SETTLING_H) * per_hour :].max(initial=0) <= 1
        return bool(is_quiet or self.falls.strength[step] > LARGER * earlier.max(initial=1))

    def _follow(self, alarm: Alarm, step: int, now: int) -> Iterator[Finding]:
        per_hour, (fall_m, before_m) = self.pressures.per_hour, self._pattern(alarm)
        first = max(step + 1 - DAY_H * per_hour, 0)
        lower_m = before_m - self.pressures.excess_m[first : step + 1]
        weight = np.maximum(fall_m, 0) / self.falls.noise_m[step] ** 2 * np.isfinite(lower_m)
        whole = np.where(weight.any(axis=1), weight @ fall_m, np.nan)
        share = np.vecdot(weight, np.nan_to_num(lower_m)) / whole  # of the alarm's fall, at each step of the last day
        if now <= alarm.raised + SETTLING_H:
            if np.mean(share[-per_hour:]) > 1:
                alarm.falls_m = self._by_logger(np.nan_to_num(_mean(lower_m[-per_hour:])), before_m)
        elif np.mean(share[-SETTLING_H * per_hour :]) < OVER and self.falls.strength[step] <= 1:
            began = max((alarm.onset - self.pressures.clock.start) * per_hour - first, 0)
            back = first + began + int(np.argmax(np.nancumsum(share[began:] - OVER))) + 1
            yield End(method=PRESSURE, time=now, alarm=alarm, stopped=max(self._hour(back), alarm.onset + 1))
        elif now >= alarm.raised + OPEN_H:
            yield End(method=PRESSURE, time=now, alarm=alarm, why=LAPSED)

    def _by_logger(self, fall_m: Array, before_m: Array) -> dict[str, list[float]]:
        return dict(zip(self.pressures.names, np.round([fall_m, before_m], 4).T.tolist(), strict=True))

    def _pattern(self, alarm: Alarm) -> Array:
        return np.array([(alarm.falls_m or {}).get(name, [0.0, 0.0]) for name in self.pressures.names]).T


def own_alarms(alarms: Sequence[Alarm], loggers: Sequence[str]) -> list[Alarm]:
    return [alarm for alarm in alarms if not alarm.withdrawn and not (alarm.falls_m or {}).keys().isdisjoint(loggers)]


def burst_hours(alarms: Sequence[Alarm], loggers: Sequence[str]) -> list[range]:
    """From when each was raised to when it was ended, so that a later estimate changes no hour that has passed."""
    return [range(alarm.raised - 1, alarm.ended or alarm.raised + OPEN_H) for alarm in own_alarms(alarms, loggers)]


def _is_switching(fall_m: Array, noise_m: Array) -> bool:
    """A burst's fall grows from the inlet towards it. A setting's is the same throughout its zone."""
    if np.any(-fall_m > np.maximum(RISE * fall_m.max(), CLEAR_SIGMAS * noise_m)):
        return True
    fallen = fall_m > fall_m.max() / 2
    if fallen.sum() < FEWEST_EVEN:
        return False
    level_m = np.median(fall_m[fallen])
    return bool(np.all(np.abs(fall_m - level_m * fallen) <= EVEN * level_m + 2 * noise_m * ~fallen))


def _mean(rows: Array) -> Array:
    known = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(known, known, np.nan)
