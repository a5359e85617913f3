"""Made-up flows, and short ways into and out of the store."""

import re

import numpy as np
import pandas as pd

from burstwatch.detect.history import History, Signal
from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.series.clock import Clock, to_hour
from burstwatch.store.schema import view_names

MONDAY = pd.Timestamp("2024-01-01", tz="UTC")
HOUR = pd.Timedelta(hours=1)
# To plan a query on one of the views takes far longer than to ask the catalogue.
COLUMN_NAMES = "select attname from pg_attribute where attrelid = '{}'::regclass and attnum > 0 order by attnum"
ALARM_IDS = re.compile(r"(alarm:? |confirm |alarms/)[\d, ]+")


def town(weeks, means=(20.0,), seed=0, start=MONDAY, step="1h", noise=0.04):
    """Inflows in L/s of districts A, B, ..., with two peaks a day, later on weekends."""
    index = pd.date_range(start, start + pd.Timedelta(weeks=weeks), freq=step, inclusive="left", name="time")
    hour = (index.hour + index.minute / 60 - 1.5 * (index.day_of_week >= 5)).to_numpy()
    use = 0.15 + sum(h * np.exp(-(((hour - at) / w) ** 2)) for at, w, h in ((8, 2, 0.8), (13, 4, 0.6), (20, 2, 0.8)))
    rng = np.random.default_rng(seed)
    flows = {chr(65 + n): mean * (0.4 + use * rng.normal(1, noise, len(index))) for n, mean in enumerate(means)}
    return pd.DataFrame(flows, index).round(4)


def with_burst(flows, district, start_h, hours, lps):
    start = flows.index[0] + start_h * HOUR
    flows = flows.copy()
    flows.loc[(flows.index >= start) & (flows.index < start + hours * HOUR), district] += lps
    return flows


def history(flows, district="A"):
    start = to_hour(flows.index[0])
    clock = Clock.between(start, start + len(flows), str(flows.index.tz))
    signals = {name: Signal.of(flows[name].to_numpy(), clock) for name in flows}
    return History(clock, signals.pop(district), signals)


def export(path, flows, unit="L/s"):
    path.parent.mkdir(parents=True, exist_ok=True)
    flows.add_suffix(f" ({unit})").rename_axis("time").to_csv(path)
    return path


def load(db, folder, flows, site="town", timezone=None, unit="L/s"):
    return str(ingest(db, [export(folder / "export.csv", flows, unit)], site, timezone, ReadOptions()))


def select(db, query):
    with db.begin():
        result = db.connection.cursor().execute(query)
        columns = [column.name for column in result.description or ()]
        return pd.DataFrame(result.fetchall() if columns else [], columns=columns)


def all_views(db, but=("job_runs",)):
    """The sorted rows of every view, without ids and the times of the wall clock."""
    found = {}
    for view in (view for view in view_names() if view not in but):
        names = select(db, COLUMN_NAMES.format(view)).attname
        kept = ", ".join(f'"{name}"' for name in names if not re.search(r"(^|_)ids?$|^(queued|loaded)_at$", name))
        rows = select(db, f"select row({kept})::text as row from {view}").row.tolist()
        found[view] = sorted(ALARM_IDS.sub(lambda named: named[1], row) for row in rows)
    return found


def assert_same_views(found, expected):
    for view, rows in expected.items():
        assert found[view] == rows, (view, sorted({*found[view]} - {*rows})[:3], sorted({*rows} - {*found[view]})[:3])


def key_paths(value, path=""):
    """The path of every key in some JSON."""
    if isinstance(value, dict):
        return {
            found for key, inner in value.items() for found in (f"{path}/{key}", *key_paths(inner, f"{path}/{key}"))
        }
    return {found for inner in value for found in key_paths(inner, path)} if isinstance(value, list) else set()
