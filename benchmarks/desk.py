"""The time of each of the desk's pages. Give `utility` or `demo` to run that part alone.

`utility` has 500 districts and a year of history, filled as in benchmarks/scale.py. `demo` has a network, and leaves
pictures of its pages in benchmarks/out. One of them is the README's.
"""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from statistics import median

from playwright.sync_api import sync_playwright

from benchmarks.harness import output_path, print_table, timed
from benchmarks.product import burstwatch, run_parts, sql
from benchmarks.report import SCREENS
from benchmarks.scale import fill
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
            page.goto("/")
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


def measure(name, with_pictures=False):
    alarms = sql("select id, district, ended_at from alarms order by flow_lps desc, id")
    running, ended = (alarms[alarms.ended_at.isna() == is_open].iloc[0] for is_open in (True, False))
    paths = {"queue": "/", "alarm": f"/alarms/{running.id}", "old_alarm": f"/alarms/{ended.id}"}
    paths |= {"district": f"/district?district={running.district}"}
    paths |= {page: f"/{page}" for page in ("districts", "leakage", "works", "upload")}
    rows = []
    with logged_in() as page:
        for title, path in paths.items():
            runs = [(timed(lambda path=path: show(page, path))[1], page.evaluate(ANSWERED)) for _ in range(RUNS)]
            drawn_s, answered_s = zip(*runs, strict=True)
            rows.append(
                {"page": title, "answered_s": median(answered_s), "slowest_s": max(answered_s)}
                | {"drawn_s": median(drawn_s), "first_drawn_s": drawn_s[0]}
            )
        for screen, viewport in SCREENS.items() if with_pictures else ():
            page.set_viewport_size(viewport)
            for title, path in paths.items():
                show(page, path)
                page.screenshot(path=output_path(f"desk-{title}-{screen}.png"), full_page=screen == "phone")
    print_table(f"{name}, with {len(alarms):,} alarms. The median of {RUNS} visits in Chromium", rows)
    return {f"{name}_{key}": max(row[key] for row in rows) for key in ("answered_s", "drawn_s")}


def utility(home):
    with connect() as db:
        fill(home, db, DISTRICTS, 1)
    return measure("utility")


def demo(_):
    burstwatch("demo")
    return measure("demo", with_pictures=True)


if __name__ == "__main__":
    run_parts({"utility": utility, "demo": demo})
