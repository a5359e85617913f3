"""The nightly flow. Each site is a task of its own, so one that fails stops no other."""

from datetime import date

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from burstwatch.jobs import trial
from burstwatch.store.connection import connect


@flow(name="burstwatch-nightly")
def nightly_flow(site: str | None = None, day: date | None = None) -> list[str]:
    """Try the detectors on a fresh scenario, of one site or of all that have a network, and prune old scenarios."""
    with connect() as db:
        names = [site] if site else trial.sites_to_try(db)
    states = [_try(name, day, return_state=True) for name in names]
    return [str(state.result()) for state in states]


@task(name="trial", cache_policy=NO_CACHE)
def _try(site: str, day: date | None) -> str:
    with connect() as db:
        try:
            summary = trial.try_detectors(db, site, day)
        except trial.NothingToTryError as error:  # a site of loggers alone has nothing to try, and has not failed
            summary = str(error)
    get_run_logger().info("%s", summary)
    return summary
