"""Replaced meters, moved boundaries, known errors of sensors, and new names."""

import io
import re
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

from burstwatch.hydraulics.inp import parse_network
from tests.jobs.test_site import apply as apply_network_site
from tests.locate.grid import INP, LOGGERS, NETWORK, error_m, make_site, readings
from tests.support import HOUR, MONDAY, all_views, assert_same_views, export, load, select, town, with_burst

WEEK = 168
CHANGE, DATE = 4 * WEEK + 48, "2024-01-31"
SCORES = "select method, time, observed, expected, level from scores where site = '{}' and district = 'A' order by 1, 2"


def at(hour):
    return MONDAY + hour * HOUR


@pytest.fixture
def site(cli, tmp_path):
    def apply(text, name="town", code=0):
        (tmp_path / "site.toml").write_text(f'name = "{name}"\n{text}')
        return cli("site", tmp_path / "site.toml", code=code)

    return apply


def assert_scored_alike(db, one, other):
    pd.testing.assert_frame_equal(*(select(db, SCORES.format(name)) for name in (one, other)))


def test_the_suggested_line_lets_a_real_district_go_on_with_its_new_meter(db, cli, site, real_data):
    for name, week in (("kept", "right"), ("town", "new_meter")):
        cli("ingest", real_data / "faults/town_history.csv", "--site", name, "--tz", "Europe/Rome")
        cli("score", "--site", name)
        said = cli("ingest", real_data / f"faults/town_week_{week}.csv", "--site", name).err
    line = 'inflow = [{sensor = "North", until = 2022-06-06}, {sensor = "North new", from = 2022-06-06}]'
    assert line in said and said.count("inflow =") == 1
    site(f'[districts.North]\n{line}\n[districts.South]\ninflow = "South"')
    cli("score", "--until", "2022-06-13")
    query = "select district, method, time, expected, level from scores where site = '{}' order by 1, 2, 3"
    pd.testing.assert_frame_equal(select(db, query.format("town")), select(db, query.format("kept")))
    found = select(db, "select district, inflow, state from districts where site = 'town' and watched order by 1")
    assert found.to_numpy().tolist()[0] == ["North", ["North new"], "clear"]


def test_no_line_is_suggested_for_a_meter_that_is_unlike_or_beside_the_old_one(db, cli, tmp_path):
    flows = town(2, (20.0, 60.0, 21.0))
    load(db, tmp_path, flows.iloc[:WEEK][["A"]])
    for columns in (["B"], ["A", "C"]):
        assert (
            "inflow"
            not in cli("ingest", export(tmp_path / "next.csv", flows.iloc[WEEK:][columns]), "--site", "town").err
        )


def test_a_replaced_meter_with_a_known_error_scores_like_one_true_meter(db, cli, site, tmp_path):
    flows = with_burst(town(6, (20.0, 4.0), step="15min").round(2), "A", CHANGE - 5, 60, 5.0).round(2)
    site('[districts.A]\ninflow = "A"\nmetered = "B"', "true")
    load(db, tmp_path, flows, "true")
    is_old = flows.index < at(CHANGE)
    load(db, tmp_path, flows.assign(A=flows.A.where(is_old), New=(-4 * flows.A).where(~is_old)))
    members = f'inflow = [{{sensor = "A", until = {DATE}}}, {{sensor = "New", from = {DATE}}}]'
    site(f'[districts.A]\n{members}\nmetered = "B"\n[sensor.New]\nadjust = {{scale = -0.25, from = {DATE}}}')
    cli("score")
    assert_scored_alike(db, "town", "true")
    assert len(select(db, "select 1 from alarms")) == 2
    found = select(
        db, "select value, adjusted from readings where sensor = 'New' and quality <> 'filled' order by time"
    )
    assert list(found.adjusted) == list(flows.A[~is_old]) == list(found.value / -4)


def test_a_scale_given_afterwards_withdraws_the_alarm_and_taking_it_out_brings_the_flags_back(
    db, cli, site, hook, tmp_path
):
    flows = town(5)
    load(db, tmp_path, flows, "true")
    load(db, tmp_path, flows.assign(A=flows.A * np.where(flows.index < at(CHANGE), 1, 4)))
    cli("score")
    measured = all_views(db)["readings"]
    site(f"[sensor.A]\nadjust = [{{scale = 0.25, from = {DATE}}}]")
    cli("score")
    assert_scored_alike(db, "town", "true")
    assert set(select(db, "select status from alarms").status) == {"withdrawn"} and hook.titles[-1].startswith(
        "Withdrawn"
    )
    site("")
    assert all_views(db)["readings"] == measured


MOVED = f'[districts.A]\ninflow = ["A", {{sensor = "B", from = {DATE}}}]\n[districts.C]\ninflow = "C"'


@pytest.mark.parametrize("text", [MOVED, f"new_baseline = {DATE}"], ids=["a meter joins", "declared"])
def test_a_change_is_no_burst_and_a_burst_after_it_is_found_alike_live_and_in_replay(db, cli, site, tmp_path, text):
    burst = CHANGE + WEEK + 60
    flows = with_burst(with_burst(town(7, (20.0, 9.0, 14.0)), "A", burst, 48, 4.0), "A", CHANGE - 30, 30, 6.0)
    flows["B"] = flows.B.shift(3).where(flows.index >= at(CHANGE))
    load(db, tmp_path, flows if text == MOVED else flows.assign(A=flows.A + flows.B.fillna(0)).drop(columns="B"))
    site(text)
    for hour in (CHANGE - 1, CHANGE, CHANGE + 30, CHANGE + WEEK, CHANGE + WEEK + 5, burst + 9, 7 * WEEK):
        cli("score", "--until", at(hour).isoformat())
    old, new = select(db, "select * from alarms order by raised_at").itertuples()
    assert old.stopped_at == at(CHANGE) and "new baseline" in old.reason
    assert (new.district, new.onset_at, new.lost_m3) == ("A", at(burst), pytest.approx(3.6 * 4 * 48, rel=0.15))
    states = select(
        db, "select since, until, state from district_states where district = 'A' and reason ~ 'new baseline'"
    )
    assert states.to_numpy().tolist() == [[at(CHANGE + 1), at(CHANGE + WEEK + 1), "unwatched"]]
    live = all_views(db)
    cli("replay", "--site", "town")
    assert_same_views(all_views(db), live)


def test_a_change_that_is_declared_late_takes_its_alarm_back(db, cli, site, tmp_path):
    load(db, tmp_path, with_burst(town(6), "A", CHANGE, 1000, 6.0))
    cli("score")
    assert len(select(db, "select 1 from open_alarms")) == 1
    site(f'[districts.A]\ninflow = "A"\nnew_baseline = [{DATE}]')
    cli("score", "--until", at(6 * WEEK).isoformat())
    assert select(db, "select 1 from alarms").empty and select(db, "select state from districts").state[0] == "clear"


@pytest.mark.parametrize("lps", [0, 5])
def test_a_rise_in_pressure_that_loggers_show_is_no_burst_and_hides_no_large_one(db, cli, tmp_path, lps):
    flows = with_burst(town(8), "A", CHANGE, 30, lps)
    pressure = 50 - flows.A / 10 + 10 * (flows.index >= at(CHANGE))
    load(db, tmp_path, (flows.A + 8 * (pressure / 50 - 1)).to_frame("A"))
    load(db, tmp_path, pressure.to_frame("P") / 10.197, unit="bar")
    cli("score")
    assert list(select(db, "select onset_at from alarms").onset_at) == [at(CHANGE)] * bool(lps)


def test_a_declared_change_is_no_fall_and_no_leak_and_a_later_leak_is_found(db, cli, tmp_path):
    change, onset = 15 * 24, 28 * 24
    table = readings(31 * 24, 3600, [("n43", 4.0, onset, None)], shut="n22_n23")
    table.iloc[:change] = readings(31 * 24, 3600).iloc[:change]
    table.iloc[change:, : len(LOGGERS)] -= np.linspace(3, 3.3, len(LOGGERS))
    make_site(cli, tmp_path, table, district=False)
    (path := tmp_path / "site.toml").write_text("new_baseline = 2024-01-16\n" + path.read_text())
    cli("site", path)
    cli("delete", "district", "Q", "--site", "grid", "--yes")
    cli("score")
    found = select(db, "select * from alarms")
    assert not found.onset_at.between(at(change - 24), at(change + WEEK)).any()
    (alarm,) = found[found.ended_at.isna()].itertuples()
    assert alarm.onset_at == at(onset) and set(alarm.methods) == {"pressure", "tracker"}


def test_a_new_model_and_a_new_meter_keep_the_leak_and_the_calibration_of_the_pipes_that_remain(db, cli, tmp_path):
    true = INP.replace("n10_n20 n10 n20 150 90 110", "n10_n20 n10 n20 150 90 50")
    table = readings(30 * 24, 3600, [("n43", 4.0, 250, None)], shut="n01_n02", inp=true)
    table.iloc[14 * 24 : 22 * 24, 1:8] = np.nan  # so that the last week cannot show it all again
    is_old = table.index < at(21 * 24)
    make_site(cli, tmp_path, table.assign(Q=table.Q.where(is_old)))
    cli("score", "--until", at(21 * 24).isoformat())
    (before,), old = (
        select(db, "select * from leaks").itertuples(),
        parse_network(cli("calibrated", "--site", "grid").out),
    )

    branch = "[JUNCTIONS]\nfarm 5 0\n" + INP.removeprefix("[JUNCTIONS]\n").replace(
        "[PIPES]", "[PIPES]\nlane n55 farm 80 50 120"
    )
    (tmp_path / "grid.inp").write_text(branch.replace("n54_n55 n54 n55 150 90 110", "n54_n55 n54 n55 150 90 111"))
    members = '[{sensor = "Q", until = 2024-01-22}, {sensor = "Q2", from = 2024-01-22}]'
    (path := tmp_path / "site.toml").write_text(path.read_text().replace('["Q"]', members))
    cli("site", path)
    load(db, tmp_path, table.Q[~is_old].to_frame("Q2"), "grid")
    cli("score", "--until", at(21 * 24 + 1).isoformat())
    new = parse_network(cli("calibrated", "--site", "grid").out)
    learned, kept = (np.log(one.roughness[one.links(NETWORK.link_names)] / NETWORK.roughness) for one in (old, new))
    assert new.closed[new.links(["n01_n02"])] and np.std(kept - learned) < 0.5 * np.std(learned)

    cli("score")
    (after,) = select(db, "select * from leaks").itertuples()
    assert (after.alarm_id, after.onset_at, after.stopped_at) == (before.alarm_id, before.onset_at, None)
    assert error_m(after.pipe, "n43") == 0 and after.flow_lps == pytest.approx(4, rel=0.1)
    assert after.reviewed_at > at(24 * 24) and len(select(db, "select 1 from alarms")) == 1


def test_renames_keep_every_row_and_scoring_goes_on_as_before(db, cli, tmp_path, new_database, monkeypatch):
    table = readings(26 * 24, 3600, [("n43", 4.0, 400, None)])
    table["Far (L/s)"] = table.Q.shift(1) * 0.9
    (tmp_path / "calls.csv").write_text("time,district\n2024-01-18 10:00,Town\n")
    renames = [("district", "Far", "Farther"), ("district", "Town", "Ville"), ("sensor", "n22", "n22b")]
    found = []
    for is_renamed in (False, True):
        monkeypatch.setenv("BURSTWATCH_DB", new_database())
        make_site(cli, tmp_path, table.iloc[:450])
        (path := tmp_path / "site.toml").write_text(path.read_text() + '\n[districts.Far]\ninflow = "Far"')
        cli("site", path)
        cli("ingest", tmp_path / "calls.csv", "--site", "grid", "--as", "contacts")
        cli("score")
        cli("alarm", "confirm", 1)
        for kind, old, new in renames * is_renamed:
            cli("rename", kind, old, new, "--site", "grid")
        name = "lattice" if is_renamed else "grid"
        if is_renamed:
            assert "write that in its place" in cli("site", path, code=2).err
            cli("rename", "site", "grid", name)
        table.iloc[450:].to_csv(tmp_path / "rest.csv")
        cli("ingest", tmp_path / "rest.csv", "--site", name)
        assert "0 new" in cli("ingest", tmp_path / "calls.csv", "--site", name, "--as", "contacts").out
        assert "Calibrating" not in cli("score").err
        queries = (
            "id, district, status, lost_m3 from alarms",
            "district, method, time, expected from scores",
            "* from leaks",
        )
        queries += ("pipe, district from pipes", "sensor, last_at from sensor_health", "district from contacts")
        found.append(
            "".join(
                cli("sql", f"select {query} order by {'1, 2, 3' if 'scores' in query else 1}").out for query in queries
            )
        )
    for _, old, new in [*renames, ("site", "grid", "lattice")]:
        found[1] = found[1].replace(new, old)
    assert [re.sub(r",\d+\r?$", "", one, flags=re.M) for one in found[1].splitlines()] == [
        re.sub(r",\d+\r?$", "", one, flags=re.M) for one in found[0].splitlines()
    ]


def test_a_district_renamed_in_the_site_file_keeps_its_alarm(db, cli, site, hook, tmp_path):
    load(db, tmp_path, with_burst(town(5), "A", CHANGE, 48, 5.0))
    cli("score")
    for name in ("Centre", "Old town"):
        assert "so it is that district" in site(f'[districts."{name}"]\ninflow = "A"').err
        cli("score")
        assert select(db, "select id, district from alarms").to_numpy().tolist() == [[1, name]]
    assert sum(title.startswith("Burst") for title in hook.titles) == 1


def test_a_delete_says_what_will_go_and_asks(db, cli, tmp_path, monkeypatch):
    flows = with_burst(town(5, (20.0, 9.0, 14.0)), "A", CHANGE, 48, 5.0)
    load(db, tmp_path, flows, "other")
    others = all_views(db)
    load(db, tmp_path, flows.iloc[:-24])
    cli("score", "--site", "town")
    before = all_views(db)
    for answer in ("", "n\n"):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        said = cli("delete", "sensor", "A", "--site", "town", code=2).out
        assert "sensor A of site town, with 1 district, 816 readings, 816 hourly balances, 1 alarm, for good" in said
    assert all_views(db) == before

    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    cli("delete", "sensor", "A", "--site", "town")
    cli("delete", "district", "B", "--site", "town", "--yes")
    cli("rename", "district", "C", "D", "--site", "town")
    load(db, tmp_path, flows[["B", "C"]])
    cli("score", "--site", "town")
    cli("unload", 2)
    assert list(select(db, "select district from districts where site = 'town'").district) == ["D"]
    assert select(db, "select 1 from notifications where kind = 'alarm'").empty
    cli("delete", "site", "town", "--yes")
    assert all_views(db) == others
    assert (
        select(db, "select count(*) from store.reading").iat[0, 0] == flows.size
        and select(db, "select 1 from store.score").empty
    )


def test_scoring_goes_on_without_a_deleted_logger(db, cli, tmp_path):
    make_site(cli, tmp_path, readings(420, 3600))
    cli("score", "--until", at(380).isoformat())
    assert "take it out in the site file" in cli("delete", "sensor", "Q", "--site", "grid", "--yes", code=2).err
    cli("delete", "sensor", "n22", "--site", "grid", "--yes")
    cli("score")
    assert (
        select(db, "select judged_until from pressure_watch").iat[0, 0] == at(420)
        and select(db, "select 1 from alarms").empty
    )


def test_an_alias_loads_into_its_sensor(db, cli, site, tmp_path):
    flows = town(1)
    load(db, tmp_path, flows.iloc[:50])
    site('[sensor.A]\naliases = ["FM 12"]')
    site("")
    load(db, tmp_path, pd.concat([flows.iloc[50:60], flows.iloc[60:].rename(columns={"A": "FM 12"})]))
    assert list(select(db, "select value from readings where sensor = 'A' order by time").value) == list(flows.A)
    both = export(tmp_path / "both.csv", flows.assign(**{"FM 12": flows.A + 1}))
    assert "two of its names" in cli("ingest", both, "--site", "town", code=2).err


ODD = """timezone = "Europe/Rome"
currency = "€"
new_baseline = [2024-01-03T14:00:00, 2024-10-27T02:00:00+01:00]
[districts.'Via "Roma" \\ 1.a']
inflow = [{sensor = "A", until = 2024-01-02}, {sensor = "B", from = 2024-01-02}]
outflow = [{sensor = "A", from = 2024-01-05}]
mains_km = 2.5
[sensor.B]
aliases = ["b"]
adjust = [{scale = 2, until = 2024-01-02T10:30:00}, {offset = -1.5, from = 2024-01-04}]
"""


@pytest.mark.parametrize("made_by", ["ingest", "a file with dates", "a file with a network"])
def test_the_file_that_is_shown_changes_nothing(db, cli, site, tmp_path, made_by):
    load(db, tmp_path, with_burst(town(4, (20.0, 9.0)), "A", 3 * WEEK, 30, 6.0))
    site(ODD) if "dates" in made_by else apply_network_site(db, tmp_path) if "network" in made_by else None
    cli("score")
    before, shown = all_views(db), cli("site", "--show", "town").out
    (tmp_path / "elsewhere").mkdir()
    (path := tmp_path / "elsewhere/shown.toml").write_text(shown, encoding="utf-8")
    cli("site", path)
    assert_same_views(all_views(db), before)
    assert cli("site", "--show", "town").out == shown
    if "dates" in made_by:
        assert all(
            tomllib.loads(shown)[key] == tomllib.loads(ODD)[key] for key in ("districts", "new_baseline", "currency")
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[districts.D]\ninflow = [{sensor = "A", until = 2024-01-02}]', "Every inflow of D has an `until`"),
        ('[districts.D]\ninflow = ["B", {sensor = "A", from = 2024-01-02, until = 2024-01-01}]', "for no whole hour"),
        ('[districts.D]\ninflow = ["A", {sensor = "A", until = 2024-01-02}]', "listed twice"),
        ('[districts.D]\ninflow = [{sensor = "A", from = 2024}]', "give a time such as"),
        ('[districts.D]\ninflow = [{sensor = "A", form = 2024-01-02}]', "perhaps from is meant"),
        ("[sensor.A]\nadjust = [{scale = 0}]", "a scale of 0"),
        ("[sensor.A]\nadjust = [{scale = 2}, {offset = 1, from = 2024-01-02}]", "overlap"),
        ('[sensor.A]\naliases = ["B"]', "the name of two sensors"),
        ('[sensor.Z]\naliases = ["z"]', "no sensor 'Z'"),
        ('[sensor.A]\nelement = "p1"', "but no kind"),
    ],
)
def test_a_mistake_in_a_change_is_named(db, site, tmp_path, text, message):
    load(db, tmp_path, town(1, (20.0, 9.0)))
    assert message in site(text, code=2).err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rename district A B --site town", "a district 'B' already"),
        ("rename sensor Z Y --site town", "no sensor 'Z': choose from A, B"),
        ("rename sensor A Z", "give --site"),
        ("delete site twon --yes", "choose from town"),
        ("site", "Give either"),
    ],
)
def test_a_mistake_in_a_command_is_named(db, cli, tmp_path, command, message):
    load(db, tmp_path, town(1, (20.0, 9.0)))
    assert message in cli(*command.split(), code=2).err
