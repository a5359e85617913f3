import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.scoring import replay, score, train
from burstwatch.jobs.watch.verdict import confirm, dismiss
from burstwatch.store import results
from tests.support import HOUR, MONDAY, load, select, town, with_burst

WEEK = 168
ONSET = 5 * WEEK - 20  # so that the burst runs through a training
ROWS = {
    "scores": "district, method, time, observed, expected, threshold, level",
    "alarms": "district, raised_at, onset_at, stopped_at, ended_at, flow_lps, methods, status, reason",
    "models": "district, method, trained_until, description, parameters::text",
    "lost_volume_daily": "district, day, round(min_m3::numeric, 6), round(best_m3::numeric, 6) as best",
    "night_flow": "district, day, flow_lps",
}


def rows(db, site="town"):
    return {
        view: select(db, f"select {names} from {view} where site = '{site}' order by 1, 2, 3")
        for view, names in ROWS.items()
    }


def assert_same(one, other):
    for view in ROWS:
        assert len(one[view]), view
        pd.testing.assert_frame_equal(one[view], other[view], check_exact=True, obj=view)


@pytest.fixture
def flows():
    return with_burst(town(6, (20.0, 9.0)), "A", ONSET, 48, 4.0)


def test_a_48_hour_burst_is_one_alarm_whose_range_holds_its_volume(db, tmp_path, flows):
    load(db, tmp_path, flows)
    replay(db, "town")

    (alarm,) = select(db, "select * from alarms").itertuples()
    assert (alarm.district, alarm.status) == ("A", "ended")
    assert (alarm.onset_at, alarm.stopped_at) == (flows.index[ONSET], flows.index[ONSET + 48])
    assert alarm.raised_at <= alarm.onset_at + 4 * HOUR
    assert alarm.flow_lps == pytest.approx(4.0, rel=0.05)
    assert {"epr", "night_flow", "envelope"} < set(alarm.methods)
    days = select(db, "select * from lost_volume_daily order by day")
    true_m3 = 4.0 * 3.6 * np.array([20, 24, 4])
    assert (days.min_m3 < true_m3).all() and (true_m3 < days.max_m3).all()
    assert days.max_m3.sum() < 1.3 * days.min_m3.sum()
    assert days.best_m3.sum() == pytest.approx(alarm.lost_m3) == pytest.approx(true_m3.sum(), rel=0.05)


def test_hour_by_hour_loading_and_scoring_writes_what_a_replay_writes(db, tmp_path):
    flows = with_burst(town(6, (20.0, 9.0), step="20min"), "A", ONSET, 30, 4.0).iloc[: 3 * (ONSET + 40)]
    flows.iloc[3 * (ONSET + 5) : 3 * (ONSET + 8), 0] = np.nan
    load(db, tmp_path, flows, site="replayed")
    replay(db, "replayed")

    first = ONSET - 3
    load(db, tmp_path, flows.iloc[: 3 * first])
    score(db, "town")
    for hour in range(first, ONSET + 40):
        load(db, tmp_path, flows.iloc[3 * hour : 3 * hour + 3])
        if hour % 2:
            train(db, "town", MONDAY + (hour + 1) * HOUR)
        score(db, "town", MONDAY + (hour + 1) * HOUR)

    assert_same(rows(db), rows(db, "replayed"))


def test_changing_readings_after_a_time_changes_nothing_up_to_it(db, tmp_path, flows):
    cut = flows.index[ONSET + 7]
    other = flows.copy()
    other.loc[cut:] *= np.random.default_rng(1).uniform(0, 3, other.loc[cut:].shape)
    for site, series in (("town", flows), ("other", other)):
        load(db, tmp_path, series, site=site)
        replay(db, site)

    one, two = rows(db), rows(db, "other")
    assert not one["scores"].equals(two["scores"])
    for view, time, columns in (
        ("scores", "time", slice(None)),
        ("models", "trained_until", slice(None)),
        ("alarms", "raised_at", ["district", "raised_at", "onset_at", "reason"]),
    ):
        before = [found[view].loc[found[view][time] < cut, columns].reset_index(drop=True) for found in (one, two)]
        assert len(before[0])
        pd.testing.assert_frame_equal(*before, check_exact=True)


def test_a_replay_can_be_repeated_resumed_or_cut_short_and_keeps_ids_and_verdicts(db, tmp_path, flows, monkeypatch):
    load(db, tmp_path, flows)
    replay(db, "town")
    alarm_id = int(select(db, "select id from alarms").id[0])
    confirm(db, [alarm_id], "analyst", "split main")
    whole = rows(db)

    replay(db, "town", start=flows.index[ONSET + 10])
    assert_same(rows(db), whole)

    with monkeypatch.context() as patch:
        save = results.save_scores

        def dying(db, scored, run):
            save(db, scored, run)
            if any(step.losses for _, steps in scored for step in steps):
                raise KeyboardInterrupt

        patch.setattr(results, "save_scores", dying)
        with pytest.raises(KeyboardInterrupt):
            replay(db, "town")
    score(db, "town")

    assert_same(rows(db), whole)
    assert select(db, "select id, note from alarms").to_numpy().tolist() == [[alarm_id, "split main"]]
    assert list(select(db, "select status from job_runs order by id").status[-2:]) == ["interrupted", "succeeded"]


def test_a_replay_of_corrected_readings_drops_the_alarm_they_no_longer_raise(db, tmp_path, flows):
    load(db, tmp_path, flows)
    replay(db, "town")
    load(db, tmp_path, town(6, (20.0, 9.0)))
    replay(db, "town")
    assert select(db, "select count(*) n from store.alarm").n[0] == 0


def test_a_replay_keeps_to_its_methods_and_its_span(db, tmp_path, flows):
    load(db, tmp_path, flows, timezone="Europe/Rome")
    replay(db, "town", pd.Timestamp("2024-01-31 12:00"), flows.index[ONSET + 30], ["epr"])

    span = select(db, "select min(time), max(time), array_agg(distinct method) methods from scores").iloc[0]
    assert list(span) == [pd.Timestamp("2024-01-31 11:00Z"), flows.index[ONSET + 29], ["epr"]]
    assert select(db, "select methods, status from alarms").to_numpy().tolist() == [[["epr"], "open"]]
    assert "working days: flow = a1 * " in select(db, "select description from models").description[0]


def test_a_dismissed_alarm_ends_counts_no_loss_and_does_not_come_back(db, tmp_path):
    flows = with_burst(town(7), "A", ONSET, 1000, 4.0)
    load(db, tmp_path, flows)
    score(db, "town", flows.index[ONSET + 12])
    dismiss(db, [int(select(db, "select id from alarms").id[0])], "analyst")
    score(db, "town")
    live = select(db, "select id, status, ended_at, lost_m3 from alarms")

    assert live.iloc[:, 1:].to_numpy().tolist() == [["dismissed", flows.index[ONSET + 12], 0.0]]
    assert select(db, "select * from lost_volume_daily").empty and select(db, "select * from burst_events").empty
    replay(db, "town")
    pd.testing.assert_frame_equal(select(db, "select id, status, ended_at, lost_m3 from alarms"), live)


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("stuck_lps", [None, 0.0, 45.0])
def test_a_stuck_meter_is_reported_and_is_an_alarm_only_at_full_scale_and_hides_no_later_burst(
    db, tmp_path, step, stuck_lps
):
    flows = with_burst(town(6, step=step), "A", 5 * WEEK + 60, 48, 5.0)
    stuck = slice(MONDAY + (4 * WEEK + 20) * HOUR, MONDAY + (4 * WEEK + 120) * HOUR)
    flows.loc[stuck, "A"] = flows.loc[stuck, "A"].iloc[0] if stuck_lps is None else stuck_lps
    load(db, tmp_path, flows.loc[: stuck.stop])
    assert select(db, "select status from sensor_health").status[0] == "flat"

    load(db, tmp_path, flows)
    replay(db, "town")
    assert select(db, "select status from sensor_health").status[0] == "ok"
    onsets = [stuck.start] * (stuck_lps == 45) + [MONDAY + (5 * WEEK + 60) * HOUR]
    assert list(select(db, "select onset_at from alarms order by 1").onset_at) == onsets


def test_two_weeks_are_enough_and_less_is_refused(db, tmp_path):
    flows = with_burst(town(3, start=pd.Timestamp("2024-01-03", tz="UTC")), "A", 2 * WEEK + 25, 48, 8.0)
    load(db, tmp_path, flows.iloc[: 13 * 24])
    with pytest.raises(BurstwatchError, match=r"too little history, 13\.0 days: load at least 14"):
        replay(db, "town")
    load(db, tmp_path, flows)
    replay(db, "town")
    assert list(select(db, "select onset_at from alarms").onset_at) == [flows.index[2 * WEEK + 25]]


def test_a_district_waits_for_its_late_readings_while_the_others_go_on(db, tmp_path):
    flows = town(3, (20.0, 9.0))
    load(db, tmp_path, flows.assign(B=flows.B.iloc[:-30]))
    score(db, "town")
    assert list(select(db, "select scored_until at from districts order by district")["at"]) == [
        flows.index[-1] + HOUR,
        flows.index[-30],
    ]
    load(db, tmp_path, flows)
    score(db, "town")
    assert list(select(db, "select count(*) n from scores where method = 'epr' group by district").n) == [168, 168]


def test_loading_and_scoring_import_the_solver_only_for_a_site_with_a_network():
    modules = "burstwatch.jobs.watch.scoring, burstwatch.jobs.load.loading"
    code = f"import sys, {modules}; sys.exit('burstwatch.hydraulics.solver' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_scoring_flows_loads_neither_pandas_nor_the_readers_of_exports():
    heavy = {"pandas", "pyarrow", "scipy.sparse", "scipy.special", "scipy.ndimage"}
    code = f"import sys, burstwatch.jobs.watch.scoring; print(*{heavy} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []
