"""The demonstration: the project's own town with a burst in it, simulated and replayed."""

from importlib.resources import files
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.jobs.simulate import simulate_into_store
from burstwatch.jobs.watch import replay
from burstwatch.progress import log
from burstwatch.series.clock import WEEK_H, to_time
from burstwatch.synthesis.files import read_scenario

SCENARIO = Path(str(files("burstwatch.networks") / "demo.toml"))
SITE = str(read_scenario(SCENARIO).name)
QUERY = (
    "select district, raised_at, onset_at, round(flow_lps::numeric, 2) as flow_lps, round(lost_m3) as lost_m3, methods "
    f"from alarms where site = '{SITE}' order by raised_at"
)


def run_demo(db: Connection) -> str:
    """Make the demonstration's site afresh, watch its last week, and return a sentence that gives the truth."""
    simulation = simulate_into_store(db, read_scenario(SCENARIO), SCENARIO.parent)
    log.info("Learning from the history, and watching the last week as if live.")
    log.info("%s", replay(db, SITE, to_time(simulation.period.clock.end - WEEK_H)))
    (burst,) = simulation.bursts.itertuples()
    return (
        f"The truth: {burst.flow_lps:.1f} L/s from pipe {burst.pipe} in {burst.district}, "
        f"from {burst.started_at:%Y-%m-%d %H:%M} to {burst.ended_at:%Y-%m-%d %H:%M %Z}, {burst.lost_m3:.0f} m3."
    )
