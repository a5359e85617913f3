"""Bursts found from pressures alone, and the alarms on real pressures. `ARGS=NAME` runs one part.

The constants were set on C-Town's first 200 days, and on all of Gelsenwasser's and Bristol's pressures.
"""

import pandas as pd

from benchmarks.harness import print_table, real_data
from benchmarks.product import burstwatch, run_parts, sql
from burstwatch.series.clock import MONTH_H

HOUR = pd.Timedelta(hours=1)
LATE = 2 * HOUR  # after a burst's end, an alarm still finds it
UNSEEN_FROM = pd.Timestamp("2022-07-20", tz="UTC")


def alarms_of(site):
    burstwatch("replay", "--site", site)
    return sql("select raised_at, onset_at, ended_at, methods, reason from alarms order by raised_at")


def events_in(path):
    events = pd.read_csv(path)
    return events.assign(**{name: pd.to_datetime(events[name], utc=True) for name in ("start", "end")})


def delays_h(alarms, events):
    """For each event, the hours to the first alarm that finds it."""
    raised = alarms.raised_at
    first = [raised[(raised > event.start) & (raised <= event.end + LATE)].min() for event in events.itertuples()]
    return (pd.to_datetime(pd.Series(first, events.index), utc=True) - events.start) / HOUR


def ctown(home):
    folder = real_data().resolve() / "others" / "ctown"
    lines = ['name = "ctown"', f'network = "{folder}/network.inp"', f'sensors = "{folder}/sensors.csv"']
    (home / "site.toml").write_text("\n".join(lines))
    burstwatch("site", home / "site.toml")
    burstwatch("ingest", folder / "readings.csv.gz", "--site", "ctown")
    alarms, events = alarms_of("ctown"), events_in(folder / "events.csv")
    delay_h = delays_h(alarms, events)
    print_table("Missed", events[delay_h.isna()])
    return {
        "ctown_found": delay_h.count(),
        "ctown_median_h": delay_h.median(),
        "ctown_other": len(alarms) - delay_h.count(),
        "ctown_unseen_share": delay_h[events.start >= UNSEEN_FROM].notna().mean(),
        "ctown_sent": len(sql("select time from dispatches")),
    }


def gelsenwasser(home):
    folder = real_data() / "real" / "gelsenwasser"
    table = pd.read_csv(folder / "pressure.csv.gz", index_col=0)
    table.index = pd.Timestamp("2022-01-01") + pd.to_timedelta(table.index)
    table.to_csv(home / "pressures.csv", index_label="time")
    burstwatch("ingest", home / "pressures.csv", "--site", "real", "--kind", "pressure", "--unit", "m")
    alarms = alarms_of("real")
    print_table("Gelsenwasser", alarms)
    return {
        "gelsenwasser_a_month": len(alarms) * MONTH_H * HOUR / (table.index[-1] - table.index[0]),
        "gelsenwasser_found": delays_h(alarms, events_in(folder / "leaks.csv")).count(),
    }


def bristol(home):
    files = [real_data() / "real" / "bristol" / f"{month}-pressure.csv.gz" for month in ("02", "03")]
    burstwatch("ingest", *files, "--site", "real", "--kind", "pressure", "--unit", "m", "--tz", "Europe/London")
    print_table("Bristol, in four weeks", alarms := alarms_of("real"))
    return {"bristol_alarms": len(alarms)}


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (ctown, gelsenwasser, bristol)})
