"""Customer contacts and crews' repairs. A corrected entry is a new row, and the old one is marked as replaced."""

from collections import defaultdict
from typing import Any

import pandas as pd
from sqlalchemy import Connection, insert, select

from burstwatch.store.loads import SavedRows, Version, set_replaced
from burstwatch.store.sites import Site
from burstwatch.store.tables import log_entry
from burstwatch.store.timescale import among

ENTRY = log_entry.c


def save(db: Connection, site: Site, log: str, entries: pd.DataFrame) -> SavedRows:
    """Store entries by their `key`."""
    rows = entries.astype(object).where(entries.notna(), None).assign(site_id=site.id, log=log).to_dict("records")
    stored: dict[str, list[Any]] = defaultdict(list)
    query = select(log_entry).where(ENTRY.site_id == site.id, ENTRY.log == log, among(ENTRY.key, list(entries["key"])))
    for old in db.execute(query).mappings():
        stored[old["key"]].append(old)
    saved, new, replaced = SavedRows(), [], []
    for row in rows:
        olds = stored[row["key"]]
        same = next((old for old in olds if all(old[name] == value for name, value in row.items())), None)
        others = [old["id"] for old in olds if old is not same and not old["replaced"]]
        saved.count(is_new=not same or same["replaced"], replaces=bool(others))
        replaced += others
        if same:
            saved.ids.append(same["id"])
        else:
            new.append(row | {"first_id": (olds[0]["first_id"] or olds[0]["id"]) if olds else None})
    set_replaced(db, log_entry, replaced, saved.ids)
    saved.ids += db.scalars(insert(log_entry).returning(ENTRY.id), new) if new else []
    return saved


def versions(db: Connection, site: Site) -> list[Version]:
    query = select(ENTRY.id, ENTRY.log, ENTRY.key).where(ENTRY.site_id == site.id)
    return [Version(0, 0, row.id, (row.log, row.key)) for row in db.execute(query)]
