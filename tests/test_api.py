import numpy as np
import pandas as pd
import pytest

import burstwatch
from tests.support import load, town, with_burst


def test_find_bursts_gives_what_a_replay_does(db, cli, tmp_path):
    flows = with_burst(town(3, (20.0, 8.0), step="15min"), "A", 400, 30, 4.0)
    flows.iloc[1500:1520, 0], flows.iloc[1700, 1], flows.iloc[-50:, 1] = np.nan, 90.0, np.nan
    load(db, tmp_path, flows, timezone="Europe/Rome")
    cli("replay", "--site", "town")
    found = burstwatch.find_bursts(burstwatch.read_flows(tmp_path / "export.csv", "Europe/Rome"))

    assert str(found.alarms.raised_at.dt.tz) == "Europe/Rome" and "A" in set(found.alarms.district)
    for view, order in (("alarms", ["raised_at"]), ("scores", ["district", "method", "time"])):
        ours = getattr(found, view).sort_values(order, ignore_index=True)
        stored = burstwatch.query(f"select {', '.join(ours)} from {view}").sort_values(order, ignore_index=True)
        for name in ours.select_dtypes("datetimetz"):
            ours[name] = ours[name].dt.tz_convert(stored[name].dt.tz)
        pd.testing.assert_frame_equal(ours, stored, check_dtype=False, rtol=1e-4)


def test_read_flows_takes_the_options_of_ingest_and_keeps_only_flows(tmp_path):
    (path := tmp_path / "export.csv").write_text("time;North;P (bar)\n01/02/2024 00:00;36;3\n01/02/2024 01:00;72;3\n")
    flows = burstwatch.read_flows(path, "Europe/Rome", unit="m3/h", date_order="dmy")
    assert flows.to_dict("list") == {"North": pytest.approx([10, 20])}
    assert flows.index[0] == pd.Timestamp("2024-02-01", tz="Europe/Rome")
    with pytest.raises(burstwatch.BurstwatchError, match="no option 'units'"):
        burstwatch.read_flows(path, "Europe/Rome", units="m3/h")


@pytest.mark.parametrize(
    ("flows", "keys", "complaint"),
    [
        (town(3).tz_localize(None), {}, "with a zone"),
        (town(3).A, {}, "not a DataFrame"),
        (town(3).astype(str), {}, "not numbers"),
        (town(3) * np.nan, {}, "no reading"),
        (pd.concat([town(1), town(1)]), {}, "twice"),
        (town(1), {}, "too short"),
        (town(3), {"methods": ["magic"]}, "no method 'magic'"),
        (town(3), {"false_alarms_per_month": 0}, "from 0.05 to 20"),
    ],
)
def test_find_bursts_names_a_mistake(flows, keys, complaint):
    with pytest.raises(burstwatch.BurstwatchError, match=complaint):
        burstwatch.find_bursts(flows, **keys)


def test_a_query_gives_numbers_and_only_reads(db):
    assert burstwatch.query("select round(1.26, 1) as lps").lps.dtype == float
    assert list(burstwatch.query("select site, district from districts")) == ["site", "district"]
    with pytest.raises(burstwatch.BurstwatchError, match="one SELECT"):
        burstwatch.query("delete from store.site")
