from datetime import timedelta

import pandas as pd
import pytest

from burstwatch.jobs.watch import whole_site
from burstwatch.jobs.watch.events import detectors_of
from burstwatch.jobs.watch.whole_site import watch_site
from burstwatch.store import sites
from burstwatch.store.runs import recorded
from tests.locate.grid import LOGGERS, START, error_m, make_site, readings
from tests.support import load, select, town

ONSET = 3 * 168 + 34


def at(hour):
    return (START + timedelta(hours=hour)).isoformat()


def test_locate_serves_pressures_alone_and_keeps_its_models(cli, db, tmp_path):
    table = readings(90, 60, [("n24", 5.0, 60, 66)], inlet_walk_m=0.2).drop(columns="Q")
    make_site(cli, tmp_path, table, district=False)
    locate = ("locate", "--site", "grid", "--onset", "2024-01-01T01:00")
    default = cli(*locate)
    assert error_m(default.rows[0]["pipe"], "n24") == 0
    assert "used as it is given, unchecked" in default.err
    assert select(db, "select 1 from location_models").empty

    first = cli(*locate, "--method", "mlp")
    models = select(db, "select * from location_models order by id")
    again = cli(*locate, "--method", "mlp")

    assert first.out.startswith("rank,pipe,x,y,flow_lps,probability\n1,")
    assert list(models.kind) == ["mlp_library", "mlp_weights"]
    assert again.out == first.out
    assert len(select(db, "select 1 from location_models")) == len(models)
    assert (
        "cannot tell"
        in cli(
            "locate",
            "--site",
            "grid",
            "--onset",
            "2024-01-01T00:30",
            "--until",
            "2024-01-01T00:40",
            "--method",
            "likelihood",
        ).err
    )

    placed = cli("place-sensors", "--site", "grid", "--count", 2).rows
    assert [row["loggers"] for row in placed] == ["11", "12"]
    assert not {row["node"] for row in placed} & set(LOGGERS)


def test_mistakes_get_one_sentence(cli, db, tmp_path):
    make_site(cli, tmp_path, readings(48, 3600))
    load(db, tmp_path, town(1), site="bare")
    mistakes = {
        "needs an EPANET model": ("locate", "--site", "bare", "--onset", at(30)),
        "no network: add": ("place-sensors", "--site", "bare", "--count", 1),
        "around that onset": ("locate", "--site", "grid", "--onset", at(500)),
        "before and after": ("locate", "--site", "grid", "--onset", at(0)),
        "not after --onset": ("locate", "--site", "grid", "--onset", at(30), "--until", at(29)),
        "no method": ("locate", "--site", "grid", "--onset", at(30), "--method", "dowsing"),
        "only 26 junctions": ("place-sensors", "--site", "grid", "--count", 27),
    }
    for words, command in mistakes.items():
        assert words in cli(*command, code=2).err
    select(db, "update store.sensor set element = 'nowhere' where name = 'n05'")
    assert "'nowhere', which is no node" in cli("locate", "--site", "grid", "--onset", at(30), code=2).err
    with db.begin():
        assert [detectors_of(db, sites.load(db, name)).scoring[-1].name for name in ("bare", "grid")] == [
            "combined",
            "mlp",
        ]


def test_a_site_with_too_many_gauges_to_track_still_gets_its_crew(cli, db, tmp_path, monkeypatch):
    monkeypatch.setattr(whole_site, "MOST_GAUGES", 10)
    make_site(cli, tmp_path, readings(ONSET + 12, 3600, [("n43", 4.0, ONSET, None)]))

    assert "has 11 placed sensors" in cli("score", "--site", "grid").err
    (crew,) = select(db, "select * from dispatches").itertuples()
    assert (crew.method, error_m(crew.pipe, "n43") <= 300) == ("combined", True)
    assert select(db, "select * from calibration").empty


def test_an_alarm_is_located_alike_live_and_in_replay_and_a_crew_is_sent_once(cli, db, tmp_path):
    make_site(cli, tmp_path, readings(ONSET + 30, 3600, [("n43", 4.0, ONSET, None)]))
    located = "select alarm_id, located_at, rank, pipe, probability, model_ids from alarm_locations"
    located += " where method = 'combined' order by 1, 2, 3"
    for hour in (ONSET + 2, ONSET + 5, ONSET + 30):
        cli("score", "--site", "grid", "--until", at(hour))
        assert (select(db, located).located_at <= pd.Timestamp(at(hour))).all()
    live, sent = select(db, located), select(db, "select * from dispatches")
    raised_at = select(db, "select max(raised_at) at from alarms").at[0, "at"]

    hours = (live.located_at[live.located_at >= raised_at].drop_duplicates() - raised_at) / timedelta(hours=1)
    assert list(hours) == [0, 3, 12, 24]
    (crew,) = sent.itertuples()
    assert error_m(crew.pipe, "n43") <= crew.radius_m == 300
    assert crew.flow_lps == pytest.approx(4.0, rel=0.25)

    cli("replay", "--site", "grid")
    pd.testing.assert_frame_equal(select(db, located), live)
    with db.begin():
        site = sites.load(db, "grid")
    with recorded(db, "score", site.name) as run:
        watch_site(db, site, run, None)
    pd.testing.assert_frame_equal(select(db, located), live)
    assert len(select(db, "select 1 from scores where method = 'correlation'")) > 168
    select(db, "delete from store.alarm")
    pd.testing.assert_frame_equal(select(db, "select * from dispatches"), sent)
