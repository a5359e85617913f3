"""The demonstration: a made-up export with a burst in it, loaded and replayed."""

import numpy as np
from sqlalchemy import Connection

from burstwatch.exports import SensorSeries
from burstwatch.jobs.ingest import save_series, settle
from burstwatch.jobs.site import require_origin
from burstwatch.jobs.watch import replay
from burstwatch.progress import log
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H, Clock, to_time
from burstwatch.store import sites

SITE = "burstwatch-demo"
START = 473_352  # Monday 1 January 2024
DISTRICTS_LPS = {"Harbour": 14.0, "Hillside": 8.0, "Old Town": 22.0}
WEEKS = 14
BURST = ("Old Town", 11 * WEEK_H + 38, 60, 2.5)  # where, hours from the start, hours long, L/s
QUERY = (
    "select district, raised_at, onset_at, round(flow_lps::numeric, 2) as flow_lps, round(lost_m3) as lost_m3, methods "
    f"from alarms where site = '{SITE}' order by raised_at"
)


def run_demo(db: Connection) -> str:
    """Make the demonstration's site afresh, and return a sentence that gives the truth."""
    where, after_h, lasts_h, burst_lps = BURST
    clock = Clock.between(START, START + WEEKS * WEEK_H, "UTC")
    rng = np.random.default_rng(1)
    hour = clock.hour_of_day - 1.5 * clock.weekend
    shape = 0.45 + sum(
        h * np.exp(-(((hour - at) / w) ** 2)) for at, w, h in ((8, 2, 0.8), (13, 4, 0.6), (19.5, 2.5, 0.8))
    )
    weather = np.repeat(rng.normal(1, 0.04, len(clock) // DAY_H), DAY_H)
    times = (np.arange(clock.start, clock.end) * HOUR_US).astype("datetime64[us]")
    series = []
    for name, mean_lps in DISTRICTS_LPS.items():
        flow = mean_lps * (0.3 + (shape - 0.3) * weather * rng.normal(1, 0.05, len(clock)))
        flow[after_h : after_h + lasts_h] += burst_lps * (name == where)
        series.append(SensorSeries(name, "flow", "L/s", times, flow))

    with db.begin():
        sites.lock(db, SITE)
        require_origin(former := sites.find(db, SITE), "simulated")
        if former:
            sites.remove(db, former)
        site = sites.save(db, SITE, "UTC", origin="simulated")
        settle(db, site, save_series(db, site, series))
    log.info("%s", replay(db, SITE))
    return (
        f"The truth: {burst_lps} L/s in {where} from {to_time(START + after_h):%Y-%m-%d %H:%M} UTC "
        f"for {lasts_h} hours, {burst_lps * lasts_h * 3.6:.0f} m3."
    )
