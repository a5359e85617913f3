"""Notes and progress. Both go to the `burstwatch` logger, unless a terminal can show a bar."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

log = logging.getLogger("burstwatch")
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
LINE_EVERY_S, SHARE_DONE = 10.0, "%s: %.0f %%"

Advance = Callable[[float], None]


@contextmanager
def progress(title: str, total: float) -> Iterator[Advance]:
    """Yields a function to call with each amount of work done."""
    if console.is_terminal:
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title.replace("[", r"\["), total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    done, shown = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        if time.monotonic() - shown > LINE_EVERY_S:
            shown = time.monotonic()
            log.info(SHARE_DONE, title, 100 * done / max(total, 1))

    yield advance


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes that this thread makes meanwhile, for a page to show."""
    notes, thread = list[str](), threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.msg != SHARE_DONE:
            notes.append(record.getMessage())
        return True

    log.addFilter(collect)
    try:
        yield notes
    finally:
        log.removeFilter(collect)
