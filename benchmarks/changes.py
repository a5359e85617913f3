"""A moved boundary on real flows: false alarms and bursts found after it, beside a district that never changed.

Each of five Italian districts takes in another at a date. Its twin had both from the start.
"""

import argparse
import logging

import pandas as pd

from benchmarks.added_bursts import DAY, MONTH, bwdf_flows
from benchmarks.harness import print_summary, print_table
from benchmarks.product import scratch_home
from burstwatch import query
from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.jobs.load.site import apply_site_file
from burstwatch.jobs.watch.scoring import replay
from burstwatch.store.connection import connect
from tests.support import export

BEFORE, AFTER, BURST_AFTER, BURST_SHARE = 112 * DAY, 35 * DAY, 10.4 * DAY, 0.2
WAYS = ("never changed", "dated in the site file", "not declared")


def alarms(db, folder, site, flows, pairs, date, way):
    """Those after the date. The twin's site file has the same meters with no dates."""
    if way == "not declared":
        flows = flows.assign(**{other: flows[other].where(flows.index >= date, 0) for _, other in pairs})
        flows = pd.DataFrame({own: flows[own] + flows[other] for own, other in pairs})
    since = f", from = {date.isoformat()}" * (way == WAYS[1])
    members = {own: f'"{own}"' + f', {{sensor = "{other}"{since}}}' * (other in flows) for own, other in pairs}
    sections = "".join(f'[districts."{own}"]\ninflow = [{its}]\n' for own, its in members.items())
    (folder / "site.toml").write_text(f'name = "{site}"\ntimezone = "Europe/Rome"\n{sections}')
    apply_site_file(db, folder / "site.toml")
    ingest(db, [export(folder / "flows.csv", flows)], site, None, ReadOptions())
    replay(db, site)
    return query(f"select district, raised_at from alarms where site = '{site}' and raised_at > '{date}'")


def trial(db, folder, whole, number, date):
    flows, names = whole[date - BEFORE : date + AFTER], list(whole)
    pairs = [(names[(2 * n + number) % 10], names[(2 * n + number + 1 + 2 * (number % 4)) % 10]) for n in range(5)]
    leaking, starts = (
        flows.copy(),
        {own: (date + BURST_AFTER + 3.3 * n * DAY).floor("h") for n, (own, _) in enumerate(pairs)},
    )
    for own, other in pairs:
        leaking.loc[starts[own] : starts[own] + 2 * DAY, own] += BURST_SHARE * (flows[own] + flows[other]).mean()
    for way in WAYS:
        quiet = alarms(db, folder, f"{number} {way}", flows, pairs, date, way)
        found = alarms(db, folder, f"{number} {way} with bursts", leaking, pairs, date, way)
        in_time = [
            (found.raised_at[found.district == own] - start).between(0 * DAY, DAY).any()
            for own, start in starts.items()
        ]
        first = (quiet.raised_at <= date + 7 * DAY).sum()
        yield {
            "way": way,
            "first_week": first,
            "later": len(quiet) - first,
            "found": sum(in_time),
            "changes": len(pairs),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", default="2021-05-12", help="the first date; the others follow every 40 days")
    options, whole = parser.parse_args(), bwdf_flows()
    dates = (
        pd.date_range(options.first, whole.index[-1].tz_localize(None) - AFTER, freq="40D", tz="UTC") + DAY * 10 / 24
    )
    logging.disable()
    with scratch_home() as home, connect() as db:
        rows = pd.DataFrame(row for number, date in enumerate(dates) for row in trial(db, home, whole, number, date))
    sums = rows.groupby("way", sort=False).sum()
    sums["later_a_month"] = sums.pop("later") / sums.changes / ((AFTER - 7 * DAY) / MONTH)
    print_table("Alarms with no burst added, and bursts found within a day", sums.reset_index().to_dict("records"))
    dated = sums.loc[WAYS[1]]
    print_summary(
        first_week=dated.first_week / dated.changes, later=dated.later_a_month, found=dated.found / dated.changes
    )


if __name__ == "__main__":
    main()
