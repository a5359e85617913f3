"""The command line: parse the arguments, call one job, print. Jobs load late, so that `--help` answers at once."""

import logging
import os
import sys

import typer

from burstwatch.cli import (
    changing,
    database,
    desk,
    handling,
    loading,
    locating,
    reporting,
    running,
    simulating,
    watching,
)
from burstwatch.errors import BurstwatchError
from burstwatch.progress import console, log

app = typer.Typer(
    help="Find bursts in water mains from a utility's meter exports, and read the answers in SQL.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (loading, changing, watching, handling, locating, simulating, reporting, desk, database, running):
    app.add_typer(commands.app)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.print(record.getMessage())


def main() -> None:
    log.handlers, log.propagate = [_Notes()], False
    log.setLevel(logging.INFO)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its threads only spin
    try:
        app(prog_name="burstwatch")
    except BurstwatchError as error:
        console.print(str(error))
        sys.exit(2)
