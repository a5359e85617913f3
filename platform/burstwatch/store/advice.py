"""The advice on a flow alarm that is in no database, as the view `alarms` would show it."""

import re
from functools import cache

from burstwatch.alarms.incident import Alarm
from burstwatch.causes import IGNORE, LEAKS, SEND, WAIT
from burstwatch.store.schema import VIEWS


def shown_advice(alarm: Alarm) -> tuple[str, str]:
    """The advice, and the reason for it."""
    looks_like_leak = alarm.likely_cause in LEAKS
    advice = IGNORE if alarm.advice == WAIT and alarm.ended else alarm.advice
    ground = "ended" if alarm.ended and (looks_like_leak or advice == SEND) else alarm.likely_cause
    return advice, _reasons()[ground, advice]


@cache
def _reasons() -> dict[tuple[str, str], str]:
    source = (VIEWS / "50_store.advice_reason.sql").read_text(encoding="utf-8")
    return {(ground, advice): reason for ground, advice, reason in re.findall(r"\('(.+?)', '(.+?)', '(.+)'\)", source)}
