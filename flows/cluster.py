"""Spreading a flow's work over Dask, if `BURSTWATCH_DASK` asks for it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.spread import Spread

AHEAD = 2  # parts handed out for each worker thread, which bounds the memory
WORKERS_WAIT_S = 120


def task_runner() -> Any:
    """None is Prefect's own. A cluster is started or joined only when a flow first has work for it."""
    if not (where := settings.dask()):
        return None
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise BurstwatchError('BURSTWATCH_DASK needs Dask: run `pip install ".[dask]"`, or unset it.') from None
    if isinstance(where, str):
        return DaskTaskRunner(address=where)
    # A worker runs whatever it is sent, so only the holder of a throw-away certificate may reach one.
    private = {"host": "127.0.0.1", "security": True, "dashboard_address": None}
    return DaskTaskRunner(cluster_kwargs={"n_workers": where, "threads_per_worker": 1, **private})


def spread() -> Spread:
    return _on_dask if settings.dask() else map


def _on_dask(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    context: Any = FlowRunContext.get()
    client = context.task_runner.client
    client.wait_for_workers(1, WORKERS_WAIT_S)
    ahead, pending = AHEAD * sum(client.nthreads().values()), deque[PrefectFuture[Any]]()
    for item in items:
        pending.append(_part.submit(partial(work, item)))  # Prefect would search a bare argument's every array
        if len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@task(name="part", cache_policy=NO_CACHE)
def _part(work: Callable[[], Any]) -> Any:
    return work()
