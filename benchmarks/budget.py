"""Alarms on real flows with nothing added, against the budget, through `ingest` and `replay`.

Rises of over half the mean flow, which no analyst would want kept quiet, are plotted and also counted apart.
"""

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.added_bursts import DAY, HOUR, LEARNING, ZONES, district_months, real_flows
from benchmarks.harness import output_path, print_summary, print_table
from benchmarks.product import replayed, scratch_home

BUDGETS = (0.25, 1.0, 4.0)
SPRING = ("2022-03-01", "2022-06-30")  # of Italy: a fast change of season
LARGE_SHARE, COLUMNS = 0.5, 6
PLOTTED = ("romania",)  # the others keep to the budget with their large rises counted


def large_rises(alarms, flows):
    mean = flows.clip(0, 5 * flows.median(), axis=1).mean()
    return alarms[alarms.flow_lps > LARGE_SHARE * alarms.district.map(mean)]


def is_listed(alarms, rises):
    return [
        ((rises.district == a.district) & ((rises.onset_at - a.onset_at).abs() < DAY)).any()
        for a in alarms.itertuples()
    ]


def plot(rises, flows):
    rows = -(-len(rises) // COLUMNS)
    figure, panels = plt.subplots(rows, COLUMNS, figsize=(2.1 * COLUMNS, 1.4 * rows), sharex=True, layout="tight")
    for rise, panel in zip(rises.itertuples(), panels.flat, strict=False):
        whole = flows[rise.set][rise.district]
        flow = whole[rise.onset_at - 2 * DAY : rise.onset_at + 2 * DAY]
        panel.plot((flow.index - rise.onset_at) / HOUR, flow / whole.median(), linewidth=0.7)
        panel.set_title(f"{rise.district}, {rise.onset_at:%Y-%m-%d %H:%M}", fontsize=8)
        panel.tick_params(labelsize=7)
    for panel in panels.flat[len(rises) :]:
        panel.set_axis_off()
    figure.supxlabel("Hours from the onset (UTC). The flow is over the district's median.", fontsize=9)
    figure.savefig(output_path("large-rises.png"), dpi=90)


def main():
    rows, listed, flows = [], [], {name: real_flows(name) for name in ZONES}
    with scratch_home() as home:
        for name, zone in ZONES.items():
            start = flows[name].index[0] + LEARNING
            runs = {
                budget: replayed(home, f"{name}{place}", flows[name], zone, false_alarms_per_month=budget)
                for place, budget in enumerate(BUDGETS)
            }
            rises = large_rises(runs[1.0][runs[1.0].raised_at >= start], flows[name])[: None if name in PLOTTED else 0]
            listed.append(rises.assign(set=name))
            spans = {name: flows[name][start:]} | (
                {"italy, spring": flows[name][slice(*SPRING)]} if name == "italy" else {}
            )
            for (label, span), budget in ((span, budget) for span in spans.items() for budget in BUDGETS):
                alarms = runs[budget][runs[budget].raised_at.between(span.index[0], span.index[-1])]
                counts = {"times_budget": len(alarms), "without_listed": len(alarms) - sum(is_listed(alarms, rises))}
                allowed = budget * district_months(span)
                rows.append({"set": label, "budget": budget} | {key: count / allowed for key, count in counts.items()})
    plot(pd.concat(listed), flows)
    print_table(f"With {sum(map(len, listed))} large rises listed in {output_path('large-rises.png')}", rows)
    print_summary(**pd.DataFrame(rows)[["times_budget", "without_listed"]].max())


if __name__ == "__main__":
    main()
