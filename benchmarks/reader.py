"""Reading 10 million readings: time against `pandas.read_csv` told the format, growth with size, and peak memory."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_summary, print_table, timed
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import read_readings

SMALL_SHARE = 4  # growth compares the time per reading with that of a file this many times smaller
ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Form:
    name: str
    sensors: int
    is_long: bool = False
    date_format: str = "%Y-%m-%d %H:%M:%S"
    separator: str = ","
    decimal: str = "."


FORMS = (
    Form("wide", 40),
    Form("wide_european", 40, date_format="%d.%m.%Y %H:%M", separator=";", decimal=","),
    Form("very_wide", 1000),
    Form("long", 40, is_long=True),
    Form("long_many", 5000, is_long=True),
    Form("single", 1),
)


def write(path: Path, form: Form, readings: int) -> None:
    """Readings a minute apart, one in a hundred blank. Three decimal places leave the decimal mark in doubt."""
    random = np.random.default_rng(0)
    names = [f"DMA {number}" for number in range(form.sensors)]
    times = pd.date_range("2005-01-01", periods=readings // form.sensors, freq="min", tz="Europe/Rome").tz_localize(
        None
    )
    texts = np.array([f"{n / 1000:.3f}".replace(".", form.decimal) if n % 100 else "" for n in range(1000, 99_999)])
    header = ["time", "sensor", "flow (L/s)"] if form.is_long else ["time", *(f"{name} (L/s)" for name in names)]
    step = ROWS_AT_ONCE // form.sensors
    with path.open("w") as file:
        file.write(form.separator.join(header) + "\n")
        for start in range(0, len(times), step):
            stamps = times[start : start + step].strftime(form.date_format).tolist()
            if form.is_long:
                columns = [[stamp for stamp in stamps for _ in names], names * len(stamps)]
                columns.append(random.choice(texts, len(columns[0])).tolist())
            else:
                columns = [stamps, *random.choice(texts, (form.sensors, len(stamps))).tolist()]
            file.write("\n".join(map(form.separator.join, zip(*columns, strict=True))) + "\n")


def ours(path: Path, form: Form) -> tuple[int, float, float]:
    readings, seconds = timed(lambda: read_readings(path, ReadOptions(), "Europe/Rome"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return sum(len(series.values) for series in readings.series), seconds, peak / 1e6


def peer(path: Path, form: Form) -> tuple[int, float]:
    told = {"sep": form.separator, "decimal": form.decimal, "parse_dates": ["time"], "date_format": form.date_format}
    frame, seconds = timed(lambda: pd.read_csv(path, **told))
    return int(frame.select_dtypes(float).count().sum()), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000_000)
    size = parser.parse_args().readings
    rows = []
    # A fresh process for each task, so that the peak is the task's own.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        for form in FORMS:
            pool.submit(write, path, form, size // SMALL_SHARE).result()
            _, small_seconds, _ = pool.submit(ours, path, form).result()
            pool.submit(write, path, form, size).result()
            count, seconds, peak_mb = pool.submit(ours, path, form).result()
            peer_count, peer_seconds = pool.submit(peer, path, form).result()
            if count != peer_count:
                sys.exit(f"{form.name}: read {count} readings where pandas read {peer_count}.")
            rows.append(
                {
                    "form": form.name,
                    "file_mb": path.stat().st_size / 1e6,
                    "seconds": seconds,
                    "pandas_seconds": peer_seconds,
                    "vs_pandas": peer_seconds / seconds,
                    "growth": seconds / small_seconds / SMALL_SHARE,
                    "peak_mb": peak_mb,
                }
            )
    print_table(f"{size:,} readings", rows)
    table = pd.DataFrame(rows)
    ratios = {f"vs_pandas_{row.form}": row.vs_pandas for row in table.itertuples()}
    print_summary(**ratios, growth=table["growth"].max(), peak_mb=table["peak_mb"].max())


if __name__ == "__main__":
    main()
