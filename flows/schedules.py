"""When the flows run. The schedules are in UTC, so no clock change skips or doubles a run."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.deployments import arun_deployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from burstwatch import settings
from burstwatch.flows.locating import refresh_flow
from burstwatch.flows.nightly import nightly_flow
from burstwatch.flows.pulling import pull_flow
from burstwatch.flows.watching import inbox_flow, score_flow, train_flow
from burstwatch.jobs.load import inbox
from burstwatch.jobs.operate import notify
from burstwatch.jobs.operate.recipients import Recipient, recipients
from burstwatch.progress import log
from burstwatch.store import sources
from burstwatch.store.connection import connect
from burstwatch.store.runs import in_words

SCHEDULES = (
    (score_flow, "hourly", "5 * * * *"),
    (train_flow, "weekly", "15 12 * * 1"),  # by then Monday has begun in every zone
    (nightly_flow, "nightly", "30 2 * * *"),
    (refresh_flow, "refresh", "35 * * * *"),
    (inbox_flow, "inbox", None),  # whenever a file has arrived
    (pull_flow, "pull", None),  # whenever a source is due
)
LOOK_EVERY_S, AFTER_FAILURE_S, LONGEST_LOAD_S = 3, 30, 3600


def serve_schedules(revive_server: Callable[[], None]) -> None:
    """Run the schedules until interrupted, starting with what was missed since the last time."""
    asyncio.run(_serve(revive_server))


async def _serve(revive_server: Callable[[], None]) -> None:
    runner = Runner(name="burstwatch", pause_on_shutdown=False, limit=len(SCHEDULES), query_seconds=LOOK_EVERY_S)
    deployments = {}
    for flow, name, cron in SCHEDULES:
        schedule = Cron(cron, timezone="UTC", slug=name) if cron else None
        deployments[name] = await runner.aadd_flow(
            flow, name=name, schedule=schedule, paused=False, entrypoint_type=EntrypointType.MODULE_PATH
        )
        missed = await _forget_missed(deployments[name])
        if await _resume(deployments[name]) or missed or name == "hourly":
            await arun_deployment(deployments[name], timeout=0, as_subflow=False)
    log.info("The schedules are running, and the inbox is %s. Ctrl+C stops them.", settings.inbox())

    chores = [
        asyncio.create_task(_repeat("The inbox", partial(_load_arrivals, deployments["inbox"]))),
        asyncio.create_task(_repeat("The sources", partial(_pull_due, deployments["pull"]))),
        asyncio.create_task(_repeat("The outbox", partial(asyncio.to_thread, _deliver, recipients()))),
        asyncio.create_task(_repeat("The Prefect server", partial(asyncio.to_thread, revive_server))),
    ]
    try:
        await runner.start()
    finally:
        for chore in chores:
            chore.cancel()


async def _forget_missed(deployment: UUID) -> bool:
    """Delete the runs that fell due while nothing served them, since one run makes up for all. Were there any?"""
    missed = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
    )
    found = False
    async with get_client() as client:
        while runs := await client.read_flow_runs(flow_run_filter=missed):
            found = True
            for run in runs:
                await client.delete_flow_run(run.id)
    return found


async def _resume(deployment: UUID) -> bool:
    """Deploying a flow again leaves its schedule paused, and such a schedule leaves no missed runs. Was it paused?"""
    async with get_client() as client:
        paused = [schedule for schedule in await client.read_deployment_schedules(deployment) if not schedule.active]
        for schedule in paused:
            await client.update_deployment_schedule(deployment, schedule.id, active=True)
    return bool(paused)


async def _repeat(what: str, chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await chore()
        except Exception as error:
            log.info("%s must wait: %s.", what, in_words(error))
            await asyncio.sleep(AFTER_FAILURE_S)
        await asyncio.sleep(LOOK_EVERY_S)


async def _load_arrivals(deployment: UUID) -> None:
    if await asyncio.to_thread(inbox.has_arrivals, settings.inbox()):
        await _run_to_its_end(deployment)


async def _pull_due(deployment: UUID) -> None:
    if await asyncio.to_thread(_is_a_source_due):
        await _run_to_its_end(deployment)


def _is_a_source_due() -> bool:
    with connect() as db, db.begin():
        return any(source.is_due(datetime.now(UTC)) for source in sources.of_site(db))


async def _run_to_its_end(deployment: UUID) -> None:
    run = await arun_deployment(deployment, timeout=LONGEST_LOAD_S, poll_interval=1, as_subflow=False)
    if not (run.state and run.state.is_completed()):
        await asyncio.sleep(AFTER_FAILURE_S)


def _deliver(to: list[Recipient]) -> None:
    """Not a flow, so that a message waits for no free slot. Connecting also restarts an embedded server that died."""
    with connect() as db:
        notify.deliver(db, to)
