"""Work that may be done in other processes: in this one by `map`, on this machine's cores, or on a cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

# Gives the results in order, and takes items only a little ahead of them. The function and the items must pickle.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while batch := list(islice(rest, size)):
        yield batch


def batched_by_size(items: Iterable[T], size_of: Callable[[T], float], most: float) -> Iterator[list[T]]:
    """Each batch has at most this total size, or else one item."""
    batch: list[T] = []
    total = 0.0
    for item in items:
        size = size_of(item)
        if batch and total + size > most:
            yield batch
            batch, total = [], 0.0
        batch.append(item)
        total += size
    if batch:
        yield batch


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cores(count: int, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """The processes are started afresh, since a copy of this one would share its connection to the database."""
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        yield from pool.map(work, items)


def _follow_parent() -> None:
    """End at Ctrl+C without a traceback, and when the parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()
