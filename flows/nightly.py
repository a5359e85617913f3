"""The nightly flow."""

from datetime import date
from functools import partial

from prefect import flow

from burstwatch.flows.cluster import spread, task_runner
from burstwatch.flows.sites import for_sites
from burstwatch.jobs import retention, trial
from burstwatch.store.connection import connect


@flow(name="burstwatch-nightly", task_runner=task_runner())
def nightly_flow(site: str | None = None, day: date | None = None) -> list[str]:
    """Try the detectors on a fresh scenario, of one site or of all that have a network, and prune what is old."""
    try:
        return for_sites(partial(trial.try_detectors, spread=spread()), site, day, trial.sites_to_try)
    finally:
        with connect() as db:
            retention.prune(db)
