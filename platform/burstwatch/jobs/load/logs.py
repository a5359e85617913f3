"""Loading logs of customer contacts and of repairs."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from sqlalchemy import Connection

from burstwatch.exports.logs import read_log
from burstwatch.exports.options import ReadOptions
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.load.ingest import remember, remembered, site_to_load
from burstwatch.progress import log
from burstwatch.site.geometry import nearest_pipes
from burstwatch.site.names import checked_name
from burstwatch.store import logs, networks, sites
from burstwatch.store.runs import recorded
from burstwatch.store.sites import Site
from burstwatch.words import listing


def ingest_log(
    db: Connection, paths: Sequence[Path], site_name: str, timezone: str | None, options: ReadOptions, kind: str
) -> str:
    with recorded(db, f"ingest {kind}", checked_name(site_name)) as run, db.begin():
        site, timezone = site_to_load(db, site_name, timezone)
        network = networks.load(db, site)
        remember(db, site, kind, options)
        options = remembered(sites.load(db, site.name), kind)
        count = changed = 0
        for path in paths:
            found = read_log(path, options, timezone)
            for note in found.notes:
                log.info("%s", note)
            entries = _tied(found.entries.assign(key=_keys(found.entries)), site, network)
            count, changed = count + len(entries), changed + logs.save(db, site, kind, entries)
        run.detail = f"Read {count:,} {kind} into site {site.name}; {changed:,} new or corrected."
    return run.detail


def _keys(entries: pd.DataFrame) -> pd.Series:
    """What makes an entry the same in the next export: its reference and day, or else when and where it was.

    The day is part of it because some exports number their rows from 1 each time. Entries that are alike in all
    this are counted off, so two calls on one day from one street stay two.
    """
    where = entries[["time", "district", "pipe", "place", "x", "y"]].astype(object).map(str).agg("\t".join, axis=1)
    identity = (entries["reference"] + entries["time"].dt.strftime(" %F")).fillna(where) if len(entries) else where
    numbered = zip(identity, identity.groupby(identity).cumcount(), strict=True)
    return pd.Series([hashlib.sha256(f"{n} {text}".encode()).hexdigest()[:32] for text, n in numbered], entries.index)


def _tied(entries: pd.DataFrame, site: Site, network: Network | None) -> pd.DataFrame:
    """Spell districts and pipes as the site does, and find the pipe of an entry that has only coordinates."""
    entries = entries.assign(district=_respelt(entries["district"], site.districts))
    strangers = sorted(set(entries["district"].dropna()) - set(site.districts))
    if strangers:
        log.info("The site has no district %s; those entries are kept, tied to none.", listing(strangers))
    if network is None:
        return entries
    nearest = pd.Series(nearest_pipes(network, entries[["x", "y"]].to_numpy(float)), entries.index, dtype="str")
    return entries.assign(pipe=_respelt(entries["pipe"], network.link_names).fillna(nearest))


def _respelt(written: pd.Series, names: Iterable[str]) -> pd.Series:
    def plain(name: str) -> str:
        return "".join(name.casefold().replace("_", " ").replace("-", " ").split())

    exact = set(names)
    spelling = {plain(name): name for name in exact}
    return written.map(lambda text: text if text in exact else spelling.get(plain(text), text), "ignore").astype("str")
