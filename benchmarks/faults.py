"""Losing nothing: each trial disturbs one command at a random moment, runs it again, and compares every view.

The commands run in forks of this process, which has loaded the libraries, so that a kill lands in the work itself.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import numpy as np
import psutil
import psycopg

from benchmarks.harness import print_summary, print_table
from benchmarks.product import scratch_home
from burstwatch import cli
from burstwatch.store.embedded import NAME, SUPERUSER, EmbeddedServer
from burstwatch.store.schema import view_names
from tests.locate.grid import make_site, readings
from tests.support import COLUMN_NAMES, export, town, with_burst

WEEK = 168
ONSET = 3 * WEEK + 30
SCORE = ["score", "--until", "2025-01-01"]  # not now, or the states would change as the clock strikes
NUMBERED = re.compile(r"(^|_)ids?$")  # a transaction that is rolled back uses up numbers
ALARM_ID = re.compile(r"(alarm |confirm |alarms/)\d+")
WALL_CLOCK = ("queued_at", "loaded_at")
WHOLE_OR_NOT = ("readings", "loads", "sites", "sensor_health", "district_members", "balances")
ONCE = ("unload", "rename", "delete")  # run again, these refuse
# A district that `unload` has taken back to its first hour has no scores.
TORN = """
select count(*) from store.district
where coalesce(scored_until, balanced_from) is distinct from (
    select coalesce(max(time) + interval '1 hour', balanced_from) from store.score where district_id = id
)"""


@dataclass
class Story:
    """Commands on one database, which has a copy for the moment before each."""

    name: str
    steps: list[tuple[list[str], Path | None]]  # each with the file that arrives first
    seconds: list[float] = field(default_factory=list)
    stored: list[object] = field(default_factory=list)  # before each step, and after the last
    views: dict[str, list[str]] = field(default_factory=dict)  # at the end


def command(*arguments):
    sys.argv = ["burstwatch", *map(str, arguments)]
    try:
        cli.main()
    except SystemExit as ended:
        return ended.code


def rows_of(db, view):
    names = [name for (name,) in db.execute(COLUMN_NAMES.format(view))]
    kept = ", ".join(f'"{name}"' for name in names if not NUMBERED.search(name) and name not in WALL_CLOCK)
    rows = db.execute(f"select row({kept})::text from {view}").fetchall()
    return sorted(ALARM_ID.sub(lambda named: named[1], row) for (row,) in rows)


class Rig:
    def __init__(self, home, folder):
        self.server, self.folder, self.inbox = EmbeddedServer(home), folder, folder / "inbox"
        os.environ.update(BURSTWATCH_HOME=str(home), BURSTWATCH_INBOX=str(self.inbox), BURSTWATCH_SETTLE_S="0")
        os.environ.pop("BURSTWATCH_NOTIFY", None)

    def admin(self, *statements):
        self.server.start()
        with psycopg.connect(self.server.url(SUPERUSER, "postgres"), autocommit=True) as admin:
            for statement in statements:
                admin.execute(statement)

    def begin_from(self, template):
        shutil.rmtree(self.inbox, ignore_errors=True)
        # A copy made through the log hands out its sequences' numbers twice, if it crashes before a checkpoint.
        copy = f"create database {NAME} template {template} owner {NAME} strategy file_copy"
        self.admin(f"drop database {NAME} with (force)", copy)

    def arrive(self, file):
        if file:
            (self.inbox / "town").mkdir(parents=True, exist_ok=True)
            shutil.copy(file, self.inbox / "town")

    def start(self, arguments):
        if pid := os.fork():
            return pid
        try:
            with (self.folder / f"{os.getpid()}.log").open("w") as log:
                for stream in (1, 2):
                    os.dup2(log.fileno(), stream)
            os._exit(command(*arguments))
        finally:
            traceback.print_exc()
            os._exit(1)

    def wait(self, pid):
        """The exit code, and what it said."""
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        log = self.folder / f"{pid}.log"
        return code, log.read_text() if log.exists() else ""

    def run(self, arguments):
        code, said = self.wait(self.start(arguments))
        if code:
            raise SystemExit(f"burstwatch {arguments[0]} failed undisturbed:\n{said}")

    def views(self, chosen=None):
        """The rows of these views, or of all."""
        with psycopg.connect(self.server.start()) as db:
            return {view: rows_of(db, view) for view in chosen or view_names() if view != "job_runs"}

    def stored(self, story):
        """What no step may leave half changed."""
        return self.views(WHOLE_OR_NOT if story.name == "changes" else ("readings", "loads"))

    def record(self, story):
        """Go through it in this process, which so loads all that the forks need; then time each step in a fork."""
        for number, (arguments, file) in enumerate(story.steps):
            self.admin(f"create database {story.name}{number} template {NAME}")
            story.stored.append(self.stored(story))
            self.arrive(file)
            assert not command(*arguments)
        story.stored.append(self.stored(story))
        story.views = self.views()
        assert story.views["alarms"] and story.views["notifications"]
        self.begin_from(f"{story.name}0")
        for arguments, file in story.steps:
            self.arrive(file)
            began = time.perf_counter()
            self.run(arguments)
            story.seconds.append(time.perf_counter() - began)
        return story

    def kill_database(self):
        server = psutil.Process(int((self.server.data / "postmaster.pid").read_text().split()[0]))
        server.suspend()  # so that it starts no process meanwhile
        for process in (*server.children(), server):
            with suppress(psutil.NoSuchProcess):
                process.kill()


def flows_story(rig):
    """Three districts from the inbox, and then a second file that fills a gap which hid a burst."""
    flows = town(6, (20.0, 9.0, 14.0), step="15min")
    flows = with_burst(with_burst(flows, "A", ONSET, 48, 5.0), "B", 4 * WEEK + 30, 200, 3.0)
    first = flows.iloc[: 4 * (4 * WEEK + 100)].copy()
    first.iloc[4 * (4 * WEEK + 20) : -4, 1] = np.nan
    files = [export(rig.folder / f"{name}.csv", part) for name, part in (("first", first), ("second", flows[:-96]))]
    rig.begin_from("template0")
    assert not command("db", "upgrade")
    steps = [step for file in files for step in ((["inbox"], file), (["train"], None), (SCORE, None))]
    return rig.record(Story("flows", steps))


def changes_story(rig):
    """A wrong file is taken out from under a later one, and then districts and sensors are renamed and deleted."""
    flows = with_burst(town(5, (20.0, 9.0, 14.0, 6.0), step="15min"), "B", ONSET, 48, 3.0)
    wrong = (
        with_burst(flows, "A", ONSET, 1000, 9.0)
        .A.iloc[4 * 3 * WEEK :]
        .to_frame()
        .join(2 * flows.D.rename("Harbour"), how="outer")
    )
    rig.begin_from("template0")
    for name, part in (
        ("history", flows.iloc[: 4 * 4 * WEEK]),
        ("wrong", wrong),
        ("later", flows.iloc[4 * 4 * WEEK + 400 :]),
    ):
        assert not command("ingest", export(rig.folder / f"{name}.csv", part), "--site", "town")
    assert not command("ingest", rig.folder / "history.csv", "--site", "village") and not command(*SCORE)
    lines = (
        "unload 2",
        f"{' '.join(SCORE)} --site town",
        "rename district B Hill --site town",
        "rename sensor A Inlet --site town",
        "delete sensor C --site town --yes",
        "delete district D --site town --yes",
        "delete site village --yes",
        "rename site town city",
    )
    return rig.record(Story("changes", [(line.split(), None) for line in lines]))


def network_story(rig):
    """A site with a network, whose alarm is raised, located and sent a crew."""
    rig.begin_from("template0")
    make_site(command, rig.folder, readings(ONSET + 30, 3600, [("n24", 6.0, ONSET, ONSET + 30)]))
    assert not command("train")
    story = rig.record(Story("network", [(SCORE, None)]))
    assert story.views["dispatches"] and story.views["leaks"]
    return story


def trial(rig, story, number, fault, rng):
    """What went wrong, or None if the command was over before the fault came."""
    arguments, file = story.steps[number]
    rig.begin_from(f"{story.name}{number}")
    rig.arrive(file)
    with full(rig.server.home, rng) if fault == "full disk" else nullcontext():
        pid = rig.start(arguments)
        time.sleep(rng.uniform(0, story.seconds[number]))
        if fault == "job killed":
            os.kill(pid, signal.SIGKILL)
        elif fault == "database killed":
            rig.kill_database()
        elif fault == "connection lost":
            rig.admin(f"select pg_terminate_backend(pid) from pg_stat_activity where datname = '{NAME}'")
        elif fault == "two workers":
            other = rig.wait(rig.start(arguments))[0]
        code, said = rig.wait(pid)
    if not code and fault != "two workers":
        return None

    wrong = Counter()
    if fault == "two workers":  # one of them may find that there is nothing left to unload, rename or delete
        code = 0 if sorted((code, other)) == [0, 2 * (arguments[0] in ONCE)] else 1
    expected = {"job killed": -signal.SIGKILL, "two workers": 0}.get(fault, 2)
    words = "database.*: (free some|see that it runs and has) space" if fault == "full disk" else "database"
    wrong["unclear"] = code != expected or "Traceback" in said or (code == 2 and not re.search(words, said, re.S))
    if fault != "database killed" or rng.random() < 0.5:  # else the command itself has to start the server again
        with psycopg.connect(rig.server.start()) as db:
            torn = db.execute(TORN).fetchone()[0]
        wrong["half_written"] = bool(torn) or rig.stored(story) not in story.stored[number : number + 2]
    if arguments[0] not in ONCE or rig.stored(story) == story.stored[number]:
        rig.run(arguments)
    for later, file in story.steps[number + 1 :]:
        rig.arrive(file)
        rig.run(later)
    differing = {
        view: min({*rows} ^ {*story.views[view]}, default="")
        for view, rows in rig.views().items()
        if rows != story.views[view]
    }
    wrong["differing"] = bool(differing)
    if any(wrong.values()):
        print(f"{dict(+wrong)} {differing} with exit code {code}: {said}", file=sys.stderr)
    return wrong


@contextmanager
def full(folder, rng):
    (folder / "ballast").write_bytes(bytes(max(shutil.disk_usage(folder).free - int(rng.integers(100_000)), 0)))
    try:
        yield
    finally:
        (folder / "ballast").unlink()


@contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400m", "tmpfs", folder], capture_output=True).returncode:
        print("No full disk is tried, since this user may not mount a small one.", file=sys.stderr)
        yield None
        return
    try:
        yield folder
    finally:
        EmbeddedServer(folder).stop()
        subprocess.run(["umount", "--lazy", folder], check=True)


def trials(rig, stories, fault, count, rng):
    steps = [(story, number) for story in stories for number in range(len(story.steps))]
    order, wrong = rng.permutation(len(steps)), Counter(differing=0, half_written=0, unclear=0)
    for done in range(count):
        story, number = steps[order[done % len(steps)]]
        print(f"{fault}, {done + 1} of {count}: {story.name}, {story.steps[number][0][0]}", file=sys.stderr)
        for _ in range(20):
            if (found := trial(rig, story, number, fault, rng)) is not None:
                break
        else:
            raise SystemExit("The fault never came in time.")
        wrong.update(found)
    return {"fault": fault, "trials": count, **wrong}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="the other faults get a share of this")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-network", action="store_true", help="leave out the slow site that is located too")
    options = parser.parse_args()
    rng, half, few = np.random.default_rng(options.seed), options.kills // 2, max(options.kills // 14, 1)
    counts = {"job killed": options.kills - half, "database killed": half, "connection lost": few, "two workers": few}
    with scratch_home() as home:
        rig = Rig(home, home)
        stories = [flows_story(rig), changes_story(rig), *(() if options.no_network else [network_story(rig)])]
        rows = [trials(rig, stories, fault, count, rng) for fault, count in counts.items()]
        with small_disk(home / "small") as small:
            if small:
                rig = Rig(small, home)
                rows.append(trials(rig, [flows_story(rig)], "full disk", few, rng))
    print_table("Trials whose rows differed after a rerun, that left half a write, or whose error was unclear", rows)
    totals = {key: sum(row[key] for row in rows) for key in ("trials", "differing", "half_written", "unclear")}
    print_summary(**totals)
    sys.exit(totals["differing"] + totals["half_written"] + totals["unclear"] > 0)


if __name__ == "__main__":
    main()
