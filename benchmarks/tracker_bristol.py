"""Bristol's real fortnights: the model is calibrated on the first, and its pressures are checked on the second.

The published model has every valve open. A list beside it names the eight that are kept shut, so both are tried.
"""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, real_data
from benchmarks.product import burstwatch, sql
from burstwatch.jobs.watch.events import require_network
from burstwatch.observed.layout import SensorLayout
from burstwatch.series.clock import HOUR_US, to_hour
from burstwatch.store import readings, sites, tracks
from burstwatch.store.connection import connect
from burstwatch.track import saved
from burstwatch.track.folding import typical
from burstwatch.track.hours import explain, read_hours
from burstwatch.track.model import Calibration, Model

SITE = """
name = "bristol"
timezone = "UTC"
network = "model.inp"
sensors = "sensors.csv"
[districts.2296]
inflow = ["inlet_2296", "New Station Way DBV", "Snowden Road DBV"]
[districts.2005]
inflow = ["inlet_2005"]
outflow = ["New Station Way DBV", "Snowden Road DBV"]
"""
BURST_FROM = pd.Timestamp("2022-03-20 02:00")
UNSEEN = pd.Timestamp("2022-03-09", tz="UTC"), pd.Timestamp("2022-03-23", tz="UTC")


def load(home: Path, month: str, listed: bool) -> None:
    folder = real_data().resolve() / "real" / "bristol"
    if not (home / "site.toml").exists():
        placed = pd.read_csv(folder / "sensor_map.csv").dropna(subset="model_id")
        placed = placed[~placed.bwfl_id.str.contains("(CC)", regex=False)]  # the valves' control chambers
        placed = placed.rename(columns={"bwfl_id": "sensor", "model_id": "element"})
        placed.assign(unit=placed.kind.map({"flow": "L/s", "pressure": "m"})).to_csv(home / "sensors.csv")
        shut = json.loads((folder / "valve_info.json").read_text())["iv_link"] if listed else []
        model = gzip.decompress((folder / "BWFLnet_2023_04.inp.gz").read_bytes()).decode("latin-1")
        status = "".join(f"\n{link} Closed" for link in shut)
        (home / "model.inp").write_text(model.replace("[STATUS]", f"[STATUS]{status}"))
        (home / "site.toml").write_text(SITE)
        burstwatch("site", home / "site.toml")
    for kind, unit in (("flow", "L/s"), ("pressure", "m")):
        burstwatch("ingest", folder / f"{month}-{kind}.csv.gz", "--site", "bristol", "--unit", unit)


def bristol(home: Path, listed: bool) -> dict[str, float]:
    load(home, "02", listed)
    burstwatch("score", "--site", "bristol")
    load(home, "03", listed)
    start, end = map(to_hour, UNSEEN)
    with connect() as db, db.begin():
        site = sites.load(db, "bristol")
        layout, last = SensorLayout.of(require_network(db, site), site.placed), tracks.load(db, site)
        traces = {name: readings.load(db, site.sensors[name], start * HOUR_US, end * HOUR_US) for name in layout.gauges}
    track, hours = (
        saved.unpacked(layout, last.state, last.arrays),
        read_hours(layout, traces, start, end, site.timezone),
    )
    known, seen = track.known, layout.heads & track.folded.count.any(axis=0)
    plain = Calibration.none(layout, known.calibration.unit, hours)
    rows = []
    for name, model in (("as given", Model(layout, plain, [])), ("calibrated", known.model(layout))):
        usual = np.where(hours.unread > 0, model.calibration.inputs[hours.kind], hours.inputs)
        ways = {
            "forecast": model.gaps(replace(hours, inputs=usual)),
            "fitted": explain(model, known.uncertainty, typical(track.folded), hours).gaps,
        }
        for way, gaps in ways.items():
            error_m = np.abs(gaps.measures[:, seen][gaps.count[:, seen] > 0])
            rows.append(
                {"model": name, "inlets and demand": way, "mean_m": error_m.mean(), "median_m": np.median(error_m)}
            )
    print_table(f"Error of hourly pressures at {seen.sum()} loggers, in the fortnight not seen", rows)

    burstwatch("score", "--site", "bristol")
    print_table("Calibration", sql("select * from calibration where kind not in ('resistance', 'noise')"))
    print_table("Alarms", sql("select district, raised_at, flow_lps, methods, status from alarms"))
    name = "bristol" if listed else "bristol_open"
    return {
        f"{name}_given_m": rows[0]["mean_m"],
        f"{name}_calibrated_m": rows[2]["mean_m"],
        f"{name}_alarms": len(sql("select id from alarms")),
        f"{name}_sent": len(sql("select time from dispatches")),
    }


def bristol_burst(home: Path) -> dict[str, float]:
    """Both fortnights with the published model, and a simulated 8 L/s added to the last three days."""
    real, faults = real_data() / "real" / "bristol", real_data() / "faults" / "bristol"
    changes = pd.read_csv(faults / "changes.csv", index_col=0).change
    burstwatch("site", faults / "site.toml")
    for kind, unit in (("flow", "L/s"), ("pressure", "m")):
        table = pd.concat(pd.read_csv(real / f"{month}-{kind}.csv.gz") for month in ("02", "03"))
        table["mean"] += table.bwfl_id.map(changes).fillna(0) * (pd.to_datetime(table.datetime) >= BURST_FROM)
        table[["datetime", "bwfl_id", "mean"]].to_csv(home / "export.csv", index=False)
        burstwatch("ingest", home / "export.csv", "--site", "bristol", "--unit", unit)
    cost = burstwatch("replay", "--site", "bristol")
    print_table("Alarms", sql("select district, raised_at, flow_lps, methods, status from alarms"))
    print_table("Places", sql("select located_at, method, pipe, doubt from alarm_locations where rank = 1"))
    print_table("Fitness", sql("select zone, loggers, fit, text from model_fitness"))
    print_table("Loggers", sql("select sensor, status, note from sensor_health where note is not null"))
    return {
        "burst_open_lps": sql("select flow_lps from open_alarms").flow_lps.sum(),
        "burst_sent": len(sql("select time from dispatches")),
        "burst_cpu_s": cost.cpu_s,
    }
