"""The report, opened in Chromium."""

from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.report.conftest import make_present
from tests.report.hamlet import LINK, SCRIPT
from tests.support import load, select, town, with_burst


@pytest.fixture
def opened(browser, cli, tmp_path):
    """Writes a site's report and opens it. A request, an error or a dialog while it is open fails the test."""

    @contextmanager
    def open_report(site, width=1400):
        cli("report", "--site", site, "--out", path := tmp_path / "report.html")
        page, faults = browser.new_page(viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo"), []
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.emulate_media(reduced_motion="reduce")
        page.goto(path.as_uri())
        try:
            page.wait_for_selector("body[data-drawn]")
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        finally:
            page.close()
            assert faults == []

    return open_report


def layer(page, chart, name):
    find = "([chart, name]) => byId(chart).chart.scene.layers.find((layer) => layer.name === name).points"
    return page.evaluate(find, [chart, name])


def shown_span(page):
    return [str(pd.Timestamp(ms, unit="ms"))[:16] for ms in page.evaluate("byId('flow').chart.xRange")]


def hover(page, mark):
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)


def test_it_opens_on_the_costliest_alarm_and_another_can_be_picked(hamlet, opened):
    running = select(hamlet, "select * from open_alarms order by rank")
    assert list(running.district.fillna("none")) == ["West", SCRIPT, "none"]
    with opened("hamlet") as page:
        cards = page.locator(".alarm:not(.ended)")
        expect(cards.locator("h3 button")).to_have_text(["West", SCRIPT, "No district"])
        expect(cards).to_contain_text(list(running.reason))
        expect(page.locator("h1")).to_have_text(f"3 open alarms, losing {running.m3_a_day.sum():,.0f} m³ a day")
        expect(page.locator(".totals .bad")).to_have_text(f"£{2 * running.m3_a_day.sum():,.0f}")
        expect(page.locator("#district")).to_have_value("West")
        for drawn in ("#flow .line path", "#flow .area path", "#night .line path", "#map .line path", "#losses rect"):
            assert page.locator(drawn).evaluate_all("marks => marks.some((mark) => mark.getBBox().width > 5)"), drawn

        cards.nth(1).click()
        expect(cards.nth(1)).to_contain_class("picked")
        expect(cards.nth(1)).to_contain_text("within 250 m of pipe <b>ab")
        expect(page.locator("#district")).to_have_value(SCRIPT)
        expect(page.locator("#pipes li b")).to_have_text(["<b>ab", "bc"])
        assert layer(page, "map", "Within 250 m").count(None) == 4  # all but cd and vw
        flow = select(hamlet, "select flow_lps from balances where district <> 'West' order by time").flow_lps
        times_ms, flows_lps = zip(*layer(page, "flow", "Flow"), strict=True)
        assert flows_lps == pytest.approx(list(flow), abs=0.006)
        assert pd.Timestamp(times_ms[0], unit="ms") == pd.Timestamp("2024-01-01 01:00")  # in Rome, wherever we are

        lost = select(hamlet, "select sum(best_m3) as m3 from lost_volume_daily where district <> 'West'").m3[0]
        edges = pd.DataFrame(filter(None, layer(page, "flow", "Water lost"))).groupby(0)[1]
        assert 3.6 * (edges.max() - edges.min()).sum() == pytest.approx(lost, rel=0.002)
        expect(page.locator("#map .label text")).to_have_text("<b>ab")
        expect(page.locator("#flow .boxes rect")).to_have_count(3)  # two, and the picked one

        cards.nth(2).click()
        expect(page.locator("#caption")).to_contain_text("in no district")
        page.locator("#past tbody tr").click()
        expect(page.locator("#caption")).to_contain_text("ended. The flow is")


def test_the_charts_zoom_and_show_a_users_words_as_text(hamlet, opened):
    with opened("hamlet") as page:
        page.select_option("#district", SCRIPT)
        expect(page.locator("#daily .legend li")).to_contain_text([SCRIPT])
        expect(page.locator("#sensors tbody th").first).to_have_text("<i>U</i>")
        hover(page, page.locator("#flow [data-name=Repair] path"))
        expect(page.locator("#flow .tip")).to_contain_text(LINK)
        hover(page, page.locator("#map [data-name=Repair] path"))
        expect(page.locator("#map .tip")).to_contain_text(LINK)
        expect(page.locator("main a, main script")).to_have_count(0)

        page.get_by_role("button", name="3 days").click()
        assert shown_span(page) == ["2024-01-19 01:00", "2024-01-22 01:00"]
        expect(page.locator("#spans [aria-pressed=true]")).to_have_text("3 days")
        hover(page, area := page.locator("#flow .canvas"))
        page.mouse.down()
        page.mouse.move(area.bounding_box()["x"] + 60, area.bounding_box()["y"] + 100, steps=3)
        page.mouse.up()
        assert "2024-01-19 01:00" < shown_span(page)[0] < shown_span(page)[1] < "2024-01-21"
        area.dblclick()
        assert shown_span(page) == ["2024-01-01 01:00", "2024-01-22 01:00"]

        pipe = page.locator("#map [data-name='Likely pipes'] path")
        length_px = pipe.evaluate("(path) => path.getTotalLength()")
        page.get_by_label("Zoom in").click()
        assert pipe.evaluate("(path) => path.getTotalLength()") == pytest.approx(2 * length_px, abs=1)
        hover(page, page.locator("#flow [data-name=Alarm] path").last)
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#caption")).to_contain_text("ended. The flow is")


def test_a_site_with_no_network_and_no_alarm_fits_a_phone(db, cli, tmp_path, opened):
    load(db, tmp_path, town(3, noise=0.01).rename(columns={"A": "A long name " * 9 + "indeed"}))
    with opened("town", width=360) as page:
        expect(page.locator("h1")).to_have_text("1 district unwatched")
        expect(page.locator(".warnings")).to_contain_text("It has not been scored yet.")
    cli("replay", "--site", "town", "--methods", "combined")
    make_present(db)
    with opened("town", width=360) as page:
        expect(page.locator("h1")).to_have_text("No open alarms")
        expect(page.locator("#map")).to_have_count(0)
        expect(page.locator("#flow .legend li")).to_have_text(["Expected band", "Flow"])


def test_the_three_states_are_told_apart(db, cli, tmp_path, opened):
    flows = with_burst(town(4, (20.0, 9.0, 12.0)), "A", 4 * 168 - 30, 30, 6.0)
    load(db, tmp_path, flows.assign(B=flows.B.iloc[:-40]))
    cli("replay", "--site", "town")
    make_present(db)
    with opened("town") as page:
        pills = page.locator("#districts .pill")
        expect(pills).to_have_text(["1 alarm", "unwatched", "clear"])
        assert len(set(pills.evaluate_all("all => all.map((pill) => getComputedStyle(pill).color)"))) == 3
        expect(page.locator("#districts .why")).to_contain_text("Meter B has been silent since 2024-01-27")
        expect(page.locator(".totals")).to_contain_text("Districts clear1of 3, with 1 unwatched")


def test_a_site_of_pressures_alone_has_a_page_too(db, tmp_path, opened):
    load(db, tmp_path, town(1), unit="bar")
    with opened("town") as page:
        expect(page.locator("#districts")).to_contain_text("no district")


def test_the_chart_of_an_old_open_alarm_runs_to_the_last_reading(db, cli, opened, tmp_path):
    load(db, tmp_path, with_burst(town(7), "A", 400, 9999, 6.0))
    cli("replay", "--site", "town", "--methods", "combined")
    with opened("town") as page:
        since, until = shown_span(page)
    assert since < "2024-01-17" and until == "2024-02-19 00:00"
