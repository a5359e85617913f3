"""The locators' libraries and weights, as rows that belong to a version of a site's network."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.arrays import Arrays
from burstwatch.observed.cache import ModelCache
from burstwatch.series.clock import to_instant
from burstwatch.store import networks
from burstwatch.store.location_tables import location_model
from burstwatch.store.runs import Run
from burstwatch.store.scenario_tables import trained_model
from burstwatch.store.sites import Site

MODEL = location_model.c


@dataclass
class StoredCache(ModelCache):
    """Use it outside any transaction: each model is stored as soon as it is made, and none is open while it is."""

    db: Connection
    network_id: int
    run: Run
    model_ids: list[int] = field(default_factory=list)  # of the models that were asked for

    @classmethod
    def of(cls, db: Connection, site: Site, run: Run) -> "StoredCache":
        """The cache of the site's current network."""
        return cls(db, networks.current_id(db, site), run)

    @property
    def origin(self) -> dict[str, object]:
        """The columns that say where a result came from."""
        return {"network_id": self.network_id, "model_ids": sorted(set(self.model_ids)), "run_id": self.run.id}

    def fetch(self, kind: str, conditions: Mapping[str, Any], fit: Callable[[], Arrays]) -> Arrays:
        digest = hashlib.sha256(json.dumps(conditions, sort_keys=True).encode()).hexdigest()
        key = {"network_id": self.network_id, "kind": kind, "digest": digest}
        stored = select(MODEL.id, MODEL.arrays).filter_by(**key)
        with self.db.begin():
            row = self.db.execute(stored).one_or_none()
        if row is None:
            asked = len(self.model_ids)
            arrays = to_npz(fit())
            del self.model_ids[asked:]  # what the fit drew on is not asked for the next time
            model = key | {"conditions": conditions, "arrays": arrays, "run_id": self.run.id}
            with self.db.begin():
                self.db.execute(insert(location_model).on_conflict_do_nothing(), model)  # another job may be first
                row = self.db.execute(stored).one()
        self.model_ids.append(row.id)
        return from_npz(row.arrays)

    def in_use(self, kind: str, hour: int | None, nodes: Sequence[str], time_us: int) -> tuple[Arrays, str] | None:
        row = trained_model.c
        query = select(trained_model).filter_by(network_id=self.network_id, kind=kind, hour=hour, nodes=sorted(nodes))
        query = query.where(row.arrays.is_not(None), row.since <= to_instant(time_us)).order_by(row.id.desc()).limit(1)
        with self.db.begin():
            found = self.db.execute(query).first()
        if not found:
            return None
        return from_npz(found.arrays), f"Trained model {found.id} is used, from scenarios {found.scenario_ids}."


def to_npz(arrays: Arrays) -> bytes:
    np.savez_compressed(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def from_npz(content: bytes) -> Arrays:
    return dict(np.load(io.BytesIO(content), allow_pickle=False))
