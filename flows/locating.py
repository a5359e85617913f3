"""The hourly flow that keeps each site's perceptron ready for the coming hour."""

from datetime import datetime

from prefect import flow

from burstwatch.flows.sites import HOURLY_TIMEOUT_S, for_sites
from burstwatch.jobs.watch import locating


@flow(name="burstwatch-refresh", timeout_seconds=HOURLY_TIMEOUT_S)
def refresh_flow(site: str | None = None, now: datetime | None = None) -> list[str]:
    """Train the coming hour's network where demand or the working sensors have changed, for one site or for all."""
    return for_sites(locating.refresh, site, now)
