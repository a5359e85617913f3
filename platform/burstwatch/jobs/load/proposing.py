"""`site --propose`: a site file with the districts that its network, sensors and readings give. It stores nothing."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.gis.features import in_words
from burstwatch.jobs.load.signs import RECENT_H, recent_flows
from burstwatch.observed.described import read_site_network, read_site_sensors
from burstwatch.observed.proposal import Proposal, ProposedDistrict, propose
from burstwatch.progress import log
from burstwatch.site.file import SiteFile
from burstwatch.site.sensors import check_element
from burstwatch.site.writing import document, heading, lines
from burstwatch.store import sites
from burstwatch.tomlfile import read_toml
from burstwatch.words import listing

COMMENT_WIDTH = 118


def proposed_file(db: Connection, path: Path) -> str:
    """All that the file has, with the proposed districts in place of its own. Paths stay as they are written."""
    form = read_toml(path, SiteFile)
    if not (found := read_site_network(form, path.parent)):
        raise BurstwatchError(f'{path} has no network to find districts on: add `network = "FILE.inp"`, or [gis].')
    for note in (*found.notes, *in_words(found.problems)):
        log.info("%s", note)
    sensors, _ = read_site_sensors(form, path.parent, found.network, found.crs, form.timezone or "UTC")
    for name, sensor in sensors.items():
        if sensor.element:
            check_element(name, sensor.kind, sensor.element, found.network)
    meters = [name for name, sensor in sensors.items() if sensor.kind == "flow"]
    with db.begin():
        site = sites.find(db, form.name)
        flows = recent_flows(db, site, meters) if site else np.full((len(meters), RECENT_H), np.nan)
    areas = {one.link: one.area for one in found.features if one.kind == "main" and one.link and one.area}
    proposal = propose(found.network, sensors, dict(zip(meters, flows, strict=True)), areas)
    if unread := [name for name, its in zip(meters, flows, strict=True) if np.isnan(its).all()]:
        proposal.notes.append(
            f"Site {form.name} has no readings of {listing(unread)}, so only the network gives their signs. "
            "Ingest some, and propose again."
        )
    if form.districts:
        proposal.notes.append(f"The file's own districts are left out: {listing(form.districts)}.")
    return document(_sections(form, proposal))


def _sections(form: SiteFile, proposal: Proposal) -> Iterator[Iterable[str]]:
    given = form.model_dump(by_alias=True, exclude_unset=True, exclude={"districts"})
    gis, sensors, sources = (given.pop(key, {}) for key in ("gis", "sensor", "source"))
    given["turn"] = sorted({*form.turn} ^ {*proposal.turn})
    if gis and proposal.supply_lps > 0:
        gis.setdefault("demand_lps", float(f"{proposal.supply_lps:.2g}"))
    for name in proposal.negated:
        section = sensors.setdefault(name, {})
        if section.get("adjust"):
            proposal.notes.append(f"{name} reads negative: change the sign of each `scale` in its `adjust`.")
        else:
            section["adjust"] = [{"scale": -1}]
            proposal.notes.append(f"{name} reads negative, so `adjust` changes its sign.")

    yield [*_comments(proposal.notes), *lines({"name": given.pop("name"), **given})]
    if gis:
        yield ["[gis]", *lines({key: _layer(value) for key, value in gis.items()})]
    yield from map(_district, proposal.districts)
    for group, sections in (("sensor", sensors), ("source", sources)):
        yield from ([heading(group, name), *lines(section)] for name, section in sections.items())


def _layer(value: Any) -> Any:
    return value["file"] if isinstance(value, Mapping) and value.keys() == {"file"} else value


def _district(district: ProposedDistrict) -> list[str]:
    section = [heading("districts", district.name), *lines({**district.roles, "mains_km": district.mains_km or None})]
    if not district.part_of:
        return [*_comments([" ".join(district.notes)]), *section]
    about = " ".join([f"A part of {district.part_of}, which can be watched by itself.", *district.notes])
    return [*_comments([about]), *(f"# {line}" for line in section)]


def _comments(notes: Iterable[str]) -> list[str]:
    wrapped = (textwrap.wrap(note, COMMENT_WIDTH, subsequent_indent="  ", break_on_hyphens=False) for note in notes)
    return [f"# {''.join(filter(str.isprintable, line))}" for note in wrapped for line in note]
