"""When the flows run. The schedules are in UTC, so no clock change skips or doubles a run."""

import asyncio

from prefect.deployments import arun_deployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from burstwatch.flows.locating import refresh_flow
from burstwatch.flows.nightly import nightly_flow
from burstwatch.flows.watching import score_flow, train_flow
from burstwatch.progress import log

SCHEDULES = (
    (score_flow, "hourly", "5 * * * *"),
    (train_flow, "weekly", "15 12 * * 1"),  # by then Monday has begun in every zone
    (nightly_flow, "nightly", "30 2 * * *"),
    (refresh_flow, "refresh", "35 * * * *"),
)


def serve_schedules() -> None:
    """Run the schedules until interrupted, starting with the hours missed since the last time."""
    asyncio.run(_serve())


async def _serve() -> None:
    runner = Runner(name="burstwatch", pause_on_shutdown=False, limit=2)
    deployments = [
        await runner.aadd_flow(
            flow,
            name=name,
            schedule=Cron(cron, timezone="UTC", slug=name),
            paused=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for flow, name, cron in SCHEDULES
    ]
    await arun_deployment(deployments[0], timeout=0, as_subflow=False)
    log.info("The schedules are running. Ctrl+C stops them.")
    await runner.start()
