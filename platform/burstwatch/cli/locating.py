"""Commands that say where a burst is, and where loggers would say it better."""

import sys
from dataclasses import astuple, fields
from typing import Annotated

import typer
from typer import Option

from burstwatch.cli.run import on_database
from burstwatch.csvfile import write_csv
from burstwatch.methods import DEFAULT, LOCATING
from burstwatch.words import parse_time

app = typer.Typer()

SiteName = Annotated[str, Option(metavar="NAME")]
METHODS = f"One of {', '.join(LOCATING)}. Default: {DEFAULT}."


@app.command()
def locate(
    site: SiteName,
    onset: Annotated[str, Option(metavar="TIME", help="When it began.")],
    until: Annotated[
        str | None, Option(metavar="TIME", help="See only readings before this. Default: a day on.")
    ] = None,
    method: Annotated[str | None, Option(metavar="M", help=METHODS)] = None,
) -> None:
    """Say where something that began at a time is. Prints the likeliest pipes as CSV, best first."""
    start, end = parse_time(onset, "--onset"), parse_time(until, "--until")
    assert start
    from burstwatch.jobs.watch import locating
    from burstwatch.observed.places import Candidate

    pipes = on_database(locating.locate, site, start, end, method)
    write_csv([[column.name for column in fields(Candidate)], *map(astuple, pipes)], sys.stdout)


@app.command()
def calibrated(site: SiteName) -> None:
    """Print the site's calibrated EPANET file. It has the resistances, demands and shut pipes that were learned."""
    from burstwatch.jobs.watch.tracking import calibrated_model

    sys.stdout.write(on_database(calibrated_model, site))


@app.command()
def place_sensors(
    site: SiteName, count: Annotated[int, Option(min=1, metavar="N", help="How many to add to those there are.")]
) -> None:
    """Propose junctions for pressure loggers. The best is first, each with the location error to expect."""
    from burstwatch.jobs.watch import placing

    write_csv([placing.COLUMNS, *on_database(placing.place_sensors, site, count)], sys.stdout)
