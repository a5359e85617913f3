"""The hourly and the weekly flow."""

from datetime import datetime

from prefect import flow

from burstwatch.flows.sites import for_sites
from burstwatch.jobs import watch


@flow(name="burstwatch-score")
def score_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Score the hours not yet scored, of one site or of all."""
    return for_sites(watch.score, site, until)


@flow(name="burstwatch-train")
def train_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Fit the models that are due, of one site or of all."""
    return for_sites(watch.train, site, until)
