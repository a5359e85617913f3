"""Commands that put a site's answers in files, for people and for maps."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from burstwatch.errors import BurstwatchError

app = typer.Typer()


@app.command()
def report(
    site: Annotated[str | None, Option(metavar="NAME", help="The site. Default: every measured site.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE.html", help="Default: reports/ in the home folder.")] = None,
) -> None:
    """Write what to do today, with charts and a map. It is one HTML file that needs no network."""
    if out and not site:
        raise BurstwatchError("--out holds the report of one site: name it with --site.")
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise BurstwatchError(f"A browser would not open {out} as a page: give --out a name that ends in .html.")
    from burstwatch.jobs.report import refresh_reports, write_report
    from burstwatch.store.connection import connect

    with connect() as db:
        for summary in [write_report(db, site, out)] if site else refresh_reports(db):
            print(summary)


@app.command()
def geojson(
    site: Annotated[str, Option(metavar="NAME")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the layers; made if it is new.")],
) -> None:
    """Write GeoJSON layers for QGIS. They are the network, sensors, alarms and candidate pipes."""
    from burstwatch.jobs.report import write_geojson
    from burstwatch.store.connection import connect

    with connect() as db:
        print(write_geojson(db, site, out))
