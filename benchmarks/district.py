"""The default locator on a real district's model and measured heads, by the scorer `district_trial.py`.

`ARGS="hard 7 8"` chooses the trial and the seeds. In the trial `gis` the site has layers and no model. Seeds 1 to 6
were used in tuning, and `hard 11` once. All seeds share the same real heads.
"""

import logging
import subprocess
import sys
from dataclasses import asdict

import pandas as pd

from benchmarks.harness import print_summary, print_table, real_data, timed
from benchmarks.product import scratch_home
from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.loading import ingest
from burstwatch.jobs.load.site import apply_site_file
from burstwatch.jobs.watch.locating import locate
from burstwatch.progress import log
from burstwatch.store.connection import connect

KINDS, SEEDS = ("make", "hard", "gis"), ("11", "12", "14")  # with 13, the scorer does not finish making the hard trial


def scorer(*arguments):
    command = [sys.executable, "-B", real_data().resolve().parent / "tools" / "district_trial.py", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def trial(home, kind, seed):
    folder, found, seconds, notes = home / "trial", [], [], set()
    scorer(kind, folder, seed)
    log.addFilter(listener := lambda record: notes.add(record.getMessage()))
    with connect() as db:
        for burst in pd.read_csv(folder / "bursts.csv", parse_dates=["onset"]).itertuples():
            apply_site_file(db, folder / burst.site / "site.toml")
            ingest(db, [folder / burst.site / "readings.csv"], burst.site, None, ReadOptions())
            pipes, took_s = timed(lambda burst=burst: locate(db, burst.site, burst.onset.to_pydatetime()))
            found += [{"site": burst.site} | asdict(pipe) for pipe in pipes]
            seconds.append(took_s)
    log.removeFilter(listener)
    print(kind, seed, *(note for note in sorted(notes) if "shut" in note or "unfit" in note), flush=True)
    pd.DataFrame(found).to_csv(folder / "found.csv")
    score = dict(pair.split("=") for pair in scorer("score", folder, folder / "found.csv").split())
    return {key: float(value) for key, value in score.items()} | {"seconds": pd.Series(seconds).median()}


def main():
    log.setLevel(logging.INFO)
    kinds, seeds, figures = sys.argv[1:2] or KINDS, sys.argv[2:] or SEEDS, {}
    for kind in kinds:
        rows = []
        for seed in seeds:
            with scratch_home() as home:
                rows.append({"seed": seed} | trial(home, kind, seed))
        print_table(kind, rows)
        means = pd.DataFrame(rows)[["within", "promised", "sure_wrong", "seconds"]].mean()
        figures |= means.add_prefix(f"{kind}_").to_dict()
    print_summary(**figures)


if __name__ == "__main__":
    main()
