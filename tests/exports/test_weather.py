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


@pytest.mark.parametrize(
    ("header", "mm_an_hour"),
    [
        ("Rain (in/hr)", 12 * 25.4),
        ('Rain (")', 12.7),
        ("precip_in", 12.7),
        ("Rain rate (mm/h)", 12),
        ("rain_mm_h", 12),
        ("Rain (mm/15min)", 48),
        ("Rain (mm per 10 min)", 72),
        ("Rain (mm/day)", 0.5),
        ("Rain (cm)", 5),
        ("Rain (m)", 500),
        ("Rain (0.1 mm)", 0.05),
        ("Rain (l/m²)", 0.5),
        ("Rain in mm", 0.5),
        ("Rain in Leeds", 0.5),
    ],
)
def test_rain_is_converted_by_its_depth_and_its_span(tmp_path, header, mm_an_hour):
    assert read(tmp_path, header, "12", "0") == {"rain": pytest.approx([mm_an_hour, 0])}


def test_the_mean_air_temperature_and_the_rain_are_told_from_their_neighbours(tmp_path):
    header = "Temp min,Temp max,Birmingham temp,Drain level (m),Rain (%),Cumulative rain (mm),Rain (mm)"
    assert read(tmp_path, header, "1,9,5,2,80,24,24", "2,8,6,3,10,24,0") == {"temperature": [5, 6], "rain": [1, 0]}
