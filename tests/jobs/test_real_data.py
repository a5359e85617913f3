import json

import numpy as np
import pandas as pd
import pytest

from tests.support import select


def test_every_bwdf_value_is_stored_at_the_right_instant(db, cli, real_data):
    path = real_data / "real/bwdf/InflowData.xlsx"
    cli("ingest", path, "--site", "bwdf", "--tz", "Europe/Rome")

    truth = pd.read_excel(path, index_col=0).rename(columns=lambda name: name.removesuffix(" (L/s)"))
    truth.index = pd.date_range("2020-12-31 23:00Z", periods=len(truth), freq="h")  # its rows are one an hour
    stored = select(db, "select sensor, time, value from readings where quality <> 'filled'")
    stored = stored.pivot(index="time", columns="sensor", values="value").reindex_like(truth)
    np.testing.assert_allclose(stored, truth, rtol=1e-12)
    assert select(db, "select avg((quality = 'good')::int)::float as good from readings").good[0] > 0.99


def test_bristols_two_districts_have_their_balances(db, cli, real_data, tmp_path):
    folder = real_data / "real/bristol"
    shared = ["New Station Way DBV", "Snowden Road DBV"]
    (tmp_path / "site.toml").write_text(
        f'name = "bristol"\ntimezone = "Europe/London"\n'
        f"[districts.2296]\ninflow = {['inlet_2296', *shared]}\n"
        f'[districts.2005]\ninflow = ["inlet_2005"]\noutflow = {shared}\n'
    )
    cli("site", tmp_path / "site.toml")
    cli("ingest", *sorted(folder.glob("0?-flow.csv.gz")), "--site", "bristol", "--unit", "L/s")
    cli("ingest", *sorted(folder.glob("0?-pressure.csv.gz")), "--site", "bristol", "--unit", "m")
    cli("replay", "--site", "bristol")

    raw = pd.concat(pd.read_csv(path, parse_dates=["datetime"]) for path in folder.glob("0?-flow.csv.gz"))
    meters = raw.pivot_table("mean", "datetime", "bwfl_id").tz_localize("UTC")
    truth = (meters["inlet_2005"] - meters[shared].sum(axis=1, skipna=False)).resample("h").mean()
    found = select(db, "select time, flow_lps from balances where district = '2005'").set_index("time").flow_lps
    assert len(found) > 0.97 * 28 * 24
    assert np.isclose(found, truth[found.index], atol=1e-5).mean() > 0.95  # the rest had a reading flagged
    assert select(db, "select count(*) n from sensor_health where kind = 'pressure'").n[0] >= 35


@pytest.mark.parametrize(("city", "rows"), [("kitchener", 1073), ("syracuse", 3028), ("toronto", 4361)])
def test_real_logs_of_breaks_load_whole_and_once(db, cli, real_data, city, rows):
    for _ in range(2):
        cli("ingest", real_data / f"work_orders/{city}_main_breaks.csv", "--site", city, "--as", "repairs")
        assert select(db, "select count(*) n, count(x) placed from repairs").iloc[0].tolist() == [
            rows,
            pytest.approx(rows, abs=20),
        ]


def test_network_reports_on_a_real_model(cli, real_data):
    report = json.loads(cli("network", real_data / "networks/Net3.inp", "--json").out)
    assert (report["junctions"], report["pipes"]) == (92, 117) and report["head_error_m"] < 0.01
    assert "junctions: 92" in cli("network", real_data / "networks/Net3.inp").out
