"""The findings of the method `transient`: each burst's pressure wave, and the lapse of the alarms that they raise."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import floor

from burstwatch.alarms.findings import End, Finding, NewBurst, Place
from burstwatch.alarms.incident import Alarm
from burstwatch.engine.steps import Step
from burstwatch.methods import TRANSIENT
from burstwatch.observed.places import Candidate, Search
from burstwatch.series.clock import WEEK_H

OPEN_H = WEEK_H  # No trace shows a repair, so an alarm that no flow alarm takes over lapses after so long.
SAME_PLACE = 0.05  # A wave is of an open alarm's burst if it gives that alarm's pipe this probability.
FLOW_ERROR = 0.3


@dataclass
class BurstWave:
    id: int
    time: float  # in hours since 1970
    located: int  # the end of the hour in which its traces end
    pipes: Sequence[Candidate]
    search: Search | None
    doubt: str | None
    district: str | None  # of its likeliest pipe
    origin: Mapping[str, object]  # the network and the run that examined it
    alarm: Alarm | None = None


def wave_steps(
    waves: Sequence[BurstWave],
    until: int,
    alarms: Sequence[Alarm],
    may_raise: Callable[[str | None], bool] = lambda _: True,
    save: Callable[[BurstWave], None] = lambda _: None,
) -> Iterator[Step]:
    """For these waves, oldest first, and for the lapses up to `until`."""
    for wave in waves:
        yield from _lapses(alarms, min(wave.located, until))
        yield Step(wave.located, _findings(wave, alarms, may_raise(wave.district)), partial(save, wave))
    yield from _lapses(alarms, until)


def _findings(wave: BurstWave, alarms: Sequence[Alarm], may_raise: bool) -> Iterator[Finding]:
    best = wave.pipes[0]
    fits = f"A pressure wave fits a burst of {best.flow_lps:.3g} L/s on pipe {best.pipe}."
    burst = NewBurst(
        method=TRANSIENT,
        time=wave.located,
        onset=floor(wave.time),
        flow_lps=best.flow_lps,
        margin_lps=FLOW_ERROR * best.flow_lps,
        reason=f"Pressure fell suddenly. {wave.doubt}" if wave.doubt else fits,
        district=wave.district,
        pipe=best.pipe,
        may_raise=may_raise,
        alarm=wave.alarm or _open_near(wave, alarms),
    )
    yield burst
    wave.alarm = burst.alarm
    if wave.alarm and wave.search and not wave.doubt:
        yield Place(
            method=TRANSIENT, time=wave.located, alarm=wave.alarm, search=wave.search, origin=wave.origin, is_last=True
        )


def _open_near(wave: BurstWave, alarms: Sequence[Alarm]) -> Alarm | None:
    near = {pipe.pipe for pipe in wave.pipes if pipe.probability >= SAME_PLACE}
    for alarm in _own(alarms):
        first = alarm.sightings.get(TRANSIENT)
        if first and first.pipe in near and alarm.raised <= wave.located and alarm.is_running(wave.located):
            return alarm
    return None


def _lapses(alarms: Sequence[Alarm], until: int) -> Iterator[Step]:
    for alarm in _own(alarms):
        if not alarm.ended and (hour := alarm.raised + OPEN_H) <= until:
            yield Step(hour, _lapse(alarm, hour, alarms))


def _lapse(alarm: Alarm, hour: int, alarms: Sequence[Alarm]) -> Iterator[Finding]:
    if alarm in alarms:  # A flow alarm may have taken it over meanwhile.
        yield End(
            method=TRANSIENT, time=hour, alarm=alarm, why="No trace can show a repair, so it may still be running."
        )


def _own(alarms: Sequence[Alarm]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm.methods[0] == TRANSIENT and not alarm.withdrawn]
