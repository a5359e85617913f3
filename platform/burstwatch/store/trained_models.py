"""The models that have learned from a site's scenarios."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from burstwatch.arrays import Arrays
from burstwatch.detect.history import TrainedModel
from burstwatch.series.clock import to_hour
from burstwatch.store import tables
from burstwatch.store.cache import from_npz, to_npz
from burstwatch.store.scenario_tables import scenario, trained_model
from burstwatch.store.sites import District, Site

MODEL, NETWORK = trained_model.c, tables.network.c
KEPT = 5  # of those adopted for one purpose. A replay of earlier hours goes without


@dataclass(frozen=True)
class Purpose:
    """Each has one model in use."""

    network_id: int
    kind: str
    district_id: int | None = None
    hour: int | None = None


def of_district(db: Connection, site: Site, district: District) -> list[TrainedModel]:
    """Those of the site's current network that were adopted and are still kept, oldest first."""
    current = select(NETWORK.id).where(NETWORK.site_id == site.id).order_by(NETWORK.version.desc()).limit(1)
    query = select(MODEL.id, MODEL.kind, MODEL.since).where(MODEL.network_id == current.scalar_subquery())
    rows = db.execute(query.where(MODEL.district_id == district.id, MODEL.arrays.is_not(None)).order_by(MODEL.id))
    return [TrainedModel(row.id, row.kind, to_hour(row.since), partial(arrays, db, row.id)) for row in rows]


def arrays(db: Connection, model_id: int) -> Arrays:
    with nullcontext() if db.in_transaction() else db.begin():
        return from_npz(db.execute(select(MODEL.arrays).where(MODEL.id == model_id)).scalar_one())


def latest(db: Connection, purpose: Purpose, **more: object) -> Row[Any] | None:
    """Without its arrays."""
    query = select(*(column for column in MODEL if column is not MODEL.arrays)).filter_by(**asdict(purpose), **more)
    return db.execute(query.order_by(MODEL.id.desc()).limit(1)).first()


def save(db: Connection, purpose: Purpose, adopted: Arrays | None, **columns: object) -> int:
    row = asdict(purpose) | columns | {"adopted": bool(adopted), "arrays": adopted and to_npz(adopted)}
    model_id = db.execute(insert(trained_model).returning(MODEL.id), row).scalar_one()
    kept = select(MODEL.id).filter_by(**asdict(purpose)).where(MODEL.arrays.is_not(None)).order_by(MODEL.id.desc())
    db.execute(update(trained_model).where(MODEL.id.in_(kept.offset(KEPT))).values(arrays=None))
    return model_id


def forget_after(db: Connection, site: Site, time: datetime) -> None:
    """The readings from this time on were wrong, so no scenario that was fitted to them is learned from any more."""
    fitted = (scenario.c.tested_site_id == site.id) & (scenario.c.read_until > time)
    db.execute(update(scenario).where(fitted).values(arrays=None))
    versions: Sequence[int] = db.scalars(select(NETWORK.id).where(NETWORK.site_id == site.id)).all()
    db.execute(delete(trained_model).where(MODEL.network_id.in_(versions), MODEL.since > time))
