"""The flow that pulls readings from the sites' databases."""

from functools import partial

from prefect import flow, get_run_logger

from burstwatch.flows.cluster import spread, task_runner
from burstwatch.flows.sites import HOURLY_TIMEOUT_S, for_sites
from burstwatch.jobs.load.pull import pull
from burstwatch.jobs.watch import scoring
from burstwatch.store.connection import connect


@flow(name="burstwatch-pull", timeout_seconds=HOURLY_TIMEOUT_S, task_runner=task_runner())
def pull_flow() -> list[str]:
    """Pull the sources that are due, and score their sites at once."""
    with connect() as db:
        done = pull(db, only_due=True)
    for line in done.lines:
        get_run_logger().info("%s", line)
    scored = for_sites(partial(scoring.score, spread=spread()), None, None, lambda _: sorted(done.sites))
    done.check()
    return done.lines + scored
