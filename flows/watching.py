"""The hourly flow, the weekly one, and the one for new files."""

from datetime import datetime
from functools import partial

from prefect import flow, get_run_logger

from burstwatch.flows.cluster import spread, task_runner
from burstwatch.flows.sites import HOURLY_TIMEOUT_S, LONG_TIMEOUT_S, for_sites
from burstwatch.jobs.load.inbox import load_inbox
from burstwatch.jobs.watch import scoring
from burstwatch.store.connection import connect


@flow(name="burstwatch-score", timeout_seconds=HOURLY_TIMEOUT_S, task_runner=task_runner())
def score_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Score the hours not yet scored, of one site or of all."""
    return for_sites(partial(scoring.score, spread=spread()), site, until)


@flow(name="burstwatch-train", timeout_seconds=LONG_TIMEOUT_S, task_runner=task_runner())
def train_flow(site: str | None = None, until: datetime | None = None) -> list[str]:
    """Fit the models that are due, of one site or of all."""
    return for_sites(partial(scoring.train, spread=spread()), site, until)


@flow(name="burstwatch-inbox", timeout_seconds=HOURLY_TIMEOUT_S, task_runner=task_runner())
def inbox_flow() -> list[str]:
    """Load the files that have arrived, and score their sites at once."""
    with connect() as db:
        done = load_inbox(db)
    for line in done.lines:
        get_run_logger().info("%s", line)
    scored = for_sites(partial(scoring.score, spread=spread()), None, None, lambda _: sorted(done.sites))
    done.check()
    return done.lines + scored
