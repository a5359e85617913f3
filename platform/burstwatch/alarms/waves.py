"""Bursts' pressure waves among a site's alarms. A wave joins a flow alarm, or has its own until one takes over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import floor, inf

from burstwatch.alarms.incident import Alarm, Finding, open_alarm
from burstwatch.methods import TRANSIENT
from burstwatch.observed.places import Candidate, Search
from burstwatch.series.clock import DAY_H, WEEK_H

SAME_ONSET_H = DAY_H  # a flow alarm that began this near a wave is the same burst
OPEN_H = WEEK_H  # no trace shows a repair, so an alarm that no flow alarm takes over lapses
SAME_PLACE = 0.05  # the probability of an open alarm's pipe at which a new wave joins that alarm
FLOW_ERROR = 0.3


@dataclass
class BurstWave:
    id: int
    time: float  # in hours
    located: int
    pipes: Sequence[Candidate]
    search: Search | None
    doubt: str | None
    districts: Mapping[str, str]  # by link
    network_id: int
    run_id: int
    own: Alarm | None  # raised by a wave
    flow: Alarm | None = None


def join(
    alarms: list[Alarm], waves: Sequence[BurstWave], now: int, may_raise: Callable[[str | None], bool] = lambda _: True
) -> dict[Alarm, Alarm]:
    """Returns each wave's alarm that is to go on as a flow alarm, which has come since.

    Every wave is gone through each time, since a flow alarm may come days later, or be raised anew by a replay.
    """
    taken_over: dict[Alarm, Alarm] = {}
    for place, wave in enumerate(waves):
        earlier, flow = waves[:place], _flow_alarm(alarms, wave)
        if wave.own in taken_over:  # by way of an earlier wave at the same place
            flow = taken_over[wave.own]
        wave.flow = flow
        if flow:
            flow.seen_by(TRANSIENT)
            if wave.located < (flow.first_raised or flow.raised):
                flow.first_raised = wave.located
            if wave.own and not wave.own.leak and not flow.leak and flow not in taken_over.values():
                taken_over[wave.own] = flow
            if not wave.own or wave.own in taken_over:
                wave.own = None
                continue
        wave.own = wave.own or _open_near(earlier, wave)
        if not wave.own and not may_raise(wave.districts.get(wave.pipes[0].pipe)):
            continue
        if not wave.own:
            alarms.append(own := open_alarm(_finding(wave), wave.located, []))
            wave.own, own.run_id = own, wave.run_id
        if all(other.own is not wave.own for other in earlier):
            wave.own.revise(_finding(wave))
            if flow or wave.located + OPEN_H <= now:
                wave.own.end(max(flow.raised, wave.located) if flow else wave.located + OPEN_H)
    return taken_over


def _flow_alarm(alarms: Sequence[Alarm], wave: BurstWave) -> Alarm | None:
    """The district's alarm that began nearest this wave, and was not over when the wave was located."""
    fitting = [
        alarm
        for alarm in alarms
        if alarm.district and not alarm.withdrawn and alarm.is_running(wave.located)
        if alarm.raised <= wave.located + OPEN_H and abs(alarm.onset - wave.time) <= SAME_ONSET_H
        if alarm.district == wave.districts.get(wave.pipes[0].pipe) or alarm.district not in wave.districts.values()
    ]
    return min(fitting, key=lambda alarm: (abs(alarm.onset - wave.time), alarm.id), default=None)


def _open_near(earlier: Sequence[BurstWave], wave: BurstWave) -> Alarm | None:
    near = [pipe.pipe for pipe in wave.pipes if pipe.probability >= SAME_PLACE]
    owns = [one.own for one in earlier if one.own and one.pipes[0].pipe in near and one.own.is_running(wave.located)]
    return min(owns, key=lambda alarm: alarm.id or inf, default=None)


def _finding(wave: BurstWave) -> Finding:
    best = wave.pipes[0]
    reason = f"A pressure wave fits a burst of {best.flow_lps:.3g} L/s on pipe {best.pipe}."
    reason = f"Pressure fell suddenly. {wave.doubt}" if wave.doubt else reason
    reason += f" Flow alarm {wave.flow.id} took it over." if wave.flow else ""
    return Finding(TRANSIENT, floor(wave.time), best.flow_lps, FLOW_ERROR * best.flow_lps, reason)
