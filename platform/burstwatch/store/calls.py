"""The hours in which each detector called a burst, as runs."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, delete, insert, update

from burstwatch.detect.protocol import NO_BURST
from burstwatch.series.clock import to_time
from burstwatch.store.sites import District
from burstwatch.store.tables import call
from burstwatch.watch import Scored

CALL = call.c


def save(db: Connection, district: District, steps: Sequence[Scored]) -> None:
    """The steps follow each other. A run that goes on from the stored ones is joined to the last of them."""
    start, rows = steps[0].start, []
    for method in {method: None for step in steps for method in step.scores}:
        calling = np.concatenate([_calling(step, method) for step in steps])
        edges = start + np.flatnonzero(np.diff(calling, prepend=False, append=False))
        for since, until in edges.reshape(-1, 2).tolist():
            if since > start or not _extend(db, district, method, since, until):
                rows.append({"method": method, "since": to_time(since), "until": to_time(until)})
    if rows:
        db.execute(insert(call).values(district_id=district.id), rows)


def forget_from(db: Connection, district: District, hour: int) -> None:
    mine = CALL.district_id == district.id
    db.execute(delete(call).where(mine, CALL.since >= to_time(hour)))
    db.execute(update(call).where(mine, CALL.until > to_time(hour)).values(until=to_time(hour)))


def _extend(db: Connection, district: District, method: str, since: int, until: int) -> bool:
    """Returns whether a stored run ended at `since`."""
    last = (CALL.district_id == district.id) & (CALL.method == method) & (CALL.until == to_time(since))
    return bool(db.execute(update(call).where(last).values(until=to_time(until))).rowcount)


def _calling(step: Scored, method: str) -> np.ndarray:
    if method not in step.scores:
        return np.zeros(step.end - step.start, bool)
    return np.asarray(step.scores[method].burst_age_h[step.start - step.end :] != NO_BURST)
