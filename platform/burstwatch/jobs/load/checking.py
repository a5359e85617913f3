"""`network`: what is in a model or in a site's layers, and what looks wrong. It needs no database."""

from pathlib import Path
from typing import Any

from burstwatch.errors import BurstwatchError
from burstwatch.gis.features import as_geojson, in_words
from burstwatch.hydraulics.check import check_network
from burstwatch.hydraulics.inp import read_network
from burstwatch.observed.described import read_site_network
from burstwatch.progress import log
from burstwatch.report.files import write_whole
from burstwatch.site.file import SiteFile
from burstwatch.tomlfile import read_toml
from burstwatch.words import counted


def check_file(path: Path, problems_path: Path | None) -> dict[str, Any]:
    """A summary that is ready for JSON."""
    form = read_toml(path, SiteFile) if path.suffix.lower() == ".toml" else None
    if problems_path and not (form and form.gis):
        raise BurstwatchError("--problems is for GIS layers: give a site file that has [gis].")
    if not form:
        return check_network(read_network(path))
    if not (found := read_site_network(form, path.parent)):
        raise BurstwatchError(f'{path} has no network to check: add `network = "FILE.inp"`, or [gis].')
    if problems_path and found.crs:
        write_whole(problems_path.parent, {problems_path.name: as_geojson(found.problems, found.crs)})
        log.info("Wrote %s to %s.", counted(len(found.problems), "problem"), problems_path)
    report = check_network(found.network)
    return report | {"notes": list(found.notes), "warnings": [*in_words(found.problems), *report["warnings"]]}
