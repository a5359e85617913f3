"""Commands that find bursts, and that record what became of them."""

from datetime import datetime
from typing import Annotated

import typer
from typer import Argument, Option

from burstwatch.cli.run import on_database
from burstwatch.errors import BurstwatchError
from burstwatch.methods import DETECTING

app = typer.Typer()
alarm = typer.Typer(help="Record what the crew found.", no_args_is_help=True)
app.add_typer(alarm, name="alarm")

AnySite = Annotated[str | None, Option(metavar="NAME", help="The site. Default: every site.")]
Until = Annotated[str | None, Option(metavar="TIME", help="See only readings before this. Default: now.")]
METHODS = f"Use only these, and let each raise alarms: {', '.join(DETECTING)}."
AlarmId = Annotated[int, Argument(metavar="ID")]
Note = Annotated[str | None, Option(help="A few words to keep with the alarm.")]


def parse_time(text: str | None, flag: str) -> datetime | None:
    """A time with no offset is on the site's clock."""
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        time = None
    if time is None or not 1970 < time.year < 2200:
        raise BurstwatchError(f"{flag} {text!r} is not a time: write it as 2024-03-31 or 2024-03-31T14:00.")
    return time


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


@alarm.command()
def confirm(alarm_id: AlarmId, note: Note = None) -> None:
    """Say that it was a burst. It becomes a row of burst_events."""
    _judge(alarm_id, "confirmed", note)


@alarm.command()
def dismiss(alarm_id: AlarmId, note: Note = None) -> None:
    """Say that it was no burst. It ends, counts as no loss, and its hours may be learned as normal."""
    _judge(alarm_id, "dismissed", note)


def _judge(alarm_id: int, verdict: str, note: str | None) -> None:
    from burstwatch.jobs.watch.verdict import judge_alarm

    print(on_database(judge_alarm, alarm_id, verdict, note))
