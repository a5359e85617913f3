"""The report's size, the time to write it, and the time that Chromium takes to draw it and to show another alarm.

Arguments: any of demo, ltown and districts. L-Town takes some 20 minutes to replay.
Each leaves its page, and pictures of it, in benchmarks/out.
"""

import shutil
import sys

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.harness import output_path, print_summary, print_table, real_data, timed
from benchmarks.product import burstwatch, scratch_home, sql
from tests.support import town, with_burst

DISTRICTS, WEEKS, BURSTS = 500, 7, 100
SCREENS = {"desk": {"width": 1440, "height": 1040}, "phone": {"width": 390, "height": 844}}
PICK = """() => new Promise((done) => {
    [...document.querySelectorAll("[data-alarm]")].at(-1).click();
    requestAnimationFrame(() => setTimeout(done));
})"""


def demo(home):
    burstwatch("demo")
    return "burstwatch-demo"


def ltown(home):
    folder = real_data() / "ltown"
    burstwatch("site", folder / "site.toml")
    burstwatch("ingest", *sorted(folder.glob("scada_*.csv.gz")), "--site", "ltown")
    burstwatch("replay", "--site", "ltown")
    return "ltown"


def districts(home):
    """More weeks than these would add nothing to the hourly flows that the report holds."""
    rng = np.random.default_rng(0)
    flows = town(WEEKS, rng.uniform(4, 80, DISTRICTS)).set_axis([f"DMA {n:03}" for n in range(DISTRICTS)], axis=1)
    for name in rng.choice(flows.columns, BURSTS, replace=False):
        start_h, hours = rng.integers(400, len(flows)), rng.integers(24, 400)
        flows = with_burst(flows, name, start_h, hours, rng.uniform(0.1, 0.4) * flows[name].mean())
    flows.add_suffix(" (L/s)").to_csv(home / "flows.csv")
    burstwatch("ingest", home / "flows.csv", "--site", "city", "--tz", "UTC")
    burstwatch("replay", "--site", "city", "--methods", "combined")
    return "city"


def in_browser(chromium, path):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()
        for screen, viewport in reversed(SCREENS.items()):
            page.set_viewport_size(viewport)
            _, draw_s = timed(lambda: (page.goto(path.as_uri()), page.wait_for_selector("body[data-drawn]")))
            page.screenshot(path=path.with_name(f"{path.stem}-{screen}.png"))
        return {"draw_s": draw_s, "pick_s": timed(lambda: page.evaluate(PICK))[1]}


def measure(case, chromium):
    path = output_path(f"report-{case.__name__}.html")
    with scratch_home() as home:
        site = case(home)
        cost, write_s = timed(lambda: burstwatch("report", "--site", site, "--out", path))
        counts = sql("select (select count(*) from districts) as districts, count(*) as alarms from alarms").iloc[0]
    written = {"mb": path.stat().st_size / 1e6, "write_s": write_s, "write_cpu_s": cost.cpu_s}
    return {"case": case.__name__, **counts, **written, **in_browser(chromium, path)}


def main():
    if not (chromium := shutil.which("chromium")):
        sys.exit("There is no chromium on PATH: install it first.")
    cases = [case for case in (demo, ltown, districts) if case.__name__ in sys.argv[1:] or len(sys.argv) == 1]
    rows = [measure(case, chromium) for case in cases]
    print_table("The report", rows)
    print_summary(**{f"{row['case']}_{key}": row[key] for row in rows for key in ("mb", "write_s", "draw_s")})


if __name__ == "__main__":
    main()
