"""Every detector live on one site, after its models have learned from three nightly scenarios.

The site is a generated Fernwick whose true network differs from the model. It has six quiet weeks, and then in each
district 18 bursts of a day each.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.harness import HERE, print_summary, print_table
from benchmarks.product import burstwatch, scratch_home, sql
from burstwatch.jobs.simulate.trial import try_detectors
from burstwatch.store.connection import connect
from burstwatch.synthesis.generate import generate
from burstwatch.synthesis.town import read_town
from burstwatch.synthesis.trial import QUIET_DAYS, judge, ladder

SITE, END, HOUR = HERE.parent / "networks/site.toml", date(2024, 6, 1), pd.Timedelta(hours=1)


def simulated():
    town = read_town(SITE)
    node_lps = 1000 * town.network.demand_m3s(np.arange(168) * 3600).mean(axis=0)
    return generate(ladder({name: node_lps[inside].sum() for name, inside in town.extents.items()}, END, 21), town)


def outcomes(simulation, start):
    calls, hours = sql("select * from method_calls where site = 'fernwick'"), len(simulation.readings[start:])
    for (method, district), its in calls[calls.called_at > start].groupby(["method", "district"]):
        bursts = simulation.bursts[simulation.bursts.district == district].dropna(subset="flow_lps")
        calling = np.zeros(hours, bool)
        calling[((its.called_at - start) // HOUR - 1).to_numpy()] = True
        found = judge(calling, ((bursts.started_at - start) // HOUR).to_numpy(), bursts.flow_lps.to_numpy())
        yield {
            "method": method,
            "caught": found.caught,
            "median_h": found.median_delay_h,
            "false": found.false_per_month,
        }


def main():
    simulation = simulated()
    readings, districts = simulation.readings, len(simulation.town.extents)
    start = readings.index[24 * QUIET_DAYS]
    with scratch_home() as home:
        burstwatch("site", SITE)
        for part in (readings[: start - HOUR], readings[start:]):
            part.to_csv(home / "export.csv")
            burstwatch("ingest", home / "export.csv", "--site", "fernwick")
            burstwatch("score", "--site", "fernwick", "--until", (part.index[-1] + HOUR).isoformat())
            for night in range(3 * (part.index[0] < start)):
                with connect() as db:
                    try_detectors(db, "fernwick", start.date() + timedelta(days=night))
                cost = burstwatch("score", "--site", "fernwick", "--until", start.isoformat())
        print_table(
            "Models from scenarios",
            sql(
                "select district, kind, scenario_ids, merit, rival_merit, adopted from trained_models order by 2, 1, id"
            ).to_dict("records"),
        )
        rows = pd.DataFrame(outcomes(simulation, start)).groupby("method")
    table = pd.DataFrame(
        {
            "found": rows.caught.sum() / len(simulation.bursts),
            "median_h": rows.median_h.median(),
            "false_a_month": rows.false.sum() / districts,
        }
    )
    print_table(
        f"{len(simulation.bursts)} bursts of 2 to 64 % of the mean flow", table.reset_index().to_dict("records")
    )
    print_summary(
        **{f"{name}_found": table.found[name] for name in ("mlp", "correlation", "epr", "combined")},
        retrain_cpu_s=cost.cpu_s,
    )


if __name__ == "__main__":
    main()
