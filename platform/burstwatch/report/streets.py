"""A site's map in the projection of street tiles."""

from dataclasses import replace

import numpy as np

from burstwatch.report.facts import Facts, Row
from burstwatch.report.mains import Mains
from burstwatch.site.coordinates import WEB_MERCATOR, to_web_mercator


def in_web_mercator(facts: Facts, crs: str) -> Facts:
    """A log's entry that lies off the map loses its place, since it may be in any coordinates."""
    mains = Mains(facts.assets)
    drawn = np.vstack(list(mains.lines.values()))
    low, high = drawn.min(axis=0), drawn.max(axis=0)
    low, high = low - (high - low) / 10, high + (high - low) / 10

    def line(link: Row) -> Row:
        if link["link"] not in mains.lines:
            return link
        points = ",".join(f"{x} {y}" for x, y in to_web_mercator(mains.lines[link["link"]], crs))
        return {**link, "geometry": f"LINESTRING({points})"}

    def point(row: Row) -> Row:
        at = np.array([row["x"], row["y"]], float)
        x, y = to_web_mercator(at, crs).tolist() if ((low <= at) & (at <= high)).all() else (None, None)
        return {**row, "x": x, "y": y}

    assets = replace(facts.assets, links=[*map(line, facts.assets.links)], nodes=[*map(point, facts.assets.nodes)])
    settings = facts.settings.model_copy(update={"crs": WEB_MERCATOR})
    return replace(facts, assets=assets, log=[*map(point, facts.log)], settings=settings)
