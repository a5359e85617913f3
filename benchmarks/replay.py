"""The time of a replay, and of the hourly job for 500 districts, beside those of the last release."""

import time
from statistics import median

from benchmarks.added_bursts import add_bursts, bwdf_flows
from benchmarks.harness import print_summary, print_table
from benchmarks.product import burstwatch, scratch_home
from benchmarks.releases import RELEASES, installed
from benchmarks.scale import END, HOUR, WEEK, server_cpu_s, write_export

DISTRICTS, WEEKS, HOURS = 500, 6, 3


def cost(home, release, *commands):
    before, began = server_cpu_s(home), time.perf_counter()
    cpu_s = sum(burstwatch(*command, release=release).cpu_s for command in commands)
    wall_s = time.perf_counter() - began
    time.sleep(0.2)  # for the server to count the last connection
    return {"wall_s": wall_s, "cpu_s": cpu_s, "server_cpu_s": server_cpu_s(home) - before}


def replay(release):
    with scratch_home() as home:
        trial = add_bursts(bwdf_flows(), seed=3)
        trial.flows.iloc[:3000, :2].add_suffix(" (L/s)").to_csv(home / "short.csv")
        for site, export in (("short", home / "short.csv"), ("whole", trial.export(home / "whole.csv"))):
            burstwatch("ingest", export, "--site", site, "--tz", "Europe/Rome", release=release)
        burstwatch("replay", "--site", "short", release=release)  # compiles the kernels
        return cost(home, release, ("replay", "--site", "whole"))


def hourly(release):
    with scratch_home() as home:
        live_from, hours = END - (HOURS + 1) * HOUR, []
        ingest = ("ingest", home / "export.csv", "--site", "utility", "--tz", "UTC")
        write_export(home / "export.csv", DISTRICTS, END - WEEKS * WEEK, live_from)
        burstwatch(*ingest, release=release)
        burstwatch("replay", "--site", "utility", "--from", (END - 24 * HOUR).isoformat(), release=release)
        for hour in range(HOURS):
            write_export(home / "export.csv", DISTRICTS, live_from + hour * HOUR, live_from + (hour + 1) * HOUR)
            hours.append(cost(home, release, ingest, ("score",)))
        return {key: median(hour[key] for hour in hours) for key in hours[0]}


def main():
    ratios = {}
    for job in (replay, hourly):
        old, new = job(installed(RELEASES[-1])), job(None)
        print_table(job.__name__, [{"version": RELEASES[-1]} | old, {"version": "today"} | new])
        ratios |= {f"{job.__name__}_{kind}": new[f"{kind}_s"] / old[f"{kind}_s"] for kind in ("cpu", "wall")}
    print_summary(**ratios)


if __name__ == "__main__":
    main()
