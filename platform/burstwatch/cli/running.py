"""Commands that run the whole product."""

import json
import shlex
import shutil
import signal
import sys
from dataclasses import asdict
from datetime import datetime, timedelta
from functools import partial
from typing import Annotated

import typer

from burstwatch import settings
from burstwatch.cli.run import on_database
from burstwatch.csvfile import write_csv
from burstwatch.errors import BurstwatchError
from burstwatch.progress import log

app = typer.Typer()


@app.command()
def demo() -> None:
    """Find, locate and cost the bursts of a simulated town. Your own sites are left alone."""
    from burstwatch.jobs.simulate.demo import QUERY, SITE, run_demo
    from burstwatch.store.connection import connect
    from burstwatch.store.query import read_only

    with connect() as db:
        truth = run_demo(db)
        print(f'\n$ burstwatch sql "{QUERY}"')
        with read_only(db, QUERY) as rows:
            write_csv(rows, sys.stdout)
    program = "burstwatch" if shutil.which("burstwatch") else f"{shlex.quote(sys.executable)} -m burstwatch"
    print(
        f"\n{truth}\n\nOr take its alarms in hand at the desk. Make a login, start the desk, and open the address:\n"
        f"  {program} user add me --editor\n  {program} desk\n  {settings.desk_url()}/?site={SITE}"
    )


@app.command()
def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Of the local Prefect server.")] = 4200,
    desk_port: Annotated[int, typer.Option(min=0, max=65535, help="Of the desk, or 0 for none.")] = settings.DESK_PORT,
) -> None:
    """Run the service: the inbox, the jobs and the desk.

    It also pulls the sources and sends notifications. Prefect is local, or PREFECT_API_URL's.
    """
    from burstwatch.desk.server import in_background
    from burstwatch.flows.server import prefect_server
    from burstwatch.jobs.load.inbox import open_inbox
    from burstwatch.jobs.operate.recipients import recipients
    from burstwatch.store.connection import connect

    # A mistake in the settings is better named now than an hour on.
    checks = (settings.settle_s, settings.keep_days, settings.dask, settings.desk_url, settings.trusted_proxies)
    for check in (*checks, open_inbox):
        check()
    if not recipients():
        log.info("BURSTWATCH_NOTIFY names nobody, so notifications will wait in the outbox.")
    with connect():
        pass
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the server is stopped on the way out
    with prefect_server(port) as revive_server, in_background(desk_port):
        from burstwatch.flows.schedules import serve_schedules

        serve_schedules(revive_server)


@app.command()
def inbox() -> None:
    """Load the files that have arrived in the inbox, once. `serve` does so all the time."""
    from burstwatch.jobs.load.inbox import load_inbox

    done = on_database(load_inbox)
    print("\n".join(done.lines) or f"No whole file waits in {settings.inbox()}.")
    done.check()


@app.command()
def pull(site: Annotated[str | None, typer.Option(metavar="NAME", help="Default: every site.")] = None) -> None:
    """Load new readings from your databases, once. The site file names them. `serve` does so on a schedule."""
    from burstwatch.jobs.load import pull

    done = on_database(pull.pull, site)
    if not done.lines and not done.failures:
        raise BurstwatchError("There is no source to pull: add [source.NAME] to the site file, and apply that.")
    for line in done.lines:
        print(line)
    done.check()


@app.command()
def notify(
    test: Annotated[bool, typer.Option("--test", help="Only send a test message to each recipient.")] = False,
    discard: Annotated[bool, typer.Option("--discard", help="Give up the waiting messages unsent.")] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Also send those that failed too often, or must wait.")
    ] = False,
) -> None:
    """Send the waiting notifications now. `serve`, `score` and `train` do so by themselves."""
    from burstwatch.jobs.operate import notify
    from burstwatch.jobs.operate.recipients import required_recipients

    if test + discard + retry > 1:
        raise BurstwatchError("--test, --discard and --retry do different things: give one of them.")
    if discard:
        print(f"Notifications discarded: {on_database(notify.discard)}.")
        return
    to = required_recipients()
    if test:
        tried = [recipient.send("Burstwatch test", "Alarms will arrive here.") for recipient in to]
        sent, errors = tried.count(None), [failure.text for failure in tried if failure]
    else:
        if retry:
            on_database(notify.retry)
        sent, errors = on_database(partial(notify.deliver, only_due=False), to)
    print(f"Notifications sent: {sent}.")
    if errors:
        raise BurstwatchError(f"Not all were taken ({'; '.join(errors)}): check BURSTWATCH_NOTIFY, or try later.")


@app.command()
def status(
    stale_hours: Annotated[int, typer.Option(min=1, max=10**6, help="Readings older than this are stale.")] = 26,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what ran, what failed and what is stale. Exit code 1 if anything needs somebody."""
    from burstwatch.jobs.operate import status

    found = on_database(status.status, timedelta(hours=stale_hours))
    if as_json:
        print(json.dumps(asdict(found), indent=2, default=datetime.isoformat))
    else:
        print(f"Problems: {len(found.problems)}." if found.problems else "All is well.")
        for line in (*found.problems, *found.notes):
            print(f"  {line}")
        print("Latest runs (UTC):" if found.runs else "No job has run.")
        for run in found.runs:
            about = run["detail"] or run["site"] or ""
            print(f"  {run['started_at']:%Y-%m-%d %H:%M}  {run['job']:8} {run['status']:12}{about}")
    raise typer.Exit(1 if found.problems else 0)
