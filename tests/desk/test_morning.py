"""The desk in Chromium. Set BURSTWATCH_PICTURES to a folder to keep a picture of each page."""

import math
import os
import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from pyproj import Transformer

from burstwatch.jobs.load.site import apply_site_file
from burstwatch.jobs.watch.scoring import replay
from tests.desk.conftest import PASSWORD, serving
from tests.report.hamlet import FILES, LINK, SCRIPT
from tests.support import HOUR, MONDAY, export, load, select, town, with_burst


@contextmanager
def logged_in(browser, url, width, path="/"):
    """By the keyboard alone. An error, a dialog or a request to another place fails the test."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}, base_url=url), []
    page.on("request", lambda one: one.url.startswith((url, "data:", "blob:")) or faults.append(one.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto(path)
    page.get_by_label("Name").focus()
    fill_in(page, "edda", PASSWORD)
    page.wait_for_url(url + path)
    try:
        yield page
    finally:
        page.close()
    assert faults == []


def fill_in(page, *texts):
    for text, key in zip(texts, ["Tab"] * (len(texts) - 1) + ["Enter"], strict=True):
        page.keyboard.type(text)
        page.keyboard.press(key)


def fits(page, name):
    width = page.viewport_size["width"]
    if folder := os.environ.get("BURSTWATCH_PICTURES"):
        page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
    return page.evaluate("document.documentElement.scrollWidth") <= width


def tab_to(page, text):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("(document.activeElement.labels?.[0] ?? document.activeElement).innerText").strip() == text:
            return
    pytest.fail(f"the keyboard does not reach {text}")


def apply_hamlet(db, folder, more=""):
    for name, text in FILES.items():
        (folder / name).write_text(more * (name == "site.toml") + text, encoding="utf-8")
    apply_site_file(db, folder / "site.toml")


def test_an_upload_raises_an_alarm_that_is_taken_and_confirmed_on_a_pipe(db, browser, hook, tmp_path, monkeypatch):
    flows = with_burst(with_burst(town(4, (20.0, 10.0), noise=0.02), "A", 600, 99, 2.5), "B", 650, 99, 8.0)
    apply_hamlet(db, tmp_path)
    load(db, tmp_path, flows[:640], "hamlet")
    replay(db, "hamlet")
    with serving(monkeypatch) as url, logged_in(browser, url, 1400) as page:
        expect(page.locator(".queue tbody a")).to_have_text([SCRIPT])
        page.get_by_role("link", name="Upload").click()
        page.get_by_label("File").set_input_files(export(tmp_path / "monday.csv", flows[640:]))
        page.get_by_role("button", name="Preview", exact=True).click()
        expect(page.locator("#preview")).to_contain_text("Would read 64 readings of 2 sensors")
        assert fits(page, "preview") and len(select(db, "select * from loads")) == 1
        page.get_by_role("button", name="Load it").click()
        expect(page.locator("h1")).to_have_text("2 new alarms", timeout=180_000)
        expect(page.get_by_text("Scoring is under way")).to_have_count(0, timeout=60_000)
        expect(page.locator(".queue tbody a")).to_have_text(["West", SCRIPT])

        for text in ("West", "Take this alarm"):
            tab_to(page, text)
            with page.expect_navigation():
                page.keyboard.press("Enter")
        expect(page.locator("#holder")).to_contain_text("edda has it")
        tab_to(page, "It was a burst")
        page.keyboard.press("Enter")
        fill_in(page, "", "vw", "Mill Lane")
        expect(page.locator("#status")).to_have_text("confirmed")
        assert hook.messages[0]["message"].endswith(page.url)
    found = select(db, "select district, pipe, place, x, assignee from burst_events join alarms using (district)")
    assert found.to_numpy().tolist() == [["West", "vw", "Mill Lane", pytest.approx(651159.903), "edda"]]
    history = select(db, "select who, what from alarm_history order by id")
    assert history.to_numpy().tolist() == [["edda", "acknowledged"], ["edda", "confirmed"]]


@pytest.mark.parametrize("width", [1400, 360])
def test_every_page_fits_and_keeps_text_as_text(hamlet, desk, browser, cli, width):
    east = int(select(hamlet, "select alarm_id from dispatches").iat[0, 0])
    cli("alarm", "assign", east, "--to", SCRIPT, "--note", LINK)
    works = ("--district", SCRIPT, "--from", "2030-01-01T09:00", "--to", "2030-01-01T11:00", "--every", "week")
    cli("works", "add", "--site", "hamlet", *works, "--note", LINK)
    with logged_in(browser, desk, width, f"/alarms/{east}") as page:
        page.wait_for_selector("body[data-drawn]")
        for part in ("#calls", "#history"):
            expect(page.locator(part)).to_contain_text(LINK)
        expect(page.locator("#pipes li b")).to_have_text(["<b>ab", "bc"])
        page.get_by_text("It was a burst").click()
        assert fits(page, "alarm")
        page.locator("h1 a").click()
        page.wait_for_selector("body[data-drawn]")
        assert fits(page, "district")
        page.get_by_role("navigation").get_by_text("Map").click()
        expect(page.locator("#map .legend")).to_contain_text("Open alarm")
        assert fits(page, "map")
        for name in ("Alarms", "Districts", "Leakage", "Works", "Upload", "Loads", "Settings", "Queue"):
            page.get_by_role("navigation").get_by_text(name).click()
            expect(page.locator("[aria-current]")).to_have_text(name)
            assert fits(page, name.lower()) and (
                name in ("Upload", "Loads", "Settings") or SCRIPT in page.inner_text("main")
            )
        expect(page.locator(".queue")).to_contain_text("with " * (width < 600) + SCRIPT, use_inner_text=True)
        for box in page.get_by_role("checkbox").all()[:2]:
            box.check()
        page.get_by_label("Cause").select_option("meter")
        page.get_by_label("Note").press("Enter")
        page.get_by_role("button", name="Dismiss").click()
        expect(page.get_by_role("status")).to_contain_text("are dismissed as meter.")
    assert list(select(hamlet, "select what from alarm_history order by id").what) == ["assigned", *["dismissed"] * 2]


def test_street_tiles_lie_under_the_mains_once_the_site_names_them(hamlet, desk, browser, tmp_path):
    apply_hamlet(hamlet, tmp_path, f'tile_url = "{desk}/tiles/{{z}}/{{x}}/{{y}}{{r}}.svg"\ntile_credit = "Our own"\n')
    east, asked = int(select(hamlet, "select alarm_id from dispatches").iat[0, 0]), []
    tile = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><rect width="8" height="8" fill="tan"/></svg>'
    with logged_in(browser, desk, 1400) as page:
        page.route(
            "**/tiles/**",
            lambda route: (asked.append(route.request.url), route.fulfill(body=tile, content_type="image/svg+xml")),
        )
        page.goto(f"/alarms/{east}", wait_until="networkidle")
        page.wait_for_selector("body[data-drawn]")
        images = page.locator("#map image").evaluate_all(
            "all => all.map((one) => ['href', 'x', 'y', 'width'].map((key) => one.getAttribute(key)))"
        )
        x, y = map(float, re.match(r"M(\S+) (\S+?)l", page.locator("#map .label path").get_attribute("d")).groups())
        assert fits(page, "tiles") and "Our own" in page.inner_text("main")
    (under,) = (href for href, left, top, side in images if 0 <= x - float(left) < float(side) > y - float(top) >= 0)
    zoom, *place = map(int, re.findall(r"/(\d+)", under.partition("/tiles")[2]))
    lon, lat = Transformer.from_crs(27700, 4326, always_xy=True).transform(651609.903, 313177.27)
    shares = (lon + 180) / 360, (1 - math.log(math.tan(math.radians(45 + lat / 2))) / math.pi) / 2
    assert re.search(r"/\d+\.svg$", under)
    assert under in asked and zoom >= 14 and place == [int(2**zoom * share) for share in shares]


def test_an_outcome_that_is_typed_after_the_session_has_ended_survives_the_login(hamlet, desk, browser):
    east = int(select(hamlet, "select alarm_id from dispatches").iat[0, 0])
    with logged_in(browser, desk, 360, f"/alarms/{east}") as page:
        page.get_by_text("It was a burst").click()
        page.get_by_label("Address").fill("Mill Lane")
        page.get_by_label("Repaired").fill("2024-01-21T09:30")
        page.context.clear_cookies()
        page.get_by_role("button", name="Confirm").click()
        page.get_by_label("Name").focus()
        fill_in(page, "edda", PASSWORD)
        expect(page.get_by_role("status")).to_contain_text("Nothing is saved yet")
        expect(page.get_by_label("Address")).to_have_value("Mill Lane")
        assert page.url == f"{desk}/alarms/{east}" and select(hamlet, "select * from alarm_history").empty
        page.get_by_role("button", name="Confirm").dblclick()
        expect(page.get_by_role("status")).to_have_text(
            f"Alarm {east} is confirmed at Mill Lane, repaired 2024-01-21 09:30 CET."
        )
    assert len(select(hamlet, "select * from alarm_history")) == 1


def valve_workbook(path):
    """A sheet for each signal, each with its own times and no unit."""
    with pd.ExcelWriter(path) as book:
        for lag_ms, (name, value) in enumerate({"pu": 3.5, "pd": 2.4, "vp": 74.0, "flow": 36.0}.items()):
            times = pd.date_range("2024-01-01", periods=96, freq="15min") + pd.Timedelta(milliseconds=36 + lag_ms)
            signal = {"timestamp": times.strftime("%Y-%m-%d %H:%M:%S.%f"), name: value + np.arange(96) % 3 / 10 - 0.1}
            pd.DataFrame(signal).to_excel(book, sheet_name=name, index=False)
    return path


def test_a_first_day_needs_no_shell(db, browser, tmp_path, monkeypatch):
    means = "select sensor, kind, round(avg(value)::numeric, 1)::float from readings group by 1, 2 order by 1"
    right = [["flow", "flow", 10.0], ["pd", "pressure", 24.5], ["pu", "pressure", 35.7]]
    wrong = export(tmp_path / "other.csv", town(1, (50.0, 9.0))[:20].set_axis(["flow", "Hill"], axis=1))

    def upload(path):
        page.get_by_role("navigation").get_by_text("Upload").click()
        page.get_by_label("File").set_input_files(path)
        page.get_by_label("Site", exact=True).fill("valve")
        page.get_by_role("button", name="Preview").click()

    def press(name, notice):
        page.get_by_role("button", name=name).first.click()
        expect(page.locator("#done")).to_contain_text(notice, timeout=120_000)

    def fits_both(name):
        for width in (360, 1400):
            page.set_viewport_size({"width": width, "height": 900})
            assert fits(page, name)

    with serving(monkeypatch) as url, logged_in(browser, url, 1400) as page:
        upload(valve_workbook(tmp_path / "valve.xlsx"))
        expect(page.get_by_role("alert")).to_contain_text("unit in the table")
        for column, kind in {"pu": "pressure", "pd": "pressure", "vp": "leave out"}.items():
            page.get_by_label(f"Kind of {column}").select_option(label=kind)
        for column, unit in {"pu": "bar", "pd": "bar", "flow": "L/s"}.items():
            page.get_by_label(f"Unit of {column}").fill(unit)
        page.get_by_role("button", name="Preview again").click()
        expect(page.locator("#preview")).to_contain_text("Would read 288 readings of 3 sensors")
        fits_both("columns")
        page.get_by_label("Unit of flow").fill("m3/h")  # These two are not previewed.
        page.get_by_label("Time zone").fill("Europe/Athens")
        page.get_by_role("button", name="Load it").dblclick()
        expect(page.locator("#done")).to_contain_text("Read 288 readings of 3 sensors", timeout=120_000)
        expect(page.locator("#scoring")).to_be_visible()
        assert select(db, means).to_numpy().tolist() == right
        assert select(db, "select date_trunc('minute', first_at) from loads").iat[0, 0] == MONDAY - 2 * HOUR

        upload(wrong)
        press("Load it", "Read 40 readings")
        assert set(select(db, "select district from districts").district) == {"flow", "Hill"}
        page.get_by_role("navigation").get_by_text("Loads").click()
        fits_both("loads")
        page.get_by_role("button", name="Undo").first.click()
        expect(page.get_by_role("alert")).to_contain_text("that other.csv added")
        fits_both("question")
        press("Yes, do it", "Unloaded other.csv")
        assert select(db, means).to_numpy().tolist() == right

        page.get_by_role("navigation").get_by_text("Settings").click()
        for label, text in {"Time zone": "Europe/Madrid", "Holidays": "ES", "Currency": "€", "Price": "1.5"}.items():
            page.get_by_label(label).fill(text)
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("alert")).to_contain_text("keep their instants")
        press("Yes, do it", "now has Europe/Madrid")
        expect(page.locator("footer")).to_have_text("Times are on the clock of Europe/Madrid. Costs are at €1.50 a m³.")
        fits_both("settings")
        expect(page.locator("#scoring")).to_have_count(0, timeout=120_000)
        expect(page.get_by_role("status")).to_contain_text("now has Europe/Madrid")
        page.get_by_label("New name").fill("Gran Via")
        press("Rename", "Renamed site valve to Gran Via")
        page.get_by_role("button", name="Delete the site").click()
        press("Yes, do it", "Deleted site Gran Via")
        expect(page.locator("h1")).to_have_text("Nothing is watched yet")


def test_a_network_has_its_map_before_any_reading(db, browser, tmp_path, monkeypatch):
    apply_hamlet(db, tmp_path)
    with serving(monkeypatch) as url, logged_in(browser, url, 1400, "/map") as page:
        expect(page.locator("#map .legend")).to_contain_text("Source or tank")
        expect(page.locator("#map-views button:visible")).to_have_text(["Whole network"])
