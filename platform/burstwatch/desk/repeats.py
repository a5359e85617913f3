"""Making a change once, however often its form is sent, as by a double click."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

REMEMBERED_S = 30  # A form that comes again later is judged afresh, since others may have acted meanwhile.


@dataclass(frozen=True)
class Done:
    notice: str  # what was done, in words
    path: str | None = None  # the page to go on to, if not the form's own


@dataclass
class _Attempt:
    lock: threading.Lock = field(default_factory=threading.Lock)
    done: Done | None = None
    forget_at: float = float("inf")


class Repeats:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._attempts: dict[Hashable, _Attempt] = {}

    def once(self, key: Hashable, change: Callable[[], Done]) -> Done:
        """A second call with the same key waits for the first, and gets its answer. A failed one is tried again."""
        with self._lock:
            now = time.monotonic()
            self._attempts = {other: one for other, one in self._attempts.items() if one.forget_at > now}
            attempt = self._attempts.setdefault(key, _Attempt())
        with attempt.lock:
            if not attempt.done:
                try:
                    attempt.done = change()
                finally:
                    attempt.forget_at = time.monotonic() + REMEMBERED_S
            return attempt.done
