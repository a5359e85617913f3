"""The nightly job's housekeeping."""

from datetime import timedelta

from sqlalchemy import Connection

from burstwatch import settings
from burstwatch.store import retention
from burstwatch.store.runs import recorded


def prune(db: Connection) -> str | None:
    """Delete the readings and scores that are older than `BURSTWATCH_KEEP_DAYS`, if that is set."""
    with db.begin():
        days, present = settings.keep_days(), retention.present(db)
    if not (days and present):
        return None
    with recorded(db, "prune", None) as run:
        retention.forget_before(db, before := present - timedelta(days=days))
        run.detail = f"Deleted the readings and scores from before {before:%Y-%m-%d}."
    return run.detail
