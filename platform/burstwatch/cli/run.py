"""Running a job for a command."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def on_database(job: Callable[..., T], *arguments: Any) -> T:
    from burstwatch.store.connection import connect  # late, so that `--help` is quick

    with connect() as db:
        return job(db, *arguments)
