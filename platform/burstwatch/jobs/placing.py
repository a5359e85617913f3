"""`place-sensors`: where more pressure loggers would help most."""

import numpy as np
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.events import loggers, require_network
from burstwatch.locate.pipes import on_map
from burstwatch.locate.placement import propose
from burstwatch.progress import log, progress
from burstwatch.store import sites

COLUMNS = ("rank", "node", "x", "y", "loggers", "expected_error_m")


def place_sensors(db: Connection, site_name: str, count: int) -> list[tuple[object, ...]]:
    """Rows of `COLUMNS` for this many new loggers, best first. Each row's error is with it and all before it."""
    with db.begin():
        site = sites.load(db, site_name)
        network = require_network(db, site)
    existing = np.intersect1d(network.nodes(loggers(site).values()), network.junctions)
    if count > (free := len(network.junctions) - len(existing)):
        raise BurstwatchError(f"The network has only {free} junctions with no logger: give --count {free} or less.")
    rows: list[tuple[object, ...]] = []
    with progress("Placing loggers", count) as advance:
        for rank, placing in enumerate(propose(network, existing, count)):
            if placing.node is None:
                log.info("With the %d loggers there are, the expected error is %.0f m.", len(existing), placing.error_m)
                continue
            place = network.node_names[placing.node], *on_map(network.coordinates[placing.node])
            rows.append((rank, *place, len(existing) + rank, round(placing.error_m)))
            advance(1)
    return rows
