"""How the time and memory of `site` grow with the number of mains in a GeoPackage. `ARGS` are the numbers to try.

The town is a grid of streets. Each street along it runs past four junctions, so that most joints are tees; each end is
drawn up to 0.1 m out; and there is a valve for every fourth main and a customer for each. A growth of 1 is in
proportion. The cost of a town of 100 mains, which is that of starting, is taken off first.
"""

import sys
from pathlib import Path

import numpy as np
import shapely
from pyogrio import raw

from benchmarks.harness import print_summary, print_table, timed
from benchmarks.product import burstwatch, scratch_home, sql

SIZES, SMALLEST = (10_000, 100_000), 100
BLOCK_M, BLOCKS_IN_A_STREET, CORNER = 80.0, 4, np.array([360_000.0, 170_000.0])
SITE = f"""name = "town"
sensor.Inlet = {{kind = "flow", x = {CORNER[0]}, y = {CORNER[1]}}}
districts.All = {{inflow = "Inlet"}}
[gis]
mains = "town.gpkg"
valves = "town.gpkg"
customers = "town.gpkg"
sources = [{CORNER.tolist()}]
"""


def write_town(folder: Path, mains: int) -> int:
    """Returns how many mains it has, which is about as many as were asked for."""
    rng = np.random.default_rng(0)
    side = BLOCKS_IN_A_STREET * round(np.sqrt(mains / (1 + 1 / BLOCKS_IN_A_STREET)) / BLOCKS_IN_A_STREET)
    along = [[(x, y), (x + BLOCKS_IN_A_STREET, y)] for y in range(side + 1) for x in range(0, side, BLOCKS_IN_A_STREET)]
    across = [[(x, y), (x, y + 1)] for x in range(side + 1) for y in range(side)]
    ends = CORNER + BLOCK_M * np.array(along + across) + rng.uniform(-0.07, 0.07, (len(along) + len(across), 2, 2))
    lines = shapely.segmentize(shapely.linestrings(ends), BLOCK_M / 3)
    layers = {
        "mains": lines,
        "valves": shapely.line_interpolate_point(lines[::4], 5.0),
        "customers": shapely.points(ends.mean(axis=1) + 8.0),
    }
    for name, shapes in layers.items():
        columns = {"id": np.array([f"{name[0]}{number}" for number in range(len(shapes))], object)}
        if name == "mains":
            columns["diameter_mm"] = rng.choice([100, 150, 300], len(shapes))
        wkb, kind = shapely.to_wkb(shapes), shapes[0].geom_type
        raw.write(
            folder / "town.gpkg", wkb, [*columns.values()], [*columns], layer=name, crs="EPSG:27700", geometry_type=kind
        )
    (folder / "site.toml").write_text(SITE)
    return len(lines)


def measure(size: int) -> dict[str, float]:
    with scratch_home() as home:
        mains = write_town(home, size)
        sql("select 1")  # This starts the database.
        cost, wall_s = timed(lambda: burstwatch("site", home / "site.toml"))
        stored = sql("select count(*) as mains from pipes where district = 'All' and pipe not like '%#%'")
    if stored.mains[0] != mains:
        raise SystemExit(f"Only {stored.mains[0]} of {mains} mains are in the district.")
    return {"mains": mains, "wall_s": wall_s, "cpu_s": cost.cpu_s, "peak_gb": cost.peak_gb}


def main() -> None:
    start, *rows = (measure(size) for size in (SMALLEST, *(map(int, sys.argv[1:]) if sys.argv[1:] else SIZES)))
    print_table("burstwatch site", [start, *rows])

    def growth(key: str) -> float:
        first, last = ((row[key] - start[key]) / (row["mains"] - start["mains"]) for row in (rows[0], rows[-1]))
        return last / first

    print_summary(growth=growth("cpu_s"), wall_growth=growth("wall_s"), memory_growth=growth("peak_gb"), **rows[-1])


if __name__ == "__main__":
    main()
