"""`pull`: readings from a utility's own database.

The rows are written to a temporary file, and loaded as a file's are. A load and the note of how far it got are one
transaction, and a row that is stored already is passed over. So a pull can fail or be killed anywhere, and run again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import pyarrow as pa
from pyarrow.parquet import ParquetWriter
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.readings import SensorSeries
from burstwatch.exports.typed import number_text
from burstwatch.jobs.load.ingest import read_series, save_series, settle
from burstwatch.jobs.load.loaded import Request
from burstwatch.jobs.load.loading import check_new_balances, record_load
from burstwatch.jobs.load.screening import Screening
from burstwatch.jobs.load.series import hull
from burstwatch.progress import log, progress
from burstwatch.series.clock import EPOCH, on_clock, to_instant
from burstwatch.store import historian, readings, sites, sources
from burstwatch.store.connection import is_outage
from burstwatch.store.runs import Run, in_words, recorded
from burstwatch.store.sites import Site
from burstwatch.store.sources import StoredSource
from burstwatch.words import counted, listing, printable

WINDOW = timedelta(days=7)  # asked for at a time, if the query takes :until
OVERLAP = timedelta(seconds=1)  # of two windows, so that it makes no difference whether the query has > or >=
AHEAD = timedelta(days=1)  # The last window ends this far past now, since the source's clock may be ahead.
LOAD_ROWS = 2_000_000  # A backlog that comes in windows is loaded whenever so many rows have come.
MOST_ROWS = 50_000_000  # of one query
LONGEST_WAIT = timedelta(days=14)  # for the late rows of a sensor that has fallen behind the others


@dataclass
class Pulled:
    lines: list[str] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)  # that were given readings
    failures: list[str] = field(default_factory=list)

    def check(self) -> None:
        if self.failures:
            raise BurstwatchError("\n".join(self.failures))


def pull(db: Connection, site_name: str | None = None, only_due: bool = False) -> Pulled:
    """Run each source of one site or of all. One that fails stops no other."""
    with db.begin():
        chosen = sources.of_site(db, site_name and sites.load(db, site_name).name)
    done = Pulled()
    for source in (one for one in chosen if not only_due or one.is_due(datetime.now(UTC))):
        title, error = f"Site {source.site}, source {source.name}", None
        try:
            with recorded(db, "pull", source.site) as run:
                news = []
                for line in _pull(db, source, run):
                    news.append(line)
                    done.sites.add(source.site)
                run.detail = f"{title}: {'; '.join(news) or 'nothing new'}."
            done.lines.append(run.detail)
        except Exception as failure:
            if is_outage(failure):
                raise
            error = printable(in_words(failure))
            done.failures.append(f"{title}: {error}.")
        with db.begin():
            sources.note_try(db, source, error)
    return done


def _pull(db: Connection, source: StoredSource, run: Run) -> Iterator[str]:
    """Yields a phrase for each load."""
    with db.begin():
        sources.go_back_for_unloaded(db, source)
        source = next((one for one in sources.of_site(db, source.site) if one.id == source.id), source)
        site = sites.load(db, source.site)
    timezone = source.section.timezone or site.timezone
    windows = _windows(source, _start(source, site, timezone), ZoneInfo(timezone))
    with (
        TemporaryDirectory(prefix="burstwatch-") as folder,
        progress(f"Pulling {source.name}", len(windows)) as advance,
    ):
        path = Path(folder, "The result of its query")  # The reader's messages begin with this name.
        while windows:
            with _Spool(path) as spool:
                while windows and spool.rows < LOAD_ROWS:
                    spool.add(historian.fetch(source.section, timezone, windows.pop(0)))
                    advance(1)
            if spool.rows and (line := _load(db, source, path, timezone, run)):
                yield line


def _start(source: StoredSource, site: Site, timezone: str) -> datetime:
    """Rows may come late: any by the look-back, and those of a sensor that has fallen behind by up to two weeks."""
    first = on_clock(source.section.since, timezone) - OVERLAP if source.section.since else EPOCH + AHEAD
    if not source.pulled_until:
        return first
    latest = min(source.pulled_until, datetime.now(UTC))
    own = (one for one in site.sensors.values() if one.id in source.sensor_ids and one.name not in site.moved)
    behind = [one.last_at for one in own if one.last_at and latest - one.last_at < LONGEST_WAIT]
    return max(first, min([latest - timedelta(hours=source.section.look_back_hours), *behind]))


def _windows(source: StoredSource, start: datetime, zone: ZoneInfo) -> list[dict[str, datetime]]:
    """The values of `:since` and `:until` for each query, on the source's clock."""
    since, end = (time.astimezone(zone).replace(tzinfo=None) for time in (start, datetime.now(UTC) + AHEAD))
    if not source.section.has_end:
        return [{"since": since}]
    starts = (since + number * WINDOW for number in range((end - since) // WINDOW + 1))
    return [{"since": one, "until": one + WINDOW + OVERLAP} for one in starts]


class _Spool:
    """A Parquet file of text, so that no more than a piece of the rows is held in memory."""

    def __init__(self, path: Path) -> None:
        self.path, self.rows = path, 0
        self.writer: ParquetWriter | None = None

    def __enter__(self) -> "_Spool":
        return self

    def __exit__(self, *_: object) -> None:
        if self.writer:
            self.writer.close()

    def add(self, pieces: Iterable[historian.Piece]) -> None:
        for names, rows in pieces:
            self.rows += len(rows)
            limits.check("Its query", self.rows, MOST_ROWS, "rows", "add `and time <= :until` to it, or give `from`")
            columns = [pa.array(list(map(_text, cells)), pa.string()) for cells in zip(*rows, strict=True)]
            table = pa.table(columns, list(names))
            self.writer = self.writer or ParquetWriter(self.path, table.schema)
            self.writer.write_table(table)


def _text(cell: object) -> str:
    if isinstance(cell, float | Decimal):
        return number_text(float(cell))
    if isinstance(cell, datetime) and cell.tzinfo:
        return str(cell.astimezone(UTC))
    return "" if cell is None else str(cell)


def _load(db: Connection, source: StoredSource, path: Path, timezone: str, run: Run) -> str | None:
    """None if all the rows are stored already."""
    with db.begin():
        sites.lock(db, source.site)
        site = sites.load(db, source.site)
        screening = Screening(db, site, trusts_times=False)
        request = Request(path, site, "readings", timezone, source.section.options(), run, screening, is_pulled=True)
        given, _ = read_series(db, request)
        loaded = save_series(db, site, [new for one in given if (new := _unseen(db, site, one))])
        site_now = sites.load(db, source.site)
        if spans_us := [range(one.trace.time_us[0], one.trace.time_us[-1] + 1) for one in given if len(one.times)]:
            ids = {site_now.sensors[one.name].id for one in given if one.name in site_now.sensors}
            sources.note_pulled(db, source, to_instant(reduce(hull, spans_us)[-1]), {*source.sensor_ids, *ids})
        for note in screening.notes.lines():
            log.info("%s", note)
        if not (touched := [change for change in loaded.changes if change.added or change.changed]):
            return None
        load_id = record_load(db, request, f"source {source.name}", loaded)
        screening.save(load_id)
        sources.note_load(db, source, load_id, to_instant(loaded.span_us[0]))
        settle(db, site_now, loaded.changed_us)
        check_new_balances(db, site)
    count = counted(sum(change.added + change.changed for change in touched), "new or corrected reading")
    return f"{count} of {listing((change.name for change in touched), 3)}, load {load_id}"


def _unseen(db: Connection, site: Site, series: SensorSeries) -> SensorSeries | None:
    """Without the readings that are stored, so that undoing a load takes out just what it brought.

    A running total is kept whole, since its first and last counts go with it.
    """
    sensor, trace = site.sensors.get(series.name), series.trace
    if not sensor or series.totals or not len(trace):
        return series
    stored = readings.load_measured(db, sensor, int(trace.time_us[0]), int(trace.time_us[-1]) + 1, False).measured()
    is_new = stored.at(trace.time_us) != trace.value
    return replace(series, times=series.times[is_new], values=series.values[is_new]) if is_new.any() else None
