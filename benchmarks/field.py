"""Major bursts, breaks and creeping leaks in three countries' flows, through `ingest` and `replay`."""

import pandas as pd

from benchmarks.added_bursts import ZONES, real_flows
from benchmarks.field_bursts import add_field_bursts, figures
from benchmarks.harness import print_summary, print_table
from benchmarks.product import replayed, scratch_home

SEEDS = {"italy": [101], "spain": range(101, 105), "romania": range(101, 107)}  # none was used in tuning


def reliability(alarms):
    bands = alarms.assign(burst=alarms.burst >= 0).groupby(pd.cut(alarms.probability, [0, 0.2, 0.4, 0.6, 0.8, 1]))
    table = bands.agg(alarms=("burst", "size"), stated=("probability", "mean"), bursts=("burst", "mean"))
    return table.reset_index()


def main():
    rows, every_alarm = [], []
    with scratch_home() as home:
        for name, zone in ZONES.items():
            flows, outcomes, matched, months = real_flows(name), [], [], 0.0
            for seed in SEEDS[name]:
                trial = add_field_bursts(flows, seed)
                alarms = replayed(home, f"{name}{seed}", trial.flows, zone)
                outcomes.append(trial.outcomes(alarms))
                matched.append(trial.matched(alarms))
                months += trial.months
            rows.append({"set": name} | figures(pd.concat(outcomes), pd.concat(matched), months))
            every_alarm += matched
    print_table("The share found and the median delay; other alarms are per district and month", rows)
    table = reliability(pd.concat(every_alarm, ignore_index=True))
    print_table("The share of alarms that were added bursts, by their probability", table.to_dict("records"))
    worst = pd.DataFrame(rows)
    print_summary(
        **worst[["major", "break", "creeping"]].min(),
        **worst[["repeats", "lingering", "other"]].max(),
        calibration_error=(table.stated - table.bursts).abs() @ table.alarms / table.alarms.sum(),
    )


if __name__ == "__main__":
    main()
