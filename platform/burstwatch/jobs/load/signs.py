"""Warning of a declared district's meter that seems to be reversed."""

from collections.abc import Collection, Sequence

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.balance import sensor_hours
from burstwatch.progress import log
from burstwatch.series.clock import WEEK_H, to_hour
from burstwatch.site.members import FOREVER, Member
from burstwatch.store.sites import District, Site

RECENT_H = 4 * WEEK_H  # of readings, by which signs are judged
JUDGED_H = 48  # A load that first gives a district this many hours of balance has them judged.
SIGNS = {"inflow": 1, "outflow": -1}


def recent_flows(db: Connection, site: Site, names: Sequence[str]) -> Array:
    """(meter, hour): the hourly means of the last weeks that any of these meters has. NaN where it has none."""
    ends = {name: to_hour(one.last_at) + 1 for name, one in site.sensors.items() if name in names and one.last_at}
    end = max(ends.values(), default=RECENT_H)
    flows = np.full((len(names), RECENT_H), np.nan)
    for row, name in enumerate(names):
        if name in ends:
            flows[row] = sensor_hours(db, site, [Member(name, "inflow")], range(end - RECENT_H, end))
    return flows


def warn_of_reversed(db: Connection, site: Site, network: Network | None, only: Collection[str] | None = None) -> None:
    """Judge the present meters of the declared districts, or of `only` these, by the network and by the readings."""
    signs = {name: _signs(district) for name, district in site.districts.items() if district.declared}
    judged = [name for name in signs if only is None or name in only]
    if not judged:
        return
    from burstwatch.observed.boundaries import doubts_by_network, reversed_by_readings  # They load SciPy.

    meters = sorted({meter for its in signs.values() for meter in its})
    flows, named = recent_flows(db, site, meters), set()
    means_lps = dict(zip(meters, np.ma.masked_invalid(flows).mean(axis=1).filled(np.nan), strict=True))
    for district in judged:
        elements = [str(site.sensors[meter].element) for meter in signs[district]]
        if network and set(elements) <= set(network.link_names):
            its_lps = np.array([means_lps[meter] for meter in signs[district]])
            for meter, text in doubts_by_network(network, district, signs[district], network.links(elements), its_lps):
                named.add(meter)
                log.info("%s", text)

    matrix = np.array([[its.get(meter, 0) for meter in meters] for its in signs.values()], float)
    has_storage = np.array([bool(site.districts[name].sensors("storage")) for name in signs])
    for column, why in reversed_by_readings(matrix, flows, has_storage):
        its = [district for district in judged if meters[column] in signs[district]]
        if its and meters[column] not in named:
            log.info("%s seems reversed in %s: %s. Check its role.", meters[column], " and ".join(its), why)


def _signs(district: District) -> dict[str, int]:
    return {one.sensor: SIGNS[one.role] for one in district.members if one.role in SIGNS and one.until == FOREVER}
