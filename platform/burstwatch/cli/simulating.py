"""Commands that make synthetic histories, and that check them against measured ones."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from burstwatch.cli.run import on_database
from burstwatch.csvfile import write_csv
from burstwatch.errors import BurstwatchError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()

SiteName = Annotated[str, Option(metavar="NAME")]
Month = Annotated[str, Option(metavar="YYYY-MM", help="The measured month.")]


def _month(text: str, flag: str) -> datetime:
    try:
        month = datetime.strptime(text.strip(), "%Y-%m")
    except ValueError:
        month = None
    if month is None or not 1970 < month.year < 2200:
        raise BurstwatchError(f"{flag} {text!r} is not a month: write it as 2024-03.")
    return month


def _print(table: "pd.DataFrame") -> None:
    write_csv([list(table), *table.itertuples(index=False)], sys.stdout)


@app.command()
def simulate(
    file: Annotated[Path, Argument(metavar="FILE.toml")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Write CSV into this new folder instead.")] = None,
) -> None:
    """Generate a scenario's readings and labelled bursts. They become a simulated site in the database."""
    from burstwatch.jobs.simulate import generating
    from burstwatch.store.connection import connect

    print(generating.simulate(file, out, connect))


@app.command()
def split(
    site: SiteName,
    month: Month,
    district: Annotated[str | None, Option(metavar="NAME", help="Needed if the site has several.")] = None,
    users: Annotated[int | None, Option(min=1, max=10**8, help="The people that the district supplies.")] = None,
    litres: Annotated[float, Option(min=1, help="What each of them uses in a day.")] = 150,
) -> None:
    """Split a month's inflow into demand, leakage and bursts. Prints CSV, a row for each hour."""
    first = _month(month, "--month")
    from burstwatch.jobs.simulate.inflow import split_month

    _print(on_database(split_month, site, district, first, users, litres))


@app.command()
def compare(
    site: SiteName,
    month: Month,
    district: Annotated[str | None, Option(metavar="NAME", help="Default: every district.")] = None,
    fit: Annotated[str | None, Option(metavar="YYYY-MM", help="Fit the generator here. Default: --month.")] = None,
    scenario: Annotated[str | None, Option(metavar="NAME", help="Compare with this simulated site instead.")] = None,
    seed: Annotated[int, Option(min=0, help="Of the generated month.")] = 0,
) -> None:
    """Test a generated month against a measured one. Prints CSV, a t-test for each district and hour of the day."""
    measured, fitted_on = _month(month, "--month"), _month(fit, "--fit") if fit else None
    from burstwatch.jobs.simulate.inflow import compare_month

    _print(on_database(compare_month, site, district, measured, fitted_on, scenario, seed))


@app.command()
def trial(site: SiteName) -> None:
    """Find how small a burst each detector would catch. It uses a simulated copy of the site, as `serve` does."""
    from burstwatch.jobs.simulate.trial import try_detectors

    print(on_database(try_detectors, site))
