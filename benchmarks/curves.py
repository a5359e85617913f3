"""Bursts found against other alarms, for every detector, on one seed of the trial.

The default is run at several budgets. Each other detector is scored once, and its line for an alarm is then moved
and held for more or fewer hours; its curve is the best of those settings, chosen with hindsight.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.added_bursts import add_bursts, bwdf_flows
from benchmarks.harness import output_path, print_summary, print_table
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.history import History, Signal
from burstwatch.detect.protocol import NO_BURST, Call, judge
from burstwatch.engine.flow import FlowAlarms
from burstwatch.engine.reviews import OpenAlarms
from burstwatch.methods import detectors
from burstwatch.series.balance import NIGHT_ENDS
from burstwatch.series.clock import Clock, to_hour, to_time
from burstwatch.watch import Scored, Watch, training_hours

BUDGETS = (0.25, 0.5, 1.0, 2.0)
SETTINGS = {  # how far the line is from the expected flow, as a multiple of the detector's own; and the hours in a row
    "epr": ((1, 12), (1.5, 8), (1, 8), (1.5, 4), (1, 6), (1, 4)),
    "envelope": ((1.5, 8), (1, 8), (1.5, 4), (1, 6), (1, 4)),
    "night_flow": ((2, 1), (1.4, 1), (1, 1), (0.75, 1), (0.55, 1), (0.4, 1)),
    "flat_line": ((1, 2), (0.8, 2), (0.65, 2)),
}
RATES = (0.3, 0.5, 1.0, 1.5)


def histories(export):
    flows = pd.read_csv(export, index_col=0, parse_dates=True)
    start = to_hour(flows.index[0])
    clock = Clock.between(start, start + len(flows), "Europe/Rome")
    signals = {name.removesuffix(" (L/s)"): Signal.of(flows[name].to_numpy(), clock) for name in flows}
    return {name: History(clock, own, {n: s for n, s in signals.items() if n != name}) for name, own in signals.items()}


def watch(history, methods):
    """The alarms, and each method's observed, expected and threshold for every hour."""
    clock = history.clock
    trainings = training_hours(clock, clock.start + int(np.isfinite(history.flow.value).argmax()))
    state, lines = Watch(methods, trainings, int(trainings[0])), {}
    for step in state.advance(history, clock.end):
        for name, scores in step.scores.items() if isinstance(step, Scored) else ():
            kept = lines.setdefault(name, np.full((3, len(clock)), np.nan))
            new = np.array([scores.observed, scores.expected, scores.threshold])[:, step.start - step.end :]
            kept[:, step.start - clock.start : step.end - clock.start] = new
    return state.alarms, lines


def alarms_at(history, assessment, name, lines, stretch, hours):
    observed, expected, threshold = lines
    line = expected + stretch * (threshold - expected)
    age_h = judge(observed, expected, line, line, line, hours).burst_age_h
    policy = FlowAlarms(OpenAlarms(history, assessment, []))
    for hour, age in enumerate(age_h.tolist(), history.clock.start):
        onset = hour - age - (NIGHT_ENDS - 1) * (name == "night_flow")
        policy.observe(hour, {} if age == NO_BURST else {name: Call(onset)}, [name], own=None)
    return policy.running.alarms


def draw(points):
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, curve in points.groupby("method", sort=False):
        axes.plot(curve.other, curve.found, "o-", label=name, linewidth=2.5 if name == "combined" else 1.2)
    axes.set(
        xlabel="Other alarms per district and month", ylabel="Bursts found within 24 hours", xlim=(0, 2), ylim=(0, 1)
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "curves"}):
        figure.savefig(output_path("curves.svg"), metadata={"Date": None, "Creator": None})


def main():
    trial, rows = add_bursts(bwdf_flows(), int(sys.argv[1]) if sys.argv[1:] else 1), []
    with tempfile.TemporaryDirectory() as folder:
        districts = histories(trial.export(Path(folder, "flows.csv")))

    def score(method, setting, by_district):
        raised = [(district, to_time(alarm.raised)) for district, alarms in by_district.items() for alarm in alarms]
        found = trial.score(pd.DataFrame(raised, columns=["district", "raised_at"]))
        rows.append({"method": method, "setting": setting} | {k: found[k] for k in ("found", "median_h", "other")})
        print(rows[-1], file=sys.stderr, flush=True)

    for budget in BUDGETS:
        methods = detectors(["combined"], false_alarms_per_month=budget)
        score("combined", budget, {d: watch(history, methods)[0] for d, history in districts.items()})
    assessments = {d: Assessment.of(history, history.clock.start) for d, history in districts.items()}
    for method, settings in SETTINGS.items():
        alone = {d: watch(history, detectors([method])) for d, history in districts.items()}
        score(method, "as built", {d: alarms for d, (alarms, _) in alone.items()})
        for setting in settings:
            moved = {
                d: alarms_at(districts[d], assessments[d], method, lines[method], *setting)
                for d, (_, lines) in alone.items()
            }
            score(method, setting, moved)

    print_table("Every setting", rows)
    points = pd.DataFrame(rows).sort_values("other", kind="stable")
    points = points[points.found == points.groupby("method").found.cummax()]
    draw(points.sort_values("method", key=lambda names: names != "combined", kind="stable"))
    at_rates = {
        name: np.interp(RATES, [0, *curve.other], [0, *curve.found]) for name, curve in points.groupby("method")
    }
    print_table(
        "Found, by other alarms a month",
        [{"method": n} | dict(zip(RATES, f, strict=True)) for n, f in at_rates.items()],
    )
    print_summary(least_lead=min(at_rates.pop("combined") - np.max(list(at_rates.values()), axis=0)))


if __name__ == "__main__":
    with threadpool_limits(1):  # as on the command line
        main()
