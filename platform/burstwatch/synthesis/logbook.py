"""The customer contacts and repairs that follow bursts. The rates are this project's assumptions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from burstwatch.synthesis.bursts import SizedBurst
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town

M3_PER_CONTACT = 400.0  # lost for each call, on average, in waking hours
WAKING_HOURS, NIGHT_ATTENTION = range(7, 22), 0.1
CONTACT_SCATTER = 0.5  # of the pipe's drawn length: how far from the burst the caller is
REPAIR_WORK_H = (2.0, 8.0)  # from the job's opening to the leak's end
ABOUT_BURSTS = ("Water running in the street", "Low pressure", "Wet patch on the verge")
ABOUT_OTHER_THINGS = ("Discoloured water", "Low pressure", "Noisy pipes")
COLUMNS = ["reference", "time", "ended_at", "district", "pipe", "x", "y", "text", "burst"]


def contacts(
    bursts: Sequence[SizedBurst], flows_lps: pd.DataFrame, scenario: Scenario, town: Town, period: Period
) -> pd.DataFrame:
    """The more a burst loses by day, the sooner someone calls. Other calls have no `burst`."""
    rng, network, rows = scenario.stream("contacts"), town.network, list[tuple[object, ...]]()
    attention = np.where(period.times.hour.isin(WAKING_HOURS), 1.0, NIGHT_ATTENTION)
    calls: list[tuple[float, int, int, str, int | None]] = []
    for number, burst in enumerate(bursts, start=1):
        lost_m3 = flows_lps[number].fillna(0).to_numpy() * period.step_s / 1000
        for step in np.flatnonzero(rng.poisson(lost_m3 * attention / M3_PER_CONTACT)).tolist():
            calls.append((step + rng.random(), burst.pipe, burst.node, rng.choice(ABOUT_BURSTS), number))
    for _ in range(rng.poisson(scenario.other_contacts_per_year * period.years) if len(town.mains) else 0):
        step, pipe = rng.choice(len(period), p=attention / attention.sum()), rng.choice(town.mains)
        calls.append((step + rng.random(), pipe, network.end_node[pipe], rng.choice(ABOUT_OTHER_THINGS), None))
    for at, pipe, node, text, cause in sorted(calls, key=lambda call: call[0]):
        drawn = np.hypot(*network.coordinates[network.end_node[pipe]] - network.coordinates[network.start_node[pipe]])
        x, y = (network.coordinates[node] + CONTACT_SCATTER * drawn * rng.standard_normal(2)).round(6)
        rows.append((f"C{len(rows) + 1}", period.time(at), None, town.district_at(node), None, x, y, str(text), cause))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"burst": "Int64"}).drop(columns=["ended_at", "pipe"])


def repairs(bursts: Sequence[SizedBurst], scenario: Scenario, town: Town, period: Period) -> pd.DataFrame:
    """A job for each burst that ends within the scenario."""
    rng, network, rows = scenario.stream("repairs"), town.network, []
    for number, burst in enumerate(bursts, start=1):
        opened = max(burst.end - rng.uniform(*REPAIR_WORK_H) * period.steps_per_hour, burst.start)
        if burst.end <= len(period):
            times, text = (period.time(opened), period.time(burst.end)), f"Burst main repaired, {burst.crack} crack"
            place = (town.district_at(burst.node), network.link_names[burst.pipe], *network.coordinates[burst.node])
            rows.append((f"R{number}", *times, *place, text, number))
    return pd.DataFrame(rows, columns=COLUMNS)
