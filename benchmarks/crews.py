"""Which leaks the dispatched crews find, and what that earns by the rule of the BattLeDIM competition."""

import numpy as np
import pandas as pd

from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import pipe_distances_m

REACH_M = 300.0  # along the mains, between the middles of two pipes
WATER_EUR_PER_M3 = 0.8
VISIT_EUR = 500.0  # for a false dispatch; a find costs the share of it that its distance is of the reach


def searches(network: Network, leaks: pd.DataFrame, dispatches: pd.DataFrame) -> pd.DataFrame:
    """The dispatches in order of `time`, each with the row of `leaks` that it finds as `leak`, and the `metres` to it.

    A crew sent to a `pipe` finds the nearest leak in reach that is running and that no crew found before. A dispatch
    is `false` if no running leak is in reach, found or not. `leaks` has `pipe`, `start` and `end`, which may be empty.
    """
    apart_m = pd.DataFrame(pipe_distances_m(network, network.links(leaks["pipe"])), leaks.index, network.link_names)
    crews = dispatches.sort_values(["time", "pipe"], ignore_index=True).assign(leak=None, metres=np.nan, false=False)
    for crew in crews.itertuples():
        running = (leaks.start <= crew.time) & ~(leaks.end < crew.time)
        in_reach = apart_m[crew.pipe][running & (apart_m[crew.pipe] <= REACH_M)]
        new = in_reach.drop(crews.leak.dropna(), errors="ignore")
        if len(new):
            crews.loc[crew.Index, ["leak", "metres"]] = new.idxmin(), new.min()
        crews.loc[crew.Index, "false"] = in_reach.empty
    return crews


def battledim_score(
    network: Network, leaks: pd.DataFrame, leak_m3h: pd.DataFrame, dispatches: pd.DataFrame, year: int
) -> dict[str, float]:
    """A find earns the water that its leak loses from that hour to the year's end, and `share` is of all leaks' water.

    `leak_m3h` is hourly, with a column for each leak's pipe. Each year is scored by itself, so a leak can earn in two.
    """
    leak_m3h = leak_m3h[leak_m3h.index.year == year]
    leaks = leaks[(leaks.start <= leak_m3h.index[-1]) & ~(leaks.end < leak_m3h.index[0])]
    crews = searches(network, leaks, dispatches[dispatches.time.dt.year == year])
    finds = crews.dropna(subset="leak")
    saved_m3 = sum(leak_m3h[leaks["pipe"][find.leak]][find.time.floor("h") :].sum() for find in finds.itertuples())
    eur = WATER_EUR_PER_M3 * saved_m3 - VISIT_EUR * (crews.false.sum() + finds.metres.sum() / REACH_M)
    return {
        "eur": round(eur),
        "share": round(eur / (WATER_EUR_PER_M3 * leak_m3h[leaks["pipe"]].to_numpy().sum()), 3),
        "found": len(finds),
        "of": len(leaks),
        "sent": len(crews),
        "false": int(crews.false.sum()),
        "median_m": round(finds.metres.median(), 0),
    }
