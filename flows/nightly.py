"""The nightly flow."""

from datetime import date

from prefect import flow

from burstwatch.flows.sites import for_sites
from burstwatch.jobs import trial


@flow(name="burstwatch-nightly")
def nightly_flow(site: str | None = None, day: date | None = None) -> list[str]:
    """Try the detectors on a fresh scenario, of one site or of all that have a network, and prune old scenarios."""
    return for_sites(trial.try_detectors, site, day, trial.sites_to_try)
