"""The truth about a scenario's events, as tables. One that outlasts the scenario has no `ended_at`."""

from collections.abc import Sequence

import pandas as pd

from burstwatch.synthesis.bursts import SizedBurst
from burstwatch.synthesis.draws import Draw
from burstwatch.synthesis.faults import Fault
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.town import Town


def burst_labels(bursts: Sequence[SizedBurst], flows_lps: pd.DataFrame, town: Town, period: Period) -> pd.DataFrame:
    network, flows_lps = town.network, flows_lps.set_axis(range(len(flows_lps)))
    nodes, lost_m3 = [burst.node for burst in bursts], flows_lps.sum().to_numpy() * period.step_s / 1000
    # A leak that has not finished growing by its end, or the scenario's, has the flow of its last step.
    full_from = [min(burst.start + burst.growing, burst.end - 1, len(period) - 1) for burst in bursts]
    return _spans(bursts, period).assign(
        burst=flows_lps.columns,
        district=[town.district_at(node) for node in nodes],
        pipe=[network.link_names[burst.pipe] for burst in bursts],
        node=[network.node_names[node] for node in nodes],
        x=network.coordinates[nodes, 0],
        y=network.coordinates[nodes, 1],
        flow_lps=[flows_lps.iloc[full_from[n] : burst.end, n].mean() for n, burst in enumerate(bursts)],
        lost_m3=lost_m3,
        grow_days=[burst.growing / period.steps(24) for burst in bursts],
        crack=[burst.crack for burst in bursts],
        crack_mm=[1e3 * burst.crack_m for burst in bursts],
        area_mm2=[1e6 * burst.area_m2 for burst in bursts],
        slope_mm2_per_m=[1e6 * burst.slope_m2_per_m for burst in bursts],
    )


def draw_labels(draws: Sequence[Draw], town: Town, period: Period) -> pd.DataFrame:
    return _spans(draws, period).assign(
        purpose=[draw.purpose for draw in draws],
        district=[town.district_at(draw.node) for draw in draws],
        node=[town.network.node_names[draw.node] for draw in draws],
        flow_lps=[draw.flow_lps for draw in draws],
    )


def fault_labels(faults: Sequence[Fault], period: Period) -> pd.DataFrame:
    return _spans(faults, period).assign(sensor=[f.sensor for f in faults], kind=[f.kind for f in faults])


def _spans(events: Sequence[SizedBurst | Draw | Fault], period: Period) -> pd.DataFrame:
    times = [(period.time(event.start), period.time(event.end)) for event in events]
    return pd.DataFrame(times, columns=["started_at", "ended_at"], dtype=object).astype(period.times.dtype)
