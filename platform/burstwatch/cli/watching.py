"""Commands that find bursts."""

from datetime import datetime
from typing import Annotated

import typer
from typer import Option

from burstwatch.cli.run import on_database
from burstwatch.errors import BurstwatchError
from burstwatch.methods import DETECTING
from burstwatch.words import parse_time

app = typer.Typer()

AnySite = Annotated[str | None, Option(metavar="NAME", help="The site. Default: every site.")]
Until = Annotated[str | None, Option(metavar="TIME", help="See only readings before this. Default: now.")]
METHODS = f"Use only these, and let each raise alarms: {', '.join(DETECTING)}."


@app.command()
def train(site: AnySite = None, until: Until = None) -> None:
    """Fit the models that are due."""
    _for_sites("train", site, parse_time(until, "--until"))


@app.command()
def score(site: AnySite = None, until: Until = None) -> None:
    """Score the new and corrected hours. Then send the notifications."""
    _for_sites("score", site, parse_time(until, "--until"))


def _for_sites(job: str, site: str | None, until: datetime | None) -> None:
    from burstwatch.jobs.operate import notify
    from burstwatch.jobs.operate.recipients import recipients
    from burstwatch.jobs.watch import scoring
    from burstwatch.store.connection import connect

    to = recipients()
    with connect() as db:
        try:
            for summary in scoring.for_sites(db, getattr(scoring, job), site, until):
                print(summary)
        except BurstwatchError:
            notify.deliver(db, to)  # the other districts' alarms
            raise
        notify.deliver(db, to)


@app.command()
def replay(
    site: Annotated[str, Option(metavar="NAME")],
    start: Annotated[str | None, Option("--from", metavar="TIME", help="Default: the beginning.")] = None,
    until: Annotated[str | None, Option("--to", metavar="TIME", help="Default: the last reading.")] = None,
    methods: Annotated[str, Option(metavar="A,B", help=METHODS)] = "",
) -> None:
    """Train and score through history as if live. This replaces what was found for that time before."""
    times = parse_time(start, "--from"), parse_time(until, "--to")
    from burstwatch.jobs.watch import scoring

    print(on_database(scoring.replay, site, *times, methods.replace(",", " ").split()))
