"""Loading, from the file to the balances, against a bare COPY of the same rows into a table with the same key."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.harness import print_summary, print_table, timed
from benchmarks.product import burstwatch, scratch_home
from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.store.connection import connect, driver

SHAPES = (("1h", 40, 1_000_000), ("15min", 20, 1_000_000), ("1min", 1, 1_000_000), ("5min", 40, 10_000_000))


def write_export(path, step, sensors, readings):
    """Writes the export, and the same readings as rows that need no reading."""
    time = pd.date_range("2020-01-01", periods=readings // sensors, freq=step, unit="s").to_numpy()
    daily = 1 + 0.5 * np.sin(time.astype(np.int64) * 2 * np.pi / 86_400)
    values = (20 * daily * np.random.default_rng(0).normal(1, 0.05, (sensors, len(time)))).round(3)
    csv.write_csv(pa.table({"time": time} | {f"DMA {n} (L/s)": row for n, row in enumerate(values)}), path)
    rows = {"id": np.repeat(np.arange(sensors), len(time)), "time": np.tile(time, sensors), "value": values.ravel()}
    csv.write_csv(pa.table(rows), path.with_suffix(".rows"))


def bare_copy(db, path):
    with db.begin():
        db.exec_driver_sql("create table bare (id int, time timestamptz, value float, primary key (id, time))")
        with driver(db).cursor().copy("copy bare from stdin (format csv, header)") as copy, path.open("rb") as file:
            while block := file.read(1 << 20):
                copy.write(block)


def measure(step, sensors, readings):
    with scratch_home() as home, connect() as db:
        write_export(path := home / "export.csv", step, sensors, readings)
        _, copy_s = timed(lambda: bare_copy(db, path.with_suffix(".rows")))
        _, load_s = timed(lambda: ingest(db, [path], "one", "UTC", ReadOptions()))
        peak_gb = burstwatch("ingest", path, "--site", "two", "--tz", "UTC").peak_gb
    shape = {"step": step, "sensors": sensors, "readings": readings}
    return shape | {"load_s": load_s, "copy_s": copy_s, "vs_copy": copy_s / load_s, "peak_gb": peak_gb}


def main():
    measure("1h", 1, 1000)  # loads the libraries
    rows = [measure(*shape) for shape in SHAPES]
    print_table("Reading, checking, storing and balancing", rows)
    print_summary(vs_copy=min(row["vs_copy"] for row in rows), peak_gb=max(row["peak_gb"] for row in rows))


if __name__ == "__main__":
    main()
