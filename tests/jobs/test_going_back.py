"""Whatever order the readings come in, the alarms that stand are those of one replay, and each is told once."""

import os
import re

import numpy as np
import pandas as pd
import pytest

from burstwatch.jobs.watch import rewinding
from burstwatch.store.connection import connect
from tests.locate import grid
from tests.support import HOUR, MONDAY, select, town, with_burst
from tests.transient import mains

WEEK = 168
STANDING = """
select district, raised_at, onset_at, stopped_at, ended_at, round(flow_lps::numeric, 4) as flow_lps, methods, advice,
    round(lost_m3::numeric, 1) as lost_m3
from alarms where site = '{}' and withdrawn_reason is null order by raised_at, district"""

FINDINGS = "select time, district, method, kind, text from findings order by 1, 2, 3, 4"


@pytest.fixture
def faults(real_data):
    return lambda name: pd.read_csv(real_data / f"faults/0c9dc39/{name}.csv", index_col=0, parse_dates=True)


@pytest.fixture
def feed(db, cli, tmp_path):
    """Loads a table whose columns name their units, and scores up to a time if one is given."""

    def run(table, until=None, site="town"):
        table.dropna(how="all").to_csv(path := tmp_path / "piece.csv")
        cli("ingest", path, "--site", site, "--tz", "UTC")
        return until and cli("score", "--site", site, "--until", pd.Timestamp(until).isoformat()).out

    return run


def standing(db, site="town"):
    return select(db, STANDING.format(site))


def test_a_logger_that_calls_in_once_a_day_raises_its_alarm_once_its_readings_are_in(db, cli, hook, feed, faults):
    table = faults("late_logger")
    feed(table[:"2026-04-04"])
    cli("replay", "--site", "town")
    for now in pd.date_range("2026-04-05 06:00", "2026-04-09", freq="6h"):
        piece = table[(table.index < now) & (table.index >= now - 24 * HOUR)]
        feed(piece if now.hour == 0 else piece.iloc[:, :2], now)
        assert len(standing(db)) == (now >= pd.Timestamp("2026-04-08"))
    feed(table[:"2026-04-08"], site="whole")
    cli("replay", "--site", "whole")
    pd.testing.assert_frame_equal(standing(db), standing(db, "whole"))
    assert [title.split()[0] for title in hook.titles] == ["Burst"]


def test_a_site_of_pressures_alone_says_once_that_it_is_silent_and_once_that_it_is_back(db, cli, hook, feed, faults):
    table = faults("late_logger")
    feed(table[:"2026-04-01"], "2026-04-02")
    for until in ("2026-04-02T03:00", "2026-04-05", "2026-04-05T01:00"):
        cli("score", "--until", until)
        assert select(db, "select watched from pressure_watch").watched[0] == (until < "2026-04-05")
    feed(table[:"2026-04-05"], "2026-04-06")
    assert hook.titles == ["Unwatched in town: the pressures", "Watched again in town: the pressures"]


@pytest.mark.parametrize("kept_share", [1.0, 0.12], ids=["major", "moderate"])
def test_a_new_baseline_that_is_entered_late_leaves_a_later_burst_standing(
    db, cli, hook, feed, faults, tmp_path, kept_share
):
    table = faults("baseline")
    table["2026-04-07 10:00":] -= 12 * (1 - kept_share)
    feed(table, "2026-04-07 14:00" if kept_share == 1 else "2026-04-07 23:00")
    (before,) = select(db, "select id, onset_at, flow_lps from alarms").itertuples()
    if kept_share == 1:
        assert list(select(db, "select raised_at - onset_at as delay from alarms").delay) == [HOUR]
    site_file = 'name = "town"\n[districts.A]\ninflow = ["A"]\nnew_baseline = [2026-04-01]\n'
    (tmp_path / "site.toml").write_text(site_file)
    cli("site", tmp_path / "site.toml")
    for command in ([], ["score", "--until", "2026-04-07T23:00"], ["score", "--until", "2026-04-14"]):
        if command:
            cli(*command)
        (alarm,) = select(db, "select * from alarms").itertuples()
        assert (alarm.id, alarm.onset_at, alarm.status) == (before.id, before.onset_at, "open")
        assert alarm.flow_lps == pytest.approx(12 * kept_share, rel=0.2)
    assert not [title for title in hook.titles if title.startswith("Withdrawn")]


@pytest.mark.parametrize(
    ("change", "titles"), [("2026-04-05", ["Burst"]), ("2026-04-07T10:00:00", ["Burst", "Withdrawn:"])]
)
def test_a_fall_in_pressure_is_withdrawn_only_by_a_new_baseline_that_explains_it(
    db, cli, hook, feed, faults, tmp_path, change, titles
):
    feed(faults("late_logger"), "2026-04-08")
    (tmp_path / "site.toml").write_text(f'name = "town"\nnew_baseline = [{change}]\n')
    cli("site", tmp_path / "site.toml")
    cli("score", "--until", "2026-04-12")
    assert [title.split()[0] for title in hook.titles if "alarm" in title] == titles


def test_a_late_gauge_leaves_a_tracked_leak_its_alarm_and_sends_no_second_crew(db, cli, tmp_path):
    table = grid.readings(480, 3600, [("n43", 4.0, 300, None)]).drop(columns="Q")
    late = table.copy()
    late.iloc[320:, 0] = np.nan
    grid.make_site(cli, tmp_path, late.iloc[:400], district=False)
    cli("score")
    before = select(db, "select alarm_id, pipe, time from dispatches")
    table.to_csv(tmp_path / "whole.csv")
    cli("ingest", tmp_path / "whole.csv", "--site", "grid")
    cli("score")
    assert len(before) == 1 and list(select(db, "select id from alarms").id) == list(before.alarm_id)
    pd.testing.assert_frame_equal(select(db, "select alarm_id, pipe, time from dispatches"), before)


@pytest.mark.parametrize(("limit", "value"), [("SMALL_SITE", 1), ("FARTHEST_H", WEEK)])
def test_an_old_correction_takes_only_its_own_district_back_all_the_way(db, feed, monkeypatch, limit, value):
    monkeypatch.setattr(rewinding, limit, value)
    flows = town(4, (20.0, 9.0))
    feed(with_units(flows), "2024-01-29")
    summary = feed(with_units(with_burst(flows, "A", 2 * WEEK, 5, 0.1)), "2024-01-29")
    assert f"({2 * WEEK + WEEK} more again" in summary


def test_bursts_in_an_old_gap_are_recorded_and_not_sent(db, cli, hook, feed, faults):
    old = faults("backfill")
    quiet_week = old.groupby([old.index.day_of_week, old.index.hour]).median()
    hours = pd.date_range("2026-02-01", "2026-06-02", freq="h", inclusive="left", name="time").difference(old.index)
    around = quiet_week.loc[list(zip(hours.day_of_week, hours.hour, strict=True))].set_index(hours)
    feed(around * np.random.default_rng(0).normal(1, 0.02, around.shape), "2026-06-02")
    told = list(hook.titles)
    feed(old, "2026-06-02")
    assert list(select(db, "select status from alarms where withdrawn_reason is null").status) == ["ended"] * 3
    assert hook.titles == told


def test_an_address_for_moderate_alarms_is_told_when_a_leak_has_grown_to_that(db, hook, feed, faults, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_NOTIFY", f"{hook.url}{'&' if '?' in hook.url else '?'}severity=moderate")
    table = faults("moderate")
    for now in pd.date_range("2026-04-07", "2026-04-12", freq="12h"):
        feed(table[table.index < now], now)
    assert hook.titles and set(select(db, "select severity from alarms").severity) & {"moderate", "major"}


def with_units(flows):
    return flows.add_suffix(" (L/s)")


def test_a_confirmed_burst_whose_readings_are_corrected_and_put_back_counts_once(db, cli, feed):
    flows, end = with_burst(town(5), "A", 4 * WEEK + 30, 48, 5.0), "2024-02-05"
    feed(with_units(flows), end)
    cli("alarm", "confirm", 1)
    before = standing(db)
    feed(with_units(town(5)), end)
    feed(with_units(flows), end)
    assert list(select(db, "select id from alarms").id) == [1]
    assert standing(db).lost_m3.tolist() == before.lost_m3.tolist()


def test_a_reopened_burst_is_open_at_once_and_is_followed_as_if_never_dismissed(db, cli, feed):
    flows = with_units(with_burst(town(5), "A", 3 * WEEK + 30, 1000, 5.0))
    feed(flows, "2024-01-27")
    cli("alarm", "dismiss", 1)
    cli("score", "--until", "2024-01-30")
    cli("alarm", "reopen", 1)
    assert list(select(db, "select status from alarms").status) == ["open"]
    feed(flows, "2024-02-05", site="whole")
    cli("score", "--site", "town", "--until", "2024-02-05")
    pd.testing.assert_frame_equal(standing(db), standing(db, "whole"))


def test_a_late_hour_under_an_old_leak_takes_scoring_back_days_and_not_to_the_leaks_start(db, feed):
    flows = with_units(with_burst(town(9), "A", 3 * WEEK + 30, 2000, 5.0))
    feed(flows.drop(flows.index[-30:-20]), "2024-03-02")
    feed(flows.iloc[-5:], "2024-03-04")
    assert "(48 more again" in feed(flows, "2024-03-04")
    feed(flows, "2024-03-04", site="whole")
    pd.testing.assert_frame_equal(standing(db), standing(db, "whole"))


def test_a_changed_time_zone_leaves_a_running_leak_its_id_and_its_flow(db, cli, feed, tmp_path):
    feed(with_units(with_burst(town(5), "A", 3 * WEEK + 30, 1000, 4.0)), "2024-01-27")
    (tmp_path / "site.toml").write_text('name = "town"\ntimezone = "Europe/Athens"\n')
    cli("site", tmp_path / "site.toml")
    cli("score", "--until", "2024-02-05T00:00Z")
    (alarm,) = select(db, "select * from alarms").itertuples()
    assert (alarm.id, alarm.status, alarm.flow_lps) == (1, "open", pytest.approx(4.0, rel=0.1))


def true_readings(rng, second_onset_h):
    """Three districts and two loggers in A. A has a lasting burst with a second one on top, and B a brief one."""
    flows = town(6, (20.0, 9.0, 14.0), seed=int(rng.integers(100)), step="30min")
    flows = with_burst(flows, "A", 3 * WEEK + rng.integers(WEEK), 1000, 5.0)
    flows = with_burst(flows, "A", second_onset_h, 60, 9.0)
    flows = with_burst(flows, "B", 4 * WEEK + 48 + rng.integers(WEEK), 40, 4.0)
    heads = {f"P{n} pressure (m)": 50 - n * 0.004 * flows.A**2 + rng.normal(0, 0.05, len(flows)) for n in (1, 2)}
    return with_units(flows).assign(**heads).round(3)


@pytest.fixture
def feed_trace(cli, tmp_path):
    """Gives the site a network, and loads the pressure wave of a burst at a node."""
    (tmp_path / "town.inp").write_text((network := mains.town()).text)
    (tmp_path / "site.toml").write_text('name = "town"\nnetwork = "town.inp"\n')

    def run(node, start):
        mains.recorded(network, node).add_suffix(" (m)").to_csv(path := tmp_path / "trace.csv")
        cli("site", tmp_path / "site.toml")
        cli("ingest", path, "--site", "town", "--as", "transient", "--kind", "pressure", "--start", start.isoformat())

    return run


def test_an_alarm_keeps_its_id_as_late_and_wrong_readings_change_the_method_that_raises_it(
    db, cli, hook, feed, feed_trace
):
    onset_h, end = 3 * WEEK + 34, MONDAY + (3 * WEEK + 44) * HOUR
    flows = with_burst(town(4, step="30min"), "A", onset_h, 1000, 9.0)
    noise_m = np.random.default_rng(0).normal(0, 0.05, (2, len(flows)))
    heads = pd.DataFrame({f"P{n} pressure (m)": 50 - n * 0.004 * flows.A**2 + noise_m[n - 1] for n in (1, 2)})

    ids = set()

    def first_method():
        cli("score", "--until", end.isoformat())
        (alarm,) = select(db, "select id, status, methods from alarms where raised_at > '2024-01-15'").itertuples()
        ids.add(alarm.id)
        assert (len(ids), alarm.status) == (1, "open")
        return alarm.methods[0]

    feed(heads)
    assert first_method() == "pressure"
    feed_trace("N21", MONDAY + (onset_h - 2) * HOUR)
    assert first_method() == "transient"
    cli("unload", last_load(db))
    assert first_method() == "pressure"
    feed(with_units(flows[:"2024-01-20"]))
    feed(with_units(flows))
    assert first_method() == "combined"
    cli("unload", last_load(db))
    assert first_method() == "pressure"
    assert [title.split()[0] for title in hook.titles if title.startswith(("Burst", "Withdrawn"))] == ["Burst"]
    found = select(db, f"select method, kind from findings where alarm_id = {ids.pop()}")
    assert found.to_numpy().tolist() == [["pressure", "burst"]]


def assert_each_is_told_once(db, hook, now):
    titles = "\n".join(hook.titles)
    raised = [int(number) for number in re.findall(r"^Burst.*alarm (\d+)", titles, re.MULTILINE)]
    withdrawn = [int(number) for number in re.findall(r"^Withdrawn: alarm (\d+)", titles, re.MULTILINE)]
    assert len(set(raised)) == len(raised) and len(set(withdrawn)) == len(withdrawn)
    alarms = select(db, "select id, ended_at from alarms where status <> 'withdrawn'")
    is_long_over = pd.to_datetime(alarms.ended_at, utc=True) < now - 2 * WEEK * HOUR
    assert set(alarms.id[~is_long_over]) <= set(raised) - set(withdrawn) <= set(alarms.id)


@pytest.mark.parametrize("seed", range(int(os.environ.get("BURSTWATCH_TEST_SEEDS", "2"))))
def test_readings_in_random_pieces_leave_the_alarms_of_one_replay_and_each_is_told_once(
    db, cli, hook, feed, feed_trace, new_database, monkeypatch, seed
):
    rng = np.random.default_rng(seed)
    second_onset_h = 5 * WEEK + int(rng.integers(48))
    table, wave_at = true_readings(rng, second_onset_h), MONDAY + second_onset_h * HOUR
    is_in = pd.DataFrame(False, table.index, table.columns)
    is_in.iloc[rng.choice([0, 200]) : 3 * WEEK * 2] = True  # The first days may come later.
    feed(table.where(is_in))

    ends = [*np.sort(rng.choice(range(3 * WEEK * 2 + 2, len(table), 2), 5, replace=False)), len(table)]
    wrong_loads, (true_trace_step, wrong_trace_step) = [], rng.integers(len(ends), size=2)
    for step, end in enumerate(ends):
        now = table.index[end - 1] + HOUR / 2
        is_due = np.broadcast_to(np.arange(len(table))[:, None] < end, table.shape).copy()
        for column in rng.choice(len(table.columns), 2, replace=False):  # It is late, or has a gap for now.
            first = end - rng.integers(4, 200)
            is_due[first : rng.choice([first + 30, end]), column] = False
        feed(table.where(is_due & ~is_in))
        is_in |= is_due
        if rng.random() < 0.5:  # Wrong values, which are later corrected or unloaded.
            first = end - rng.integers(40, 400)
            feed(table.iloc[first : first + 40, [rng.integers(len(table.columns))]] * rng.choice([0.8, 1.5]))
            wrong_loads.append(last_load(db))
        if step == true_trace_step:
            feed_trace("N21", wave_at)
        if step == wrong_trace_step:
            feed_trace("N02", now - rng.integers(2, 100) * HOUR)
            wrong_trace = last_load(db)
        cli("score", "--until", now.isoformat())
        if wrong_loads and rng.random() < 0.4:
            cli("unload", wrong_loads.pop())
    cli("unload", wrong_trace)
    feed(table, now)
    assert_each_is_told_once(db, hook, now)

    found, findings = standing(db), select(db, FINDINGS)
    monkeypatch.setenv("BURSTWATCH_DB", new_database())
    feed(table)
    feed_trace("N21", wave_at)
    cli("replay", "--site", "town")
    with connect() as other:
        pd.testing.assert_frame_equal(found, standing(other))
        pd.testing.assert_frame_equal(findings, select(other, FINDINGS))
    assert len(found) >= 3 and any("transient" in methods for methods in found.methods)


def last_load(db):
    return select(db, "select max(id) as id from loads").id[0]
