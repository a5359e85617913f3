"""Commands that put a site's answers in files, for people and for maps."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from burstwatch.cli.run import on_database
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
    from burstwatch.jobs.operate.report import refresh_reports, write_report

    print(on_database(write_report, site, out) if site else "\n".join(on_database(refresh_reports)))


@app.command()
def geojson(
    site: Annotated[str, Option(metavar="NAME")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the layers; made if it is new.")],
) -> None:
    """Write GeoJSON layers for QGIS. They are the network, sensors, alarms and candidate pipes."""
    from burstwatch.jobs.operate.report import write_geojson

    print(on_database(write_geojson, site, out))
