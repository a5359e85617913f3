"""Networks small enough to simulate in a moment."""

from pathlib import Path

import numpy as np

from burstwatch.hydraulics.inp import parse_network
from burstwatch.series.clock import Clock
from burstwatch.synthesis.generate import generate
from burstwatch.synthesis.instruments import instrumented
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town

NETWORKS = Path(__file__).resolve().parents[2] / "networks"
MONDAY = 473_352  # 1 January 2024
QUIET = {"per_year": 0}
STREETS = """
[JUNCTIONS]
a 10 1
b 12 2
c 14 2
d 11 3
e 15 2
[PIPES]
ab a b 400 150 120
bc b c 500 100 120
cd c d 600 100 120
da d a 300 150 120
de d e 800 100 120
[OPTIONS]
UNITS LPS
"""
GRAVITY = STREETS + "[RESERVOIRS]\nworks 60\n[PIPES]\nin works a 200 200 120\n"
PUMP_AND_TANK = (
    STREETS
    + """
[RESERVOIRS]
works 10
[TANKS]
tower 50 3 0 6 12 0
[PIPES]
riser b tower 100 200 120
[PUMPS]
pump works a HEAD curve
[CURVES]
curve 25 47
"""
)
PUMPED = PUMP_AND_TANK + "[CONTROLS]\nLINK pump OPEN IF NODE tower BELOW 2\nLINK pump CLOSED IF NODE tower ABOVE 5\n"


def village(text=GRAVITY):
    return instrumented(Town(parse_network(text), "UTC", {}, {}), loggers=5)


def run(text=GRAVITY, **keys):
    """A week with no burst, but for what `keys` say."""
    return generate(Scenario(**{"days": 7, "random_bursts": QUIET} | keys), village(text))


def clock(days, timezone="UTC"):
    return Clock.between(MONDAY, MONDAY + 24 * days, timezone)


def rng(seed=0):
    return np.random.default_rng(seed)


def site_file(folder):
    """The pumped village as a site: one district, with the tower as its storage."""
    (folder / "village.inp").write_text(PUMPED)
    (folder / "sensors.csv").write_text("sensor,kind,element\nQ,flow,pump\nL,level,tower\nP,pressure,e\n")
    (folder / "site.toml").write_text(
        'name = "village"\ntimezone = "Europe/Rome"\nnetwork = "village.inp"\nsensors = "sensors.csv"\n'
        '[districts.All]\ninflow = "Q"\nstorage = "L"\n'
    )
    return folder / "site.toml"
