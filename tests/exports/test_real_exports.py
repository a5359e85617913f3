"""Other people's files, against answers worked out apart from the reader."""

import json

import numpy as np
import pandas as pd
import pytest

from burstwatch.exports.logs import read_log
from burstwatch.exports.measures import KnownSensor
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.summary import preview
from burstwatch.exports.tables import read_table


def test_previews_give_the_expected_figures(real_data):
    for row in pd.read_csv(real_data / "exports" / "expected.tsv", sep="\t").itertuples():
        listed = json.loads(json.dumps(preview(real_data / "exports" / row.file, ReadOptions()), allow_nan=False))
        figures = [(s["readings"], s["first"], s["last"], s["mean"]) for s in listed["series"]]
        assert (row.readings, row.first, row.last, pytest.approx(row.mean, rel=1e-4)) in figures, row.file


@pytest.mark.parametrize(
    ("file", "options", "count", "first", "mean"),
    [
        ("total_named_flow.csv", {"unit": "m3/h"}, 8, "2024-01-14T00", 11.25),
        ("zone_in_header_est.csv", {}, 8, "2024-01-14T05", 11.25),
        ("ampm_korean.csv", {}, 8, "2024-03-14T09", 11.25),
        ("ampm_korean_own_column.csv", {"zone": "Asia/Seoul"}, 48, "2024-03-13T15", None),
        ("unit_spills_zh.csv", {"unit": "m3/h"}, 8, "2024-01-14T00", 11.25),
        ("registers_averaged.csv", {"columns": ("7 volume Subunit 0",)}, 23, "2024-01-14T00", 10),
        ("logger_ini_header.mon", {"unit": "cm", "kind": "pressure"}, 8, "2024-01-14T00", 12.405),
        ("autumn_interval_end.csv", {"zone": "Europe/Zurich"}, 9, "2023-10-28T23", 5),
        ("toa5_total_is_interval_end.dat", {}, 8, "2024-01-13T23", 11.25),
        ("decilitres.csv", {}, 7, "2024-01-14T00", 0.8 / 7),
        ("hidden_sheet.xlsx", {}, 200, None, None),
    ],
)
def test_exports_that_are_easy_to_misread(real_data, load, file, options, count, first, mean):
    (series,) = load(real_data / "faults" / file, **options).series
    assert len(series.values) == count
    assert first is None or series.times[0] == np.datetime64(first)
    assert mean is None or series.values.mean() == pytest.approx(mean)


def test_bwdf_keeps_every_value_through_its_clock_changes(real_data, load):
    path = real_data / "real" / "bwdf" / "InflowData.xlsx"
    frame = pd.read_excel(path, engine="calamine", index_col=0)
    frame.index = pd.date_range("2020-12-31 23:00", periods=len(frame), freq="h")
    series = load(path, "Europe/Rome").series
    assert [each.name for each in series] == [f"DMA {number}" for number in range(1, 11)]
    for each in series:
        expected = frame[f"{each.name} (L/s)"].dropna()
        np.testing.assert_array_equal(each.times, expected.index)
        np.testing.assert_array_equal(each.values, expected)


@pytest.mark.parametrize("fortnight", ["02", "03"])
@pytest.mark.parametrize(("kind", "unit"), [("flow", "L/s"), ("pressure", "m")])
def test_bristol_gives_each_sensors_mean(real_data, load, fortnight, kind, unit):
    path = real_data / "real" / "bristol" / f"{fortnight}-{kind}.csv.gz"
    expected = pd.read_csv(path).dropna(subset="mean").groupby("bwfl_id")["mean"]
    series = load(path, "Europe/London", unit=unit).series
    assert {each.name: len(each.values) for each in series} == expected.size().to_dict()
    assert {each.name: each.values.mean() for each in series} == pytest.approx(expected.mean().to_dict())
    assert {each.kind for each in series} == {kind}


@pytest.mark.parametrize(("file", "unit", "count"), [("flow.csv", "m3/h", 1), ("pressure.csv.gz", "m", 3)])
def test_gelsenwasser_counts_from_its_start(real_data, load, file, unit, count):
    series = load(real_data / "real" / "gelsenwasser" / file, "Europe/Berlin", unit=unit, start="2022-01-01").series
    assert len(series) == count
    np.testing.assert_array_equal(series[0].times, pd.date_range("2021-12-31 23:00", periods=29_952, freq="15min"))


def test_portuguese_files(real_data, load):
    paths = sorted((real_data / "real" / "portugal").glob("CS*.csv"))
    assert len(paths) == 15
    for path in paths:
        expected = pd.read_csv(path).groupby("date")["value"].mean().dropna()
        (series,) = load(path, unit="m3/h").series
        np.testing.assert_allclose(np.sort(series.values), np.sort(expected) / 3.6, atol=1e-9)


@pytest.mark.parametrize(("file", "unit", "factor"), [("Flows", "m3/h", 1 / 3.6), ("Levels", "m", 1)])
def test_official_ltown(real_data, load, file, unit, factor):
    path = real_data / "real" / "ltown_official" / f"2019_{file}.csv.gz"
    expected = pd.read_csv(path, sep=";", decimal=",", index_col=0)
    np.testing.assert_allclose([series.values for series in load(path, unit=unit).series], expected.T * factor)


def test_ltown_twin_takes_its_units_from_the_site(real_data, load):
    sensors = read_table(real_data / "ltown" / "sensors.csv").replace({"kind": {"demand": "flow"}})
    known = {row.sensor: KnownSensor(row.kind, row.unit) for row in sensors.itertuples()}
    series = load(real_data / "ltown" / "scada_2018.csv.gz", known=known).series
    assert {each.name: (each.kind, len(each.times)) for each in series} == {
        name: (sensor.kind, 105_120) for name, sensor in known.items()
    }


@pytest.mark.parametrize(
    ("city", "column", "form", "timed"),
    [("kitchener", "INCIDENT_DATE", {}, 24), ("syracuse", "fullDate", {"unit": "ms"}, 0), ("toronto", "Date", {}, 0)],
)
def test_break_logs_keep_their_days(real_data, city, column, form, timed):
    path = real_data / "work_orders" / f"{city}_main_breaks.csv"
    written = pd.to_datetime(pd.read_csv(path)[column].dropna(), utc=True, **form).reset_index(drop=True)
    entries = read_log(path, ReadOptions(), "America/Toronto").entries
    days = ~entries["has_time"]
    assert (len(entries), entries["has_time"].sum()) == (len(written), timed)
    assert (entries["time"].dt.tz_convert("America/Toronto").dt.date == written.dt.date)[days].all()
    assert (entries["time"] == written)[~days].all()
    assert entries["x"].notna().mean() > 0.95
