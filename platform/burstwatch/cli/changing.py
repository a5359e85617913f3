"""Commands that undo a load, or rename or delete something."""

from typing import Annotated, Literal

import typer
from typer import Argument, Option

from burstwatch.cli.run import on_database
from burstwatch.errors import BurstwatchError

app = typer.Typer()

Kind = Annotated[Literal["site", "district", "sensor"], Argument(metavar="site|district|sensor")]
ItsSite = Annotated[str | None, Option("--site", metavar="NAME", help="The site of the district or sensor.")]


@app.command()
def unload(load_ids: Annotated[list[int], Argument(metavar="ID...", help="From the view loads.")]) -> None:
    """Undo loads, keep those that came after, and score again."""
    from burstwatch.jobs.load.unload import unload
    from burstwatch.jobs.operate import notify
    from burstwatch.jobs.operate.recipients import recipients
    from burstwatch.store.connection import connect

    to = recipients()
    with connect() as db:
        for line in unload(db, load_ids):
            print(line, flush=True)
        notify.deliver(db, to)


@app.command()
def rename(kind: Kind, old: str, new: str, site: ItsSite = None) -> None:
    """Rename a site, a district or a sensor. Its readings, alarms and verdicts stay."""
    site = _site_of(kind, old, site)
    from burstwatch.jobs.load import renaming

    print(on_database(renaming.rename, renaming.Named(kind, old, site), new))


@app.command()
def delete(
    kind: Kind, name: str, site: ItsSite = None, yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False
) -> None:
    """Delete a site, a district or a sensor. It says what will go, and asks."""
    site = _site_of(kind, name, site)
    from burstwatch.jobs.load import renaming

    what = renaming.Named(kind, name, site)
    if not yes:
        print(on_database(renaming.what_would_go, what), flush=True)
        if not _is_agreed():
            raise BurstwatchError("Nothing was deleted: answer y, or give --yes.")
    print(on_database(renaming.delete, what))


def _is_agreed() -> bool:
    try:
        return typer.confirm("Delete?", err=True)
    except (typer.Abort, OSError):  # there is nobody to ask
        return False


def _site_of(kind: str, name: str, site: str | None) -> str:
    if kind == "site" and site not in (None, name):
        raise BurstwatchError("Two sites are named: leave out --site.")
    if kind != "site" and not site:
        raise BurstwatchError(f"A {kind} belongs to a site: give --site.")
    return site or name
