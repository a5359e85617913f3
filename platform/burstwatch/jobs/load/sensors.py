"""Storing what a site file says of its sensors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.load.moves import save_moves
from burstwatch.observed.described import Move, read_site_sensors
from burstwatch.progress import log
from burstwatch.site.file import ROLE_KINDS, SensorSection, SiteFile
from burstwatch.site.members import Member, successions
from burstwatch.site.sensors import check_element
from burstwatch.store import sites
from burstwatch.store.sites import Site

Members = Mapping[str, Sequence[Member]]  # by district


def save_sensors(
    db: Connection, site: Site, form: SiteFile, folder: Path, members: Members, network: Network | None
) -> list[int]:
    """Returns, for each logger whose moves have changed, the first microsecond that they differ."""
    entries, moves = read_site_sensors(form, folder, network, site.settings.crs, site.timezone)
    _refuse_old_names(site, form, [*entries, *form.sensor, *(one.sensor for its in members.values() for one in its)])
    for name, entry in entries.items():
        sites.save_sensor(
            db, site, name, entry.kind, element=entry.element, export_unit=entry.export_unit, declared=True
        )
    _save_members(db, sites.load(db, site.name), members)
    site = sites.load(db, site.name)
    _save_sections(db, site, _with_moved(site, form.sensor, moves))
    moved_us = [
        save_moves(db, sites.load(db, site.name), name, [move for move in moves if move.logger == name])
        for name, section in form.sensor.items()
        if section.moves is not None
    ]
    for its in members.values():
        _inherit_elements(db, site, its)

    site = sites.load(db, site.name)
    for sensor in site.sensors.values():
        if network and sensor.element:
            check_element(sensor.name, sensor.kind, sensor.element, network)
    tanks = {network.node_names[tank.node] for tank in network.tanks} if network else set()
    for district, member in ((district, member) for district, its in members.items() for member in its):
        if member.role == "storage" and site.sensors[member.sensor].element not in tanks:
            raise BurstwatchError(
                f"{district} has {member.sensor!r} as storage, which needs its tank's shape: "
                "name a network, and give that sensor the tank as its element."
            )
    return [time_us for time_us in moved_us if time_us is not None]


def _with_moved(site: Site, sections: Mapping[str, SensorSection], moves: Sequence[Move]) -> dict[str, SensorSection]:
    """A logger's adjustments go with it to its later places."""
    loggers = {sensor.name: logger for logger, later in site.moved.items() for sensor in later}
    loggers |= {move.sensor: move.logger for move in moves}
    taken_along = {
        name: SensorSection(adjust=sections[logger].adjust) for name, logger in loggers.items() if logger in sections
    }
    return taken_along | dict(sections)


def _refuse_old_names(site: Site, form: SiteFile, names: Sequence[str]) -> None:
    """As after `rename sensor`. The file would otherwise make a second sensor, which never gets a reading."""
    for name in names:
        if (sensor := site.by_any_name.get(name)) and sensor.name != name:
            kept = form.sensor.get(sensor.name, SensorSection()).aliases
            if kept is None or name in kept:
                raise BurstwatchError(f"{name!r} is another name of sensor {sensor.name!r}: write that in its place.")


def _save_members(db: Connection, site: Site, members: Members) -> None:
    sensors = dict(site.sensors)
    for district, member in ((district, member) for district, its in members.items() for member in its):
        name, kind = member.sensor, ROLE_KINDS[member.role]
        if name not in sensors and site.sensors:
            log.info("%s uses %r, which has no readings yet; is it spelt as in the exports?", district, name)
        if name in sensors and sensors[name].kind != kind:
            raise BurstwatchError(
                f"{district} has {name!r} as {member.role}, but that measures {sensors[name].kind}: correct one."
            )
        if name not in sensors or not sensors[name].declared:
            sensors[name] = sites.save_sensor(db, site, name, kind, declared=True)


def _save_sections(db: Connection, site: Site, sections: Mapping[str, SensorSection]) -> None:
    if unknown := sections.keys() - site.sensors.keys():
        raise BurstwatchError(f"The site has no sensor {min(unknown)!r}: correct the name, or give it a kind.")
    names = Counter(site.sensors.keys())
    for name, sensor in site.sensors.items():
        section = sections.get(name, SensorSection())
        aliases = list(sensor.aliases if section.aliases is None else section.aliases)
        names.update(aliases)
        if name in sections:
            sites.change_sensor(db, sensor, aliases=aliases, declared=True)
        if (adjustments := section.adjustments(name, site.timezone)) != sensor.adjustments:
            sites.save_adjustments(db, sensor, adjustments)
    for name in (name for name, count in names.items() if count > 1):
        raise BurstwatchError(
            f"{name!r} would be the name of two sensors: remove that alias. If it has readings of its own, "
            "give the district both sensors with dates, or delete it and load its files again."
        )


def _inherit_elements(db: Connection, site: Site, members: Sequence[Member]) -> None:
    """A new meter that is given no place in the model stands where the one that it replaces did."""
    elements = {member.sensor: site.sensors[member.sensor].element for member in members}
    for old, new in (pair for line in successions(members, elements) for pair in pairwise(line)):
        if elements[old.sensor] and not elements[new.sensor]:
            elements[new.sensor] = elements[old.sensor]
            sites.change_sensor(db, site.sensors[new.sensor], element=elements[new.sensor])
