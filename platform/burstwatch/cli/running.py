"""Commands that run the whole product."""

import signal
import sys
from typing import Annotated

import typer

from burstwatch.csvfile import write_csv

app = typer.Typer()


@app.command()
def demo() -> None:
    """Simulate a town with a burst, find it, and show the query that did. Your own sites are left alone."""
    from burstwatch.jobs.demo import QUERY, run_demo
    from burstwatch.store.connection import connect
    from burstwatch.store.query import read_only

    with connect() as db:
        truth = run_demo(db)
        print(f'\n$ burstwatch sql "{QUERY}"')
        with read_only(db, QUERY) as rows:
            write_csv(rows, sys.stdout)
    print(f"\n{truth}")


@app.command()
def serve(port: Annotated[int, typer.Option(min=1, max=65535, help="Of the local Prefect server.")] = 4200) -> None:
    """Score every hour and retrain every week, on a local Prefect server or the one in PREFECT_API_URL."""
    from burstwatch.flows.server import prefect_server
    from burstwatch.store.connection import connect

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the server is stopped on the way out
    with connect():  # a database that cannot be reached is better named now than an hour on
        pass
    with prefect_server(port):
        from burstwatch.flows.schedules import serve_schedules

        serve_schedules()
