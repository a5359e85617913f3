"""Finding bursts in real flows, through `ingest`, `replay` and the views, with default settings.

Arguments: the seeds of the trial. Seeds 1, 2 and 11 to 18 were used in tuning.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.added_bursts import DAY, IN_TIME, add_bursts, bwdf_flows
from benchmarks.harness import print_summary, print_table, real_data
from benchmarks.product import burstwatch, scratch_home, sql

SEEDS = (3,)
# The year from here on bore only on the clues' weights, the policy and the threshold.
TUNED_UNTIL = pd.Timestamp("2022-04-01", tz="UTC")
ALARMS = """
select id, district, raised_at, flow_lps, (select sum(min_m3) from alarm_losses where alarm_id = id) as min_m3,
       (select sum(max_m3) from alarm_losses where alarm_id = id) as max_m3
from alarms where site = '{}' order by raised_at
"""


def estimates(trial, alarms):
    """Of the bursts found: the median error of the flow, and how often the range holds the true volume."""
    errors, held = [], []
    for burst in trial.bursts.itertuples():
        its = alarms[(alarms.district == burst.district) & alarms.raised_at.between(burst.start, burst.start + IN_TIME)]
        if len(its):
            errors.append(abs(its.flow_lps.iloc[0] / burst.lps - 1))
            volume_m3 = burst.lps * (burst.end - burst.start).total_seconds() / 1000
            held.append(its.min_m3.iloc[0] <= volume_m3 <= its.max_m3.iloc[0])
    return {"flow_error": np.median(errors), "volume_held": np.mean(held)}


def run_trial(home, seed, with_epr):
    trial, site = add_bursts(bwdf_flows(), seed), f"trial{seed}"
    burstwatch("ingest", trial.export(home / f"{site}.csv"), "--site", site, "--tz", "Europe/Rome")
    rows = []
    for method in ("default", "epr")[: 1 + with_epr]:
        cost = burstwatch("replay", "--site", site, *([] if method == "default" else ["--methods", method]))
        alarms = sql(ALARMS.format(site))
        later = trial.score(alarms, since=TUNED_UNTIL)
        rows.append(
            {"method": method, "seed": seed}
            | trial.score(alarms)
            | estimates(trial, alarms)
            | {f"later_{key}": later[key] for key in ("found", "median_h", "other")}
            | {"cpu_s": cost.cpu_s}
        )
    return rows


def leaks_found(alarms, leaks):
    """How many leaks had an alarm raised while they ran, how many alarms came besides, and how many outside any."""
    during = np.array([alarms.raised_at.between(leak.start, leak.end) for leak in leaks.itertuples()])
    found = int(during.any(axis=1).sum())
    return {"found": found, "of": len(leaks), "besides": len(alarms) - found, "outside": int((~during.any(0)).sum())}


def gelsenwasser():
    folder, options = real_data() / "real/gelsenwasser", ("--site", "gelsenwasser", "--start", "2022-01-01T00:00Z")
    burstwatch("ingest", folder / "flow.csv", *options, "--tz", "Europe/Berlin", "--unit", "m3/h")
    burstwatch("ingest", folder / "pressure.csv.gz", *options, "--unit", "m", "--kind", "pressure")
    burstwatch("replay", "--site", "gelsenwasser")
    leaks = pd.read_csv(folder / "leaks.csv")
    leaks = leaks.assign(start=pd.to_datetime(leaks.start, utc=True), end=pd.to_datetime(leaks.end, utc=True))
    return {"data": "Gelsenwasser"} | leaks_found(sql(ALARMS.format("gelsenwasser")), leaks)


def portugal(network, start, end):
    files = [real_data() / f"real/portugal/{network}_{part}.csv" for part in ("history", "faulty", "burst")]
    burstwatch("ingest", *files, "--site", network, "--tz", "UTC", "--unit", "m3/h", "--sensor", network)
    burstwatch("replay", "--site", network)
    window = pd.DataFrame({"start": [pd.Timestamp(start, tz="UTC")], "end": [pd.Timestamp(end, tz="UTC")]})
    return {"data": f"Portugal {network}"} | leaks_found(sql(ALARMS.format(network)), window)


def official_ltown(home):
    """Areas A and B from the three flow meters alone. A leak counts if an alarm came in its first three days."""
    districts = '[districts.AB]\ninflow = ["p227", "p235"]\noutflow = ["PUMP_1"]\n'
    (home / "ltown.toml").write_text(f'name = "ltown"\n{districts}')
    burstwatch("site", home / "ltown.toml")
    burstwatch("ingest", real_data() / "real/ltown_official/2019_Flows.csv.gz", "--site", "ltown", "--unit", "m3/h")
    burstwatch("replay", "--site", "ltown")
    leaks = pd.read_csv(real_data() / "ltown/truth/leaks.csv")
    start = pd.to_datetime(leaks.start[leaks.type == "abrupt"], utc=True, format="ISO8601")
    start = start[start.dt.year == 2019]
    sudden = pd.DataFrame({"start": start, "end": start + 3 * DAY})
    return {"data": "L-Town 2019, sudden leaks"} | leaks_found(sql(ALARMS.format("ltown")), sudden)


def main():
    seeds = [int(seed) for seed in sys.argv[1:]] or SEEDS
    windows = (
        ("CS1", "2018-12-20 15:00", "2018-12-20 17:00"),
        ("CS2", "2018-01-17 12:00", "2018-01-17 16:00"),
        ("CS3", "2017-11-01 16:00", "2017-11-01 20:00"),
    )
    with scratch_home() as home:
        real = [gelsenwasser(), *(portugal(*window) for window in windows), official_ltown(home)]
        print_table("Known leaks", real)
        rows = [row for seed in seeds for row in run_trial(home, seed, with_epr=seed == seeds[0])]
    print_table("Bursts added to ten real districts", rows)
    mean = pd.DataFrame(rows).query("method == 'default'").mean(numeric_only=True)
    print_summary(
        **mean[["found", "median_h", "other", "flow_error", "volume_held", "later_found", "later_other"]],
        time_over_epr=rows[0]["cpu_s"] / rows[1]["cpu_s"],
        gelsenwasser=real[0]["found"],
        portugal=sum(row["found"] for row in real[1:4]),
    )


if __name__ == "__main__":
    main()
