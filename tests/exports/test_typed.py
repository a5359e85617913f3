"""Parquet files and JSON records."""

import gzip
import json
from decimal import Decimal

import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import read_readings

TIMES = pd.date_range("2024-03-01 06:00", periods=3, freq="h", tz="Europe/Rome", name="time")
VALUES = [1.234, 2.5, 1000.0]
WIDE = pd.DataFrame({"North (L/s)": VALUES}, TIMES)
LONG = pd.DataFrame({"time": TIMES, "tag": "North", "value": VALUES, "unit": "L/s"})
POINTS = [{"time": time.isoformat(), "value": value} for time, value in zip(TIMES, VALUES, strict=True)]


def assert_read(path):
    (series,) = read_readings(path, ReadOptions(), "Europe/Rome").series
    assert (series.name, series.kind, series.values.tolist()) == ("North", "flow", VALUES)
    assert series.times.tolist() == TIMES.tz_convert(None).to_pydatetime().tolist()


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.tz_localize(None).rename_axis(None).astype("float32"),
        WIDE.tz_convert("America/Lima").set_axis(TIMES.as_unit("ns")),
        LONG.assign(value=["１．２３４", "2.5", "1000"]),
        LONG.astype({"tag": "category"}).set_axis([7, 3, 9]),
        LONG.assign(value=[Decimal(f"{value:.3f}") for value in VALUES], labels=[["a"]] * 3),
    ],
)
def test_parquet_keeps_its_instants_and_numbers(tmp_path, table):
    table.to_parquet(tmp_path / "export.parquet")
    assert_read(tmp_path / "export.parquet")
    assert_read(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        LONG.assign(time=TIMES.as_unit("ms").asi8).to_json(orient="records"),
        LONG.to_json(orient="records", lines=True, date_format="iso"),
        WIDE.reset_index().to_json(orient="records", date_format="iso", indent=2),
        json.dumps({"errors": [], "result": {"items": [{"tag": "North", "unit": "L/s", "points": POINTS}]}}),
        json.dumps(
            [{"time": one["time"], "fields": {"North (L/s)": one["value"]}} for one in POINTS] + [{"time": None}]
        ),
    ],
)
def test_json_records_may_be_listed_lined_or_nested(tmp_path, text):
    for content in (text.encode(), text.encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        (tmp_path / "export.json").write_bytes(content)
        assert_read(tmp_path / "export.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(POINTS)[:-9].encode(), "line 1: the JSON is damaged or cut short"),
        (json.dumps({"flow": POINTS, "pressure": POINTS}).encode(), "both 'flow' and 'pressure' hold records"),
        (b'{"time": ["2024-03-01"], "flow": [1.5]}', "'flow' holds a list of bare values"),
        (b'[{"time": "2024-03-01", "flow": 1, "flow": 2}]', "one field twice"),
        (b'{"a":' * 100_000, "nested too deeply"),
        (WIDE.to_parquet()[:-20], "damaged or cut short"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_as_records_is_refused(tmp_path, content, message):
    (tmp_path / "export").write_bytes(content)
    with pytest.raises(BurstwatchError, match=message):
        read_readings(tmp_path / "export", ReadOptions(), "UTC")


def test_a_parquet_file_is_judged_by_its_cells_and_not_by_its_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PARQUET_CELLS", 5)
    WIDE.to_parquet(tmp_path / "export.parquet")
    with pytest.raises(BurstwatchError, match="limit of 5 cells"):
        read_readings(tmp_path / "export.parquet", ReadOptions(), "UTC")
