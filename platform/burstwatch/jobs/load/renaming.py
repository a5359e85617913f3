"""`rename` and `delete`. Each is one transaction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeVar

from sqlalchemy import Connection

from burstwatch.engine.falls import own_alarms
from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.rewinding import changing
from burstwatch.site.members import BALANCE_ROLES
from burstwatch.site.names import checked_name
from burstwatch.store import alarms, pressures, removal, renaming, scenarios, sites
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import District, Sensor, Site
from burstwatch.words import counted, listing

T = TypeVar("T")


@dataclass(frozen=True)
class Named:
    kind: str  # site, district or sensor
    name: str
    site: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}" + f" of site {self.site}" * (self.kind != "site")


def rename(db: Connection, what: Named, new: str) -> str:
    checked_name(new)
    with recorded(db, "rename", what.site) as run, changing(db, what.site) as site:
        if what.kind == "site":
            sites.lock(db, new)
            _require_free("site", new, sites.names(db))
            renaming.rename_site(db, site, new)
            more = " Rename its folder in the inbox too, or the next file there makes a new site."
        elif what.kind == "district":
            _require_free("district", new, districts := sites.all_districts(db, site))
            renaming.rename_district(db, site, _find(what, districts), new)
            more = ""
        else:
            sensor = _find(what, site.sensors)
            _require_free("sensor", new, site.by_any_name.keys() - {*sensor.aliases})
            renaming.rename_sensor(db, site, sensor, new)
            more = " Exports with the old name still load into it."
        run.detail = f"Renamed {what} to {new}.{more}{' Change the name in the site file too.' * site.declared}"
    return run.detail


def what_would_go(db: Connection, what: Named) -> str:
    with db.begin():
        return f"This deletes {_contents(db, sites.load(db, what.site), what)}, for good."


def delete(db: Connection, what: Named) -> str:
    with recorded(db, "delete", what.site) as run, changing(db, what.site) as site:
        run.detail = f"Deleted {_contents(db, site, what)}."
        if what.kind == "site":
            for name in (*scenarios.trial_sites(db, site), site.name):
                removal.remove_site(db, sites.load(db, name))
        else:
            _delete_parts(db, site, *_parts(db, site, what), run)
            run.detail += " Take it out of the site file too, or that makes it again." * site.declared
    return run.detail


def _delete_parts(db: Connection, site: Site, districts: list[District], sensors: list[Sensor], run: Run) -> None:
    for district in districts:
        renaming.replace_district_name(db, site, district.name, None)
        for name in district.sensors("inflow"):  # or its next readings would make a district of it again
            sites.change_sensor(db, site.sensors[name], own_district=False)
    removal.remove(db, districts, sensors)
    if {sensor.name for sensor in sensors} & site.pressures.keys():
        now, left = pressures.scored_until(db, site), sites.load(db, site.name).pressures
        with alarms.editing(db, site, run) as known:
            followed = own_alarms(known, list(left))
            for alarm in (alarm for alarm in known if alarm.falls_m and alarm not in followed):
                alarm.end(now)


def _contents(db: Connection, site: Site, what: Named) -> str:
    if what.kind == "site":
        counts = removal.site_contents(db, site)
    else:
        counts = removal.contents(db, site, *_parts(db, site, what)) | {what.kind: 0}
    held = [counted(count, noun) for noun, count in counts.items() if count]
    return f"{what}, with {listing(held, len(held))}" if held else str(what)


def _parts(db: Connection, site: Site, what: Named) -> tuple[list[District], list[Sensor]]:
    """A sensor takes with it the district that was made for it, and any retired one that it was a meter of."""
    districts = sites.all_districts(db, site)
    if what.kind == "district":
        return [_find(what, districts)], []
    sensor = _find(what, site.sensors)
    its = [district for district in districts.values() if sensor.name in district.sensors(*BALANCE_ROLES)]
    if needing := [district.name for district in its if district.declared and district.name in site.districts]:
        raise BurstwatchError(
            f"Sensor {sensor.name!r} is in the balance of {listing(needing)}: "
            "take it out in the site file first, or delete the district."
        )
    return its, [sensor]


def _find(what: Named, known: Mapping[str, T]) -> T:
    if what.name not in known:
        close = get_close_matches(what.name, known) or list(known)
        cure = f"choose from {listing(close)}" if close else "it has none"
        raise BurstwatchError(f"Site {what.site!r} has no {what.kind} {what.name!r}: {cure}.")
    return known[what.name]


def _require_free(kind: str, name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise BurstwatchError(f"There is a {kind} {name!r} already: choose another name, or delete that one first.")
