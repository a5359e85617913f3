"""The time of each of the desk's pages. Give `utility` or `demo` to run that part alone.

`utility` has 500 districts and a year of history, filled as in benchmarks/scale.py. `demo` has a network, and leaves
pictures of its pages in benchmarks/out. One of them is the README's.

A page's first visit has a cold desk and a cold cache. Its CPU time is that of the desk, the database and the browser
together, which depends less on the machine's load than the other times do.
"""

import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from statistics import median

import psutil
from playwright.sync_api import sync_playwright

from benchmarks.harness import output_path, print_table, timed
from benchmarks.product import burstwatch, run_parts, sql
from benchmarks.report import SCREENS
from benchmarks.scale import fill, server_cpu_s
from burstwatch.jobs.operate.users import add_user
from burstwatch.store.connection import connect
from tests.flows.processes import free_port

DISTRICTS, RUNS, PASSWORD = 500, 5, "for this run only"
ANSWERED = "performance.getEntriesByType('navigation')[0].responseEnd / 1000"


@contextmanager
def logged_in():
    if not (chromium := shutil.which("chromium")):
        sys.exit("There is no chromium on PATH: install it first.")
    with connect() as db:
        add_user(db, "analyst", True, PASSWORD)
    command = [sys.executable, "-m", "burstwatch", "desk", "--port", str(port := free_port())]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as desk, sync_playwright() as playwright:
        try:
            desk.stderr.readline()  # it has its port by then
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
            page = browser.new_page(base_url=f"http://127.0.0.1:{port}", viewport=SCREENS["desk"])
            page.goto("/login?next=/upload")  # so that the queue's first visit is measured too
            page.get_by_label("Name").fill("analyst")
            page.get_by_label("Password").fill(PASSWORD)
            page.get_by_role("button").click()
            page.wait_for_selector("nav")
            yield page
        finally:
            desk.terminate()


def show(page, path):
    if not page.goto(path).ok:
        sys.exit(f"{path} failed")
    if page.locator("#numbers").count():
        page.wait_for_selector("body[data-drawn]")


def cpu_s(home):
    """So far. The desk and the browser are this process's children."""
    time.sleep(0.2)  # for the server to count the last connection
    return server_cpu_s(home) + sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True))


def visit(page, path, home):
    before_s = cpu_s(home)
    _, drawn_s = timed(lambda: show(page, path))
    return drawn_s, cpu_s(home) - before_s, page.evaluate(ANSWERED)


def measure(name, home, with_pictures=False):
    alarms = sql("select id, district, ended_at from alarms order by flow_lps desc, id")
    running, ended = (alarms[alarms.ended_at.isna() == is_open].iloc[0] for is_open in (True, False))
    paths = {"queue": "/", "alarm": f"/alarms/{running.id}", "old_alarm": f"/alarms/{ended.id}"}
    paths |= {"next_alarm": f"/alarms/{running.id}/next", "district": f"/district?district={running.district}"}
    paths |= {
        page: f"/{page}" for page in ("alarms", "districts", "map", "leakage", "works", "loads", "settings", "upload")
    }
    rows = []
    with logged_in() as page:
        for title, path in paths.items():
            drawn_s, used_s, answered_s = zip(*(visit(page, path, home) for _ in range(RUNS)), strict=True)
            rows.append(
                {"page": title, "answered_s": median(answered_s), "drawn_s": median(drawn_s), "cpu_s": median(used_s)}
                | {"first_drawn_s": drawn_s[0], "first_cpu_s": used_s[0]}
            )
        for screen, viewport in SCREENS.items() if with_pictures else ():
            page.set_viewport_size(viewport)
            for title, path in paths.items():
                show(page, path)
                page.screenshot(
                    path=output_path(f"desk-{title}-{screen}.png"), full_page=screen == "phone" or title == "alarm"
                )
    print_table(f"{name}, with {len(alarms):,} alarms. The median of {RUNS} visits in Chromium", rows)
    return {f"{name}_{key}": max(row[key] for row in rows) for key in rows[0] if key != "page"}


def utility(home):
    with connect() as db:
        fill(home, db, DISTRICTS, 1)
    return measure("utility", home)


def demo(home):
    burstwatch("demo")
    return measure("demo", home, with_pictures=True)


if __name__ == "__main__":
    run_parts({"utility": utility, "demo": demo})
