from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.locate.grid import LOGGERS, START, make_site, readings
from tests.support import select

ALARMS = (
    "select id, district, raised_at, onset_at, stopped_at, flow_lps, methods, status, severity from alarms order by id"
)


def at(hour):
    return (START + timedelta(hours=hour)).isoformat()


def ingest(cli, folder, table):
    table.drop(columns="Q").add_suffix(" pressure (m)").to_csv(folder / "export.csv")
    cli("ingest", folder / "export.csv", "--site", "bare", "--tz", "UTC")


def test_loggers_alone_raise_an_alarm_alike_live_and_in_replay_until_they_are_corrected(cli, db, tmp_path):
    ingest(cli, tmp_path, readings(4 * 300, 900, [("n43", 5.0, 4 * 250, 4 * 270)]))
    cli("score", "--site", "bare", "--until", at(50))
    assert "unwatched. Its pressures are too few" in cli("status", "--stale-hours", 1e6, code=1).out
    for hour in (249, 251, 252, 275, 300):
        cli("score", "--site", "bare", "--until", at(hour))
        assert (select(db, ALARMS).raised_at <= pd.Timestamp(at(hour))).all()
    live = select(db, ALARMS)

    (alarm,) = live.itertuples()
    assert (alarm.methods, alarm.status, alarm.severity) == (["pressure"], "ended", "moderate")
    assert (alarm.onset_at, alarm.raised_at, alarm.stopped_at) == tuple(pd.Timestamp(at(h)) for h in (250, 251, 270))
    assert list(select(db, "select title from notifications").title) == [
        "Burst in bare: the pressure has fallen (alarm 1)"
    ]
    assert "watched by pressures alone" in cli("status", "--stale-hours", 1e6).out
    cli("report", "--site", "bare", "--out", tmp_path / "report.html")
    assert "Only pressures are watched" not in (tmp_path / "report.html").read_text()  # Its readings are years old.
    select(db, """update store.site set settings = settings || '{"late_hours": 500000}'""")
    cli("report", "--site", "bare", "--out", tmp_path / "report.html")
    assert "Only pressures are watched" in (tmp_path / "report.html").read_text()
    for start in ([], ["--from", at(260)]):
        cli("replay", "--site", "bare", *start)
        pd.testing.assert_frame_equal(select(db, ALARMS), live)

    ingest(cli, tmp_path, readings(4 * 300, 900))
    cli("score", "--site", "bare")
    assert list(select(db, ALARMS).status) == ["withdrawn"]


def test_a_flow_alarm_takes_over_the_one_that_pressures_raised_while_its_meter_was_out(cli, db, tmp_path):
    table = readings(560, 3600, [("n43", 5.0, 530, None)])
    table.loc[table.index[510:533], "Q"] = np.nan
    make_site(cli, tmp_path, table)
    select(db, "delete from store.network")
    cli("score", "--site", "grid", "--until", at(533))
    (first,) = select(db, ALARMS).itertuples()
    cli("score", "--site", "grid")
    live = select(db, ALARMS)

    (alarm,) = live.itertuples()
    assert (first.district, alarm.district, alarm.methods[0]) == (None, "Town", "pressure")
    assert (alarm.id, alarm.raised_at, alarm.flow_lps) == (first.id, first.raised_at, pytest.approx(5, rel=0.2))
    cli("replay", "--site", "grid")
    pd.testing.assert_frame_equal(select(db, ALARMS), live)


def test_an_unfit_model_and_a_wrong_logger_are_named_and_no_crew_is_sent(cli, db, tmp_path):
    table = readings(430, 3600, [("n43", 12.0, 400, None)])
    table[list(LOGGERS)] += np.random.default_rng(0).normal(0, 1.2, (430, len(LOGGERS)))
    make_site(cli, tmp_path, table.assign(n22=table.n22 / 10.197))
    cli("score", "--site", "grid")
    cli("report", "--site", "grid", "--out", tmp_path / "report.html")

    (zone,) = select(db, "select * from model_fitness").itertuples()
    assert (zone.fit, zone.district, zone.loggers) == (False, "Town", 10)
    assert zone.misfit_m == pytest.approx(0.674 * 1.2, rel=0.2)  # the median of that noise
    assert select(db, "select sensor, status from sensor_health where status <> 'ok'").to_numpy().tolist() == [
        ["n22", "unit"]
    ]
    for said in (cli("status", code=1).out, (tmp_path / "report.html").read_text()):
        assert "The model is unfit in the zone about" in said and "seems to read in bar" in said
    assert len(select(db, "select 1 from open_alarms")) == 1
    assert select(db, "select doubt from alarm_locations").doubt.str.contains("does not fit").all()
    assert select(db, "select 1 from dispatches").empty


def test_a_loggers_fault_outlasts_its_silence_and_ends_when_it_is_mended(cli, db, tmp_path):
    table = readings(30 * 24, 3600).drop(columns="Q")
    table.loc[table.index[:130], "n22"] += 12
    table.loc[table.index[130:510], "n22"] = np.nan
    make_site(cli, tmp_path, table, district=False)
    for hour, status in ((520, "level"), (720, "ok")):
        cli("replay", "--site", "grid", "--methods", "pressure", "--to", at(hour))
        assert select(db, "select status from sensor_health where sensor = 'n22'").status[0] == status


def test_what_the_tracker_learns_reaches_locate_and_simulate(cli, db, tmp_path):
    make_site(cli, tmp_path, readings(230, 3600, [("n03", 3.0, 206, None)], shut="n01_n02"))
    cli("score", "--site", "grid")
    said = cli("locate", "--site", "grid", "--onset", at(206), "--method", "correlation").err
    assert "n01_n02" in said and "Calibrating" not in said
    assert "calibration" in select(db, "select conditions from location_models").conditions.iloc[-1]

    (tmp_path / "twin.toml").write_text('name = "twin"\nlike = "grid"\ndays = 2\n')
    cli("simulate", tmp_path / "twin.toml")
    assert list(select(db, "select pipe from pipes where site = 'twin' and closed")["pipe"]) == ["n01_n02"]
