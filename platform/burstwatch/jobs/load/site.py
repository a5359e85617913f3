"""Creating or updating a site from its file."""

from collections.abc import Mapping
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.load.balance import rebuild_balance
from burstwatch.observed.zones import enclosed_nodes
from burstwatch.progress import log
from burstwatch.site.assets import read_assets
from burstwatch.site.file import ROLE_KINDS, DistrictSection, SiteFile
from burstwatch.site.sensors import check_element, read_sensors
from burstwatch.store import alarms, networks, sites
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import BALANCE_ROLES, Site
from burstwatch.tomlfile import read_toml
from burstwatch.words import counted


def apply_site_file(db: Connection, path: Path) -> str:
    form = read_toml(path, SiteFile)
    with recorded(db, "site", form.name) as run, db.begin():
        site = save_site(db, form, path.parent, run)
        districts, sensors = counted(len(site.districts), "district"), counted(len(site.sensors), "sensor")
        run.detail = f"Site {site.name}: {districts}, {sensors}, {site.timezone}."
    return run.detail


def save_site(db: Connection, form: SiteFile, folder: Path, run: Run, origin: str = "measured") -> Site:
    sites.lock(db, form.name)
    before = sites.find(db, form.name)
    require_origin(before, origin)
    timezone = form.timezone or (before.timezone if before else "UTC")
    if before and timezone != before.timezone and any(sensor.last_at for sensor in before.sensors.values()):
        log.info("Readings already loaded keep their instants; only days and nights now follow %s.", timezone)
    site = sites.save(db, form.name, timezone, origin=origin, settings=form.given)

    old_network = networks.load(db, site)
    network = _save_network(db, site, form, folder, run) or old_network
    for name, entry in read_sensors(folder / form.sensors).items() if form.sensors else ():
        sites.save_sensor(db, site, name, **vars(entry))
    site = _save_districts(db, sites.load(db, site.name), form.districts, network, run)

    new_tanks = network and (not old_network or network.text != old_network.text)
    for district in site.districts.values():
        was = before.districts.get(district.name) if before and before.timezone == timezone else None
        same = was and all(was.sensors(role) == district.sensors(role) for role in BALANCE_ROLES)
        if not same or (district.sensors("storage") and (new_tanks or (before and before.sensors != site.sensors))):
            rebuild_balance(db, site, district)
            if district.scored_until:
                log.info("The balance of %s has changed: `burstwatch replay` scores its past again.", district.name)
    return site


def require_origin(site: Site | None, origin: str) -> None:
    if site and site.origin != origin:
        raise BurstwatchError(f"Site {site.name!r} holds {site.origin} readings, which never mix: use another name.")


def watch_each_flow(db: Connection, site: Site) -> Site:
    """Unless the site declares districts, watch each flow series as a district of that name."""
    if any(district.declared for district in site.districts.values()):
        return site
    for name, sensor in site.sensors.items():
        if sensor.kind == "flow" and sensor.last_at and name not in site.districts:
            sites.save_district(db, site, name, {name: "inflow"}, declared=False)
    return sites.load(db, site.name)


def _save_network(db: Connection, site: Site, form: SiteFile, folder: Path, run: Run) -> Network | None:
    if not form.network:
        if form.assets:
            raise BurstwatchError('The site file has assets and no network: add `network = "FILE.inp"`.')
        return None
    from burstwatch.hydraulics.inp import read_network

    network = read_network(folder / form.network)
    assets = read_assets(folder / form.assets, network) if form.assets else {}
    version = networks.save(db, site, form.network.name, network, assets, run)
    for note in network.notes:
        log.info("%s: %s", form.network.name, note)
    log.info("Network version %d: %d junctions, %d pipes.", version, len(network.junctions), len(network.pipes))
    return network


def _save_districts(
    db: Connection, site: Site, declared: Mapping[str, DistrictSection], network: Network | None, run: Run
) -> Site:
    for name, section in declared.items():
        _check_sensors(db, site, name, section, network)
    site = sites.load(db, site.name)
    for sensor in site.sensors.values():
        if network and sensor.element:
            check_element(sensor.name, sensor.kind, sensor.element, network)

    for district in site.districts.values():
        if district.name not in declared and (declared or district.declared):
            sites.retire_district(db, district)
            with alarms.editing(db, site, run, district) as its:
                for alarm in its:
                    alarm.end(district.scored_until, district.scored_until)
            log.info("%s is no longer watched; its past alarms stay.", district.name)
    links = {}
    for name, section in declared.items():
        nodes, links[name] = _extent(site, name, section, network) if network else (set(), [])
        inside = {s.name: "pressure" for s in site.sensors.values() if s.kind == "pressure" and s.element in nodes}
        roles = ({} if section.pressure else inside) | section.roles
        sites.save_district(db, site, name, roles, declared=True, settings=section.settings)
    networks.assign_districts(db, site, dict(sorted(links.items(), key=lambda item: -len(item[1]))))
    return watch_each_flow(db, sites.load(db, site.name))


def _check_sensors(
    db: Connection, site: Site, district: str, section: DistrictSection, network: Network | None
) -> None:
    tanks = {network.node_names[tank.node] for tank in network.tanks} if network else set()
    for name, role in section.roles.items():
        sensor = site.sensors.get(name)
        if not sensor:
            sensor = sites.save_sensor(db, site, name, ROLE_KINDS[role])
            if site.sensors:
                log.info("%s uses %r, which has no readings yet; is it spelt as in the exports?", district, name)
        if sensor.kind != ROLE_KINDS[role]:
            raise BurstwatchError(f"{district} has {name!r} as {role}, but that measures {sensor.kind}: correct one.")
        if role == "storage" and sensor.element not in tanks:
            raise BurstwatchError(
                f"{district} has {name!r} as storage, which needs its tank's shape: "
                "name a network, and give that sensor the tank as its element."
            )


def _extent(site: Site, name: str, section: DistrictSection, network: Network) -> tuple[set[str], list[str]]:
    """The nodes and links inside a district; none if its meters do not mark it off."""
    inlets, outlets = ([str(site.sensors[s].element) for s in role] for role in (section.inflow, section.outflow))
    placed = set(inlets + outlets) <= set(network.link_names)
    inside = enclosed_nodes(network, inlets, outlets) if placed else None
    if inside is None:
        log.info("The meters of %s enclose no part of the network, so no pipes are tied to it.", name)
        return set(), []
    links = (inside[network.start_node] & inside[network.end_node]).nonzero()[0]
    return {network.node_names[node] for node in inside.nonzero()[0]}, [network.link_names[link] for link in links]
