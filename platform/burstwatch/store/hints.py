"""What other methods and the repair log have said of a site's leaks."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, text

from burstwatch.methods import TRACKER
from burstwatch.store.sites import Site

HINTS = """
select raised_at as known_at, onset_at as time, 'alarm' as source, district.name as district,
    null::text[] as pipes, null::float8[] as probabilities
from store.alarm join store.district on district.id = district_id
where alarm.site_id = :site_id and not withdrawn and raised_at between :since and :until
union all
select located_at, onset_at, 'location', null, array_agg(pipe order by rank), array_agg(pipe.probability order by rank)
from store.location
join store.alarm on alarm.id = alarm_id
join store.located_pipe pipe on location_id = location.id
where site_id = :site_id and method <> :own and doubt is null and not withdrawn and located_at between :since and :until
group by location.id, onset_at
union all
select greatest(ended_at, latest_time), coalesce(ended_at, time), 'repair', district,
    array_remove(array[pipe], null), null
from log_entries
where site = :site and log = 'repairs' and greatest(ended_at, latest_time) between :since and :until
order by 1, 2, 3, 4, 5"""
PIPES = """
select pipe from log_entries
where site = :site and log = :log and pipe is not null and latest_time >= :since and latest_time < :until
order by time, id"""


def load(db: Connection, site: Site, since: datetime, until: datetime) -> Sequence[Row[Any]]:
    """In the order in which they became known."""
    values = {"site": site.name, "site_id": site.id, "own": TRACKER, "since": since, "until": until}
    return db.execute(text(HINTS), values).all()


def logged_pipes(db: Connection, site: Site, log: str, since: datetime, until: datetime) -> list[str]:
    """The pipe of each contact, or each repair, that was logged in this time."""
    return list(db.scalars(text(PIPES), {"site": site.name, "log": log, "since": since, "until": until}))
