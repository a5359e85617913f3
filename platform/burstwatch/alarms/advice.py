"""What an alarm comes to, once every method's account of it is taken together: its figures, its cause, its advice."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from burstwatch.alarms.incident import Alarm
from burstwatch.causes import BURST, GROWING, IGNORE, LEAKS, SEND, WAIT
from burstwatch.methods import TRACKER

SENDS_AT = 0.7  # A crew is advised once a leak that still runs is so probable.
UNLIKELY_LEAK = 0.2  # Under this probability, a rise that looks like something else is not worth the wait.


@dataclass(frozen=True)
class Account:
    """Of an alarm that more than one method or district has seen, or that has had a crew. Times are since 1970."""

    district: str | None
    raised_min: int
    onset: int
    stopped: int | None
    ended: int | None
    flow_lps: float
    margin_lps: float
    at_least: bool
    methods: tuple[str, ...]  # The first raised it.
    is_merged: bool  # Its leak has turned out to be part of another.
    likely_cause: str
    advice: str
    send_min: int | None  # when the advice became to send a crew
    by_pressures: bool  # That advice rests on the pressures, and not on the flow.


def advice_without_crew(cause: str, probability: float | None) -> str:
    is_unlikely = cause not in LEAKS and probability is not None and probability < UNLIKELY_LEAK
    return IGNORE if is_unlikely else WAIT


def accounts(alarms: Sequence[Alarm]) -> dict[Alarm, Account]:
    """Of those of a site's alarms whose own figures are not the whole account."""
    parts, duplicates = defaultdict(list), defaultdict(list)
    for alarm in alarms:
        if alarm.part_of:
            parts[alarm.part_of].append(alarm)
        if alarm.duplicate_of is not None:
            duplicates[alarm.duplicate_of].append(alarm)
    found = {}
    for alarm in alarms:
        its_parts = parts.get(alarm.id or 0, [])
        if its_parts or alarm.leak or alarm.crews or alarm.sightings.keys() - {alarm.methods[0]}:
            repeats = duplicates.get(alarm.measuring_leak.number, []) if alarm.measuring_leak else []
            found[alarm] = _account(alarm, its_parts, repeats)
    return found


def _account(alarm: Alarm, parts: Sequence[Alarm], duplicates: Sequence[Alarm]) -> Account:
    """`parts` are the neighbouring districts' alarms of the same burst, whose flows add to its own."""
    leak = alarm.measuring_leak
    measured, summed = alarm.measured, [leak] if leak else [alarm, *parts]
    sooner = [row for row in alarm.sightings.values() if row.minute < alarm.raised_min]
    sooner.sort(key=lambda row: (row.minute, row.method))
    raised_min = sooner[0].minute if sooner else alarm.raised_min

    others = {method for one in (*parts, *duplicates) for method in (*one.methods, *one.sightings)}
    others |= {TRACKER} if alarm.leak else set()
    methods = [*(row.method for row in sooner[:1]), *alarm.methods, *sorted(alarm.sightings), *sorted(others)]

    if alarm.likely_cause in LEAKS:
        cause = alarm.likely_cause
    elif leak:
        cause = BURST if leak.sudden else GROWING
    else:
        cause = min((part.likely_cause for part in parts if part.likely_cause in LEAKS), default=alarm.likely_cause)

    by_flow_min = [_advised_min(one) for one in (alarm, *parts) if one.advice == SEND]
    by_pressures_min = [*(row.minute for row in sooner), *(60 * crew.hour for crew in alarm.crews)]
    send_min = min(by_flow_min + by_pressures_min, default=None)
    return Account(
        district=measured.district or alarm.district,
        raised_min=raised_min,
        onset=measured.onset,
        stopped=measured.stopped,
        ended=measured.ended,
        flow_lps=sum(one.flow_lps for one in summed),
        margin_lps=sum(one.margin_lps for one in summed),
        at_least=alarm.at_least and not (alarm.falls_m and leak),
        methods=tuple(dict.fromkeys(methods)),
        is_merged=bool(leak and leak.merged_into is not None),
        likely_cause=cause,
        advice=SEND if send_min else advice_without_crew(cause, alarm.probability),
        send_min=send_min and max(send_min, raised_min),
        by_pressures=bool(by_pressures_min) and alarm.advice != SEND,
    )


def _advised_min(alarm: Alarm) -> int:
    return 60 * alarm.advised if alarm.advised else alarm.raised_min
