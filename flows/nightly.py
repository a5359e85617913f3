"""The nightly flow."""

from contextlib import ExitStack, suppress
from datetime import date
from functools import partial

from prefect import flow, get_run_logger

from burstwatch.errors import NothingToDoError
from burstwatch.flows.cluster import spread, task_runner
from burstwatch.flows.sites import LONG_TIMEOUT_S, for_sites
from burstwatch.jobs.operate import report, retention
from burstwatch.jobs.simulate import trial
from burstwatch.store.connection import connect


@flow(name="burstwatch-nightly", timeout_seconds=LONG_TIMEOUT_S, task_runner=task_runner())
def nightly_flow(site: str | None = None, day: date | None = None) -> list[str]:
    """Try the detectors on a fresh scenario, of one site or of all that have a network; then report, and prune."""
    with ExitStack() as afterwards:  # last first, and each whether or not the others fail
        afterwards.callback(_prune)
        afterwards.callback(_refresh_reports)
        return for_sites(partial(trial.try_detectors, spread=spread()), site, day, trial.sites_to_try)


def _refresh_reports() -> None:
    with connect() as db, suppress(NothingToDoError):
        for summary in report.refresh_reports(db):
            get_run_logger().info("%s", summary)


def _prune() -> None:
    with connect() as db:
        retention.prune(db)
