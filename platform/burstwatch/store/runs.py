"""The record of what ran."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from sqlalchemy import Connection, func, insert, select, text, update
from sqlalchemy.exc import SQLAlchemyError

from burstwatch.errors import BurstwatchError, NothingToDoError
from burstwatch.store.connection import first_line
from burstwatch.store.locks import Lock, locked
from burstwatch.store.tables import job_run


@dataclass
class Run:
    id: int
    detail: str = ""


@contextmanager
def recorded(db: Connection, job: str, site: str | None) -> Iterator[Run]:
    """Record a job's start and its end. One that is killed shows as interrupted, since its lock is gone."""
    with ExitStack() as stack:
        with db.begin():
            run = _begin(db, job, site)
        stack.enter_context(locked(db, Lock.RUN, run.id))
        try:
            yield run
        except Exception as error:
            with suppress(SQLAlchemyError):  # the database itself may be what failed
                _finish(db, run, not isinstance(error, NothingToDoError), in_words(error))
            raise
        _finish(db, run, False, run.detail)


@contextmanager
def rehearsed(db: Connection, job: str, site: str | None) -> Iterator[Run]:
    """A job in a transaction that is rolled back, with its record."""
    with db.begin() as transaction:
        yield _begin(db, job, site)
        transaction.rollback()


def is_running(db: Connection, run: Run) -> bool:
    return db.scalar(text("select status from job_runs where id = :id"), {"id": run.id}) == "running"


def latest_of(db: Connection, site: str, jobs: Sequence[str]) -> str | None:
    """Which of these jobs last ran on the site."""
    query = select(job_run.c.job).where(job_run.c.site == site, job_run.c.job.in_(jobs))
    return db.scalar(query.order_by(job_run.c.id.desc()).limit(1))


def in_words(error: Exception) -> str:
    return first_line(error) if isinstance(error, BurstwatchError) else f"{type(error).__name__}: {first_line(error)}"


def _begin(db: Connection, job: str, site: str | None) -> Run:
    return Run(db.execute(insert(job_run).values(job=job, site=site).returning(job_run.c.id)).scalar_one())


def _finish(db: Connection, run: Run, failed: bool, detail: str) -> None:
    done = {"finished_at": func.clock_timestamp(), "failed": failed, "detail": detail.replace("\0", "")}
    with db.begin():
        db.execute(update(job_run).where(job_run.c.id == run.id).values(done))
