import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.weather import read_weather


def read(tmp_path, header, *rows):
    lines = (f"2024-07-{day} 00:00,{row}" for day, row in enumerate(rows, 13))
    (path := tmp_path / "weather.csv").write_text("\n".join([f"date,{header}", *lines]), encoding="utf-8")
    return {series.name: list(series.values) for series in read_weather(path, ReadOptions(), "UTC").series}


def test_us_units_and_daily_totals_are_converted(tmp_path):
    found = read(tmp_path, "Dew point temp (°F),Air temp (°F),Precipitation (in)", "40,50,0", "45,86,0.96")
    assert found == {"temperature": [10, 30], "rain": pytest.approx([0, 1.016])}


def test_metric_is_assumed(tmp_path):
    assert read(tmp_path, "Temperatur,Niederschlag", "-3,24", "21,0") == {"temperature": [-3, 21], "rain": [1, 0]}


@pytest.mark.parametrize(("header", "message"), [("temp", "too hot"), ("wind", "has only 'wind'")])
def test_doubt_is_refused(tmp_path, header, message):
    with pytest.raises(BurstwatchError, match=message):
        read(tmp_path, header, "75", "88")
