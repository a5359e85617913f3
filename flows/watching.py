"""The hourly and the weekly flow. Each site is a task of its own, so one that fails stops no other."""

from collections.abc import Callable
from datetime import datetime

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from sqlalchemy import Connection

from burstwatch.jobs import watch
from burstwatch.store.connection import connect

Job = Callable[[Connection, str, datetime | None], str]


@flow(name="burstwatch-score")
def score_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Score the hours not yet scored, of one site or of all."""
    return _for_sites(watch.score, site, until)


@flow(name="burstwatch-train")
def train_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Fit the models that are due, of one site or of all."""
    return _for_sites(watch.train, site, until)


def _for_sites(job: Job, site: str | None, until: datetime | None) -> list[str]:
    with connect() as db:
        names = [site] if site else watch.measured_sites(db)
    states = [_run(job, name, until, return_state=True) for name in names]
    return [str(state.result()) for state in states]


@task(name="site", cache_policy=NO_CACHE)
def _run(job: Job, site: str, until: datetime | None) -> str:
    with connect() as db:
        try:
            summary = job(db, site, until)
        except watch.TooLittleHistoryError as error:  # a new site is waiting, not failing
            summary = str(error)
    get_run_logger().info("%s", summary)
    return summary
