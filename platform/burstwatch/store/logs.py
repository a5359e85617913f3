"""Customer contacts and crews' repairs."""

import pandas as pd
from sqlalchemy import Connection, tuple_
from sqlalchemy.dialects.postgresql import insert

from burstwatch.store.sites import Site
from burstwatch.store.tables import log_entry


def save(db: Connection, site: Site, log: str, entries: pd.DataFrame) -> int:
    """Store entries by their `key`, a corrected one in place of the old, and return how many were new or changed."""
    rows = entries.astype(object).where(entries.notna(), None).assign(site_id=site.id, log=log).to_dict("records")
    if not rows:
        return 0
    statement = insert(log_entry)
    new = {name: statement.excluded[name] for name in entries}
    changed = tuple_(*(log_entry.c[name] for name in new)).is_distinct_from(tuple_(*new.values()))
    upsert = statement.on_conflict_do_update(index_elements=["site_id", "log", "key"], set_=new, where=changed)
    return len(db.execute(upsert.returning(log_entry.c.id), rows).all())
