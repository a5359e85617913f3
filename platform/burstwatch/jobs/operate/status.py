"""What ran, what failed and what is stale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row

from burstwatch import settings
from burstwatch.jobs.load import inbox
from burstwatch.store import deliveries, health, sources
from burstwatch.words import listing, unfit_in_words

SCHEDULED = ("score", "train", "retrain", "refresh", "trial", "report", "prune")
OVERDUE = timedelta(hours=2)  # for the hourly job, and for a file in the inbox
UNSENT = timedelta(minutes=10)


@dataclass(frozen=True)
class Health:
    runs: list[dict[str, Any]]  # the latest of each job at each site
    problems: list[str]  # each needs somebody
    notes: list[str]


def status(db: Connection, stale_after: timedelta, now: datetime | None = None) -> Health:
    now = now or datetime.now(UTC)
    with db.begin():
        runs, districts, sick, unfit, by_pressure = health.survey(db, ("ingest", "pull", "replay", *SCHEDULED))
        unsent, failing = deliveries.undelivered(db), deliveries.failing(db)
        pulled = sources.of_site(db)
    problems = [*_failures(runs), *_staleness(districts, runs, now, stale_after), *_inbox(now), *_sources(pulled, now)]
    notes = [
        f"Site {site}: sick sensors, {listing(f'{row.sensor} ({row.status})' for row in rows)}."
        for site, rows in groupby(sick, lambda row: row.site)
    ]
    notes += [f"Site {row.site}, logger {row.sensor}: {row.note}" for row in sick if row.note]
    for site, zones in groupby(unfit, lambda row: row.site):
        notes += [f"Site {site}: {sentence}" for sentence in unfit_in_words(zone._mapping for zone in zones)]
    for row in by_pressure:
        if problem := _pressure_problem(row, now, stale_after):
            problems.append(f"Site {row.site}: {problem}")
        else:
            notes.append(
                f"Site {row.site}: watched by pressures alone, for a fall of about {row.limit_m:.2g} m or more."
            )
    if failing:
        problems += map(_undelivered, failing)
    elif unsent and (unsent[0].error or (settings.notify_urls() and now - unsent[0].queued_at > UNSENT)):
        why = unsent[0].error or "is `serve` running?"
        problems.append(f"Notifications not delivered: {len(unsent)}, since {_utc(unsent[0].queued_at)} ({why}).")
    elif unsent:
        cure = "" if settings.notify_urls() else "; BURSTWATCH_NOTIFY names nobody to send them to"
        notes.append(f"Notifications waiting: {len(unsent)}{cure}.")
    if not districts and not by_pressure:
        problems.append("No district is watched: load readings with `burstwatch ingest FILE --site NAME`.")
    return Health([run._asdict() for run in runs], problems, notes)


def _pressure_problem(watch: Row[Any], now: datetime, stale_after: timedelta) -> str | None:
    if not watch.scored_until:
        return "its pressures have never been scored; start `burstwatch serve`."
    if now - watch.scored_until > stale_after:
        return (
            f"its pressures have not been scored since {_utc(watch.scored_until)}; are they late, or is `serve` down?"
        )
    return (
        None if watch.watched else "unwatched. Its pressures are too few: it takes four days of them, with no long gap."
    )


def _undelivered(failing: Row[Any]) -> str:
    lost = f" Given up: {failing.given_up}; run `notify --retry` or `notify --discard`." if failing.given_up else ""
    return f"Notifications not delivered: {failing.messages}, since {_utc(failing.since)} ({failing.error}).{lost}"


def _failures(runs: Sequence[Row[Any]]) -> Iterator[str]:
    """Scoring makes good a failed training and a killed replay. A refused file and a failed pull are told apart."""
    scored = {run.site: run.started_at for run in runs if (run.job, run.status) == ("score", "succeeded")}
    for run in runs:
        made_good = run.job in ("train", "replay") and scored.get(run.site, run.started_at) > run.started_at
        is_bad = run.status == "interrupted" if run.job == "replay" else run.status in ("failed", "interrupted")
        if run.job not in ("ingest", "pull") and is_bad and not made_good:
            how = f"failed: {run.detail}" if run.status == "failed" else "was interrupted"
            yield f"{f'Site {run.site}: ' if run.site else ''}{run.job} of {_utc(run.started_at)} {how}."


def _staleness(
    districts: Sequence[Row[Any]], runs: Sequence[Row[Any]], now: datetime, stale_after: timedelta
) -> Iterator[str]:
    scored = {run.site: run.finished_at or run.started_at for run in runs if run.job == "score"}
    for site, group in groupby(districts, lambda row: row.site):
        rows = list(group)
        stale = [
            f"{row.district} ({f'since {_utc(row.balanced_until)}' if row.balanced_until else 'never any'})"
            for row in rows
            if not row.balanced_until or now - row.balanced_until > stale_after
        ]
        if stale:
            yield f"Site {site}: stale readings in {listing(stale)}."
        if site not in scored:
            yield f"Site {site}: the hourly job has never run; start `burstwatch serve`."
        elif now - scored[site] > OVERDUE:
            yield f"Site {site}: the hourly job has not run since {_utc(scored[site])}; is `serve` running?"
        else:
            blind = sorted(
                (row.state_reason, row.district) for row in rows if row.state == "unwatched" or row.unwatched_since
            )
            for reason, same in groupby(blind, lambda pair: pair[0]):
                yield f"Site {site}: unwatched, {listing(name for _, name in same)}. {reason}"


def _sources(pulled: Sequence[sources.StoredSource], now: datetime) -> Iterator[str]:
    for source in pulled:
        title = f"Site {source.site}: source {source.name}"
        if not source.tried_at:
            yield f"{title} has not been pulled; run `burstwatch pull`, or start `burstwatch serve`."
        elif source.error:
            last = f"It last worked at {_utc(source.succeeded_at)}" if source.succeeded_at else "It has never worked"
            yield f"{title} failed at {_utc(source.tried_at)}. {source.error}. {last}."
        elif source.is_due(now - OVERDUE):
            yield f"{title} has not been pulled since {_utc(source.tried_at)}; is `serve` running?"


def _inbox(now: datetime) -> Iterator[str]:
    for path, reason in inbox.refused(settings.inbox()).items():
        yield f"Refused: {path}. {reason}"
    for path in inbox.waiting(settings.inbox()):
        try:
            changed_at = datetime.fromtimestamp(path.stat().st_ctime, UTC)
        except FileNotFoundError:
            continue
        if now - changed_at > OVERDUE:
            yield f"Not loaded: {path} has waited since {_utc(changed_at)}."


def _utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
