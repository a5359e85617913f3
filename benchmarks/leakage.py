"""`leakage_weekly` against a generated town's true background leakage. Arguments: seeds.

The truth in each district is its inflow less that of a twin with the same customers and no leakage. The town has bursts
and a wrong model. A survey of night use is the twin's median night flow in its first week.
"""

import shutil
import sys

import pandas as pd

from benchmarks.harness import HERE, print_summary, print_table
from benchmarks.product import burstwatch, scratch_home, sql

WEEKS = 12
SHARES = {"Centre": 0.15, "Eastfield": 0.3, "Riverside": 0.5, "Hilltop": 0.25}  # of the request
LITRES_A_DAY = 480  # of a connection: 2.4 of the generator's users
WEEKLY_FLOW = """
select district, date_trunc('week', time at time zone 'Europe/London')::date as week, 604.8 * avg(flow_lps) as m3
from balances where site = '{}' group by 1, 2 having count(*) > 160"""
SURVEY = """
select district, percentile_cont(0.5) within group (order by flow_lps) as lps
from night_flow where site = 'tight' and day < '2024-01-08' group by 1"""


def simulate(home, name, seed, leaks, bursts_a_year):
    lines = [
        f'name = "{name}"',
        'site = "networks/site.toml"',
        f"days = {7 * WEEKS}",
        f"seed = {seed}",
        "[model_error]",
    ]
    lines += ["[demand]", "background_share = 0", "[random_bursts]", f"per_year = {bursts_a_year}"]
    lines += [f"[districts.{district}]\nbackground_share = {leaks * share}" for district, share in SHARES.items()]
    (path := home / "scenario.toml").write_text("\n".join(lines))
    burstwatch("simulate", path, *(("--out", home / name) if bursts_a_year else ()))


def errors(home, truth_m3, key, values):
    """Of each district and week, with this key in each district's section of the site file."""
    text = (home / "town/site.toml").read_text()
    for district, value in values.items():
        text = text.replace(f"[districts.{district}]", f"[districts.{district}]\n{key} = {value}")
    (path := home / "town/given.toml").write_text(text)
    burstwatch("site", path)
    found = sql("select * from leakage_weekly where site = 'town'").set_index(["district", "week"]).leakage_m3
    return pd.DataFrame({"found": found, "true": truth_m3}).dropna(subset="true")


def trial(seed):
    with scratch_home() as home:
        shutil.copytree(HERE.parent / "networks", home / "networks")
        for name, leaks, bursts in (("tight", 0, 0), ("leaky", 1, 0), ("town", 1, 26)):
            simulate(home, name, seed, leaks, bursts)
        tight, leaky = (sql(WEEKLY_FLOW.format(site)).set_index(["district", "week"]).m3 for site in ("tight", "leaky"))
        burstwatch("site", home / "town/site.toml")
        burstwatch("ingest", home / "town/readings.csv", "--site", "town")
        burstwatch("replay", "--site", "town")
        survey = sql(SURVEY).set_index("district").lps
        connections = (1000 * tight.groupby("district").mean() / 7 / LITRES_A_DAY).round().astype(int)
        cases = {
            "surveyed": ("night_use_lps", survey),
            "surveyed, 10 % too high": ("night_use_lps", 1.1 * survey),
            "connections, at 1.7 L/h": ("connections", connections),
            "not given": ("", {}),
        }
        return pd.concat({name: errors(home, leaky - tight, *case) for name, case in cases.items()}, names=["case"])


def main():
    weeks = pd.concat({seed: trial(int(seed)) for seed in sys.argv[1:] or ("1", "2")}, names=["seed"])
    error = (weeks.found / weeks.true - 1).groupby("case", sort=False)
    totals = weeks.groupby(["case", "district"], sort=False).sum()
    table = (totals.found / totals.true - 1).unstack(sort=False)
    table = table.assign(
        weeks=error.size(),
        median_error=error.apply(lambda its: its.abs().median()),
        within_15=error.apply(lambda its: (its.abs() <= 0.15).mean()),
    )
    print_table(
        "Each district's error over all weeks, and the errors of single weeks", table.reset_index().to_dict("records")
    )
    worst = table[list(SHARES)].abs().max(axis=1)
    print_summary(
        worst_district=worst["surveyed"], within_15=table.within_15["surveyed"], worst_not_given=worst["not given"]
    )


if __name__ == "__main__":
    main()
