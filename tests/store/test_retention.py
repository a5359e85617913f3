import pandas as pd

from burstwatch.jobs.operate.retention import prune
from burstwatch.jobs.watch.scoring import replay
from tests.support import HOUR, load, select, town


def test_only_old_readings_and_scores_go_and_only_if_asked(db, cli, tmp_path, monkeypatch):
    flows = town(80)
    load(db, tmp_path, flows)
    replay(db, "town", methods=["flat_line"])
    oldest = "select (select min(time) from readings), (select min(time) from scores), (select min(time) from balances)"
    assert prune(db) is None and select(db, oldest).iloc[0, 0] == flows.index[0]

    monkeypatch.setenv("BURSTWATCH_KEEP_DAYS", "500")
    prune(db)
    edge = flows.index[-1] - 500 * 24 * HOUR
    assert list(select(db, oldest).iloc[0]) == [edge, edge, flows.index[0]]
    monkeypatch.setenv("BURSTWATCH_KEEP_DAYS", "30")
    assert "from 500" in cli("serve", code=2).err


def test_the_hourly_view_sums_up_the_sound_readings(db, tmp_path):
    flows = town(1, step="15min")
    flows.iloc[401] = 1e9
    load(db, tmp_path, flows)
    found = select(db, "select mean, lowest, highest, readings from readings_hourly order by time")
    expected = flows.A[flows.A < 1e9].resample("h").agg(["mean", "min", "max", "count"])
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected.to_numpy(), columns=found.columns), check_dtype=False)
