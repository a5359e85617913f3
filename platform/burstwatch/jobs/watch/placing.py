"""`place-sensors`: where more pressure loggers would help most."""

import numpy as np
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.events import require_network
from burstwatch.locate.placement import propose
from burstwatch.observed.places import on_map
from burstwatch.progress import log
from burstwatch.store import sites

COLUMNS = ("rank", "node", "x", "y", "loggers", "expected_error_m")


def place_sensors(db: Connection, site_name: str, count: int) -> list[tuple[object, ...]]:
    """Rows of `COLUMNS` for this many new loggers, best first. Each row's error is with it and all before it."""
    with db.begin():
        site = sites.load(db, site_name)
        network = require_network(db, site)
    existing = np.intersect1d(network.nodes(site.loggers.values()), network.junctions)
    if count > (free := len(network.junctions) - len(existing)):
        raise BurstwatchError(f"The network has only {free} junctions with no logger: give --count {free} or less.")
    present, *added = propose(network, existing, count)
    log.info("With the %d loggers there are, the expected error is %.0f m.", len(existing), present.error_m)
    return [
        (rank, network.node_names[node], *on_map(network.coordinates[node]), len(existing) + rank, round(new.error_m))
        for rank, new in enumerate(added, 1)
        if (node := new.node) is not None
    ]
