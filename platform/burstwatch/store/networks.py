"""A site's network, in versions: the EPANET text, and its nodes and links as rows."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Connection, Select, bindparam, insert, select, update

from burstwatch.gis.features import Feature
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.units import CFS_M3S, FLOWS_PER_CFS
from burstwatch.site.assets import Asset
from burstwatch.site.geometry import paths
from burstwatch.store import tables
from burstwatch.store.runs import Run
from burstwatch.store.site_tables import feature
from burstwatch.store.sites import Site

LPS_M3S = CFS_M3S / FLOWS_PER_CFS["LPS"]  # EPANET's own rounded factor, so that flows read back as they were typed


def save(
    db: Connection,
    site: Site,
    file: str,
    network: Network,
    assets: Mapping[str, Asset],
    run: Run,
    features: Sequence[Feature] = (),
) -> int:
    """Store the network as a new version unless it is the current one, and return its version."""
    digest = hashlib.sha256(repr((network.text, sorted(assets.items()), *features)).encode()).hexdigest()
    current = db.execute(_current(site, tables.network.c.version, tables.network.c.digest)).one_or_none()
    if current and current.digest == digest:
        return current.version
    version = current.version + 1 if current else 1
    row = {"site_id": site.id, "version": version, "digest": digest, "file": file, "inp": network.text}
    key = {
        "network_id": db.execute(
            insert(tables.network).values(run_id=run.id, **row).returning(tables.network.c.id)
        ).scalar_one()
    }
    db.execute(insert(tables.node), [key | node for node in _nodes(network)])
    db.execute(insert(tables.link), [key | link for link in _links(network, assets)])
    if features:
        db.execute(insert(feature), [key | vars(one) | {"number": number} for number, one in enumerate(features)])
    return version


def load(db: Connection, site: Site) -> Network | None:
    text = db.scalar(_current(site, tables.network.c.inp))
    return _parsed(text) if text else None


def load_version(db: Connection, network_id: int) -> Network:
    return _parsed(db.execute(select(tables.network.c.inp).where(tables.network.c.id == network_id)).scalar_one())


def file_name(db: Connection, site: Site) -> str | None:
    return db.scalar(_current(site, tables.network.c.file))


def exists(db: Connection, site: Site) -> bool:
    return db.scalar(_current(site, tables.network.c.id)) is not None


def current_id(db: Connection, site: Site) -> int:
    return db.execute(_current(site, tables.network.c.id)).scalar_one()


def assign_districts(db: Connection, site: Site, links: Mapping[str, list[str]]) -> None:
    """Say which district each link of the current version lies in. Of two that hold a link, the later wins."""
    if (network_id := db.scalar(_current(site, tables.network.c.id))) is None:
        return
    old = link_districts(db, network_id)
    new = {name: district for district, names in links.items() for name in names}
    changed = [{"link": name, "to": new.get(name)} for name in old | new if old.get(name) != new.get(name)]
    if changed:  # One by one, since the planner has no statistics on new rows, and would compare each with every name.
        link = tables.link.c
        one = update(tables.link).where(link.network_id == network_id, link.name == bindparam("link"))
        db.execute(one.values(district=bindparam("to")), changed)


def link_districts(db: Connection, network_id: int) -> dict[str, str]:
    """The district of each link that lies in one."""
    link = tables.link.c
    query = select(link.name, link.district).where(link.network_id == network_id, link.district.is_not(None))
    return {row.name: row.district for row in db.execute(query)}


def areas(db: Connection, site: Site) -> dict[str, str]:
    """The name of the district's polygon that holds each link of the current version, if the GIS has such."""
    row, current = feature.c, _current(site, tables.network.c.id).scalar_subquery()
    is_link = row.kind.in_(("main", "valve")) & row.link.is_not(None)
    query = select(row.link, row.area).where(row.network_id == current, is_link, row.area.is_not(None))
    return {found.link: found.area for found in db.execute(query)}


def assets(db: Connection, site: Site) -> dict[str, Asset]:
    """What is known of the pipes of the site's current network."""
    link, current = tables.link.c, _current(site, tables.network.c.id).scalar_subquery()
    rows = db.execute(select(link.name, link.material, link.installed).where(link.network_id == current))
    return {name: Asset(material, installed) for name, material, installed in sorted(rows) if material or installed}


def _current(site: Site, *columns: Any) -> Select[Any]:
    network = tables.network.c
    return select(*columns).where(network.site_id == site.id).order_by(network.version.desc()).limit(1)


@lru_cache(maxsize=4)
def _parsed(text: str) -> Network:
    from burstwatch.hydraulics.inp import parse_network

    return parse_network(text)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _nodes(network: Network) -> list[dict[str, Any]]:
    demand_lps = np.zeros(len(network.node_names))
    for demand in network.demands:
        demand_lps[demand.node] += demand.base_m3s / LPS_M3S
    rows = [
        {"name": name, "kind": str(kind), "elevation_m": float(elevation_m), "demand_lps": round(float(lps), 9)}
        | {"x": _number(x), "y": _number(y), "min_level_m": None, "max_level_m": None, "capacity_m3": None}
        for name, kind, elevation_m, lps, (x, y) in zip(
            network.node_names, network.node_kinds, network.elevation_m, demand_lps, network.coordinates, strict=True
        )
    ]
    for tank in network.tanks:
        rows[tank.node] |= {"min_level_m": tank.min_level_m, "max_level_m": tank.max_level_m}
        rows[tank.node]["capacity_m3"] = float(tank.volume_m3(tank.max_level_m))
    return rows


def _links(network: Network, assets: Mapping[str, Asset]) -> list[dict[str, Any]]:
    setting = np.where(network.link_kinds == "fcv", 1 / LPS_M3S, 1) * network.setting
    roughness = network.roughness * (1000 if network.headloss == "D-W" else 1)
    return [
        {
            "name": name,
            "kind": str(network.link_kinds[link]),
            "start_node": network.node_names[network.start_node[link]],
            "end_node": network.node_names[network.end_node[link]],
            "length_m": float(network.length_m[link]),
            "diameter_mm": round(1000 * float(network.diameter_m[link]), 6),
            "roughness": float(roughness[link]),
            "check_valve": bool(network.check_valve[link]),
            "closed": bool(network.closed[link]),
            "setting": _number(setting[link].round(9)),
            "geometry": f"LINESTRING({', '.join(f'{x} {y}' for x, y in path)})" if np.isfinite(path).all() else None,
            **vars(assets.get(name, Asset())),
        }
        for link, (name, path) in enumerate(zip(network.link_names, paths(network), strict=True))
    ]
