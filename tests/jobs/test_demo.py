import pandas as pd
import pytest

from tests.support import load, select, town


def test_the_demo_finds_its_burst_and_leaves_other_sites_alone(db, cli, tmp_path):
    load(db, tmp_path, town(1))
    assert "from pipe c96 in Centre" in cli("demo").out
    (burst,) = select(db, "select * from burst_events where source = 'simulated'").itertuples()
    alarm = select(db, "select * from alarms order by lost_m3 desc").iloc[0]
    assert alarm.district == burst.district
    assert pd.Timedelta(0) < alarm.raised_at - burst.started_at < pd.Timedelta(hours=6)
    assert alarm.lost_m3 == pytest.approx(burst.lost_m3, rel=0.25)
    assert len(select(db, "select 1 from readings where site = 'town'")) == 168
