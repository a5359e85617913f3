import numpy as np
import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports.measures import KnownSensor
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.transients import read_traces

START = np.datetime64("2024-05-01T08:00:00", "us")
STEPS = np.arange(200)
VALUES = (40 + np.sin(STEPS)).round(3)


def read(tmp_path, header, times, form="{},{}", start="2024-05-01T10:00"):
    path = tmp_path / "trace.csv"
    path.write_text("\n".join([header, *map(form.format, times, VALUES)]))
    return read_traces(path, ReadOptions(start=start), "Europe/Rome", {"J-1": KnownSensor("head", "m")})


@pytest.mark.parametrize(
    ("header", "times", "first_s"),
    [
        ("Time", STEPS / 100, 0),
        ("", STEPS / 100, 0),
        ("t (ms)", STEPS * 10, 0),
        ("Time", [f"{n / 100:.18e}" for n in STEPS], 0),
        ("seconds", (STEPS - 50) / 100, -0.5),
        ("Time", (3_600_000 + STEPS) / 100, 36_000),  # not a spreadsheet's day number
        ("timestamp", (171_455_040_000 + STEPS) / 100, 0),
        ("time", pd.date_range("2024-05-01 10:00", periods=200, freq="10ms"), 0),
        ("time", [f"00:00:{n / 100:05.2f}" for n in STEPS], 0),
    ],
)
def test_times_are_seconds_or_stamps(tmp_path, header, times, first_s):
    [series] = read(tmp_path, f"{header},J-1", times).series
    assert (series.name, series.kind, series.values.tolist()) == ("J-1", "head", VALUES.tolist())
    assert (series.times - START) / np.timedelta64(1, "s") == pytest.approx(first_s + STEPS / 100, abs=1e-6)


def test_units_are_converted_and_other_channels_left_out(tmp_path):
    export = read(tmp_path, "Time;A (kPa);Q (L/s)", STEPS / 100, "{0};{1};{1}")
    assert [series.values for series in export.series] == [pytest.approx(VALUES / 9.80665)]
    assert "'Q': left out, not a pressure or head." in export.notes


def test_the_time_need_not_come_first(tmp_path):
    [series] = read(tmp_path, "J-1,Time", STEPS / 100, "{1},{0}").series
    assert series.values.tolist() == VALUES.tolist()


def test_a_pause_begins_another_trace(tmp_path):
    export = read(tmp_path, "Time,J-1", STEPS / 100 + 600 * (STEPS >= 100))
    assert [len(series.values) for series in export.series] == [100, 100]


@pytest.mark.parametrize(
    ("header", "times", "start", "message"),
    [
        ("Time,J-1", STEPS / 100, None, "--start"),
        ("Time,J-1", STEPS * 10, "2024-05-01", r"every 10 s.*time \(ms\)"),
        ("Time,J-1", STEPS / 1000, "2024-05-01", "lasts 0.199 s"),
        ("Time,J-2", STEPS / 100, "2024-05-01", "--unit"),
        ("Time,Q (L/s)", STEPS / 100, "2024-05-01", "no pressure or head"),
        ("Time,J-1", [f"2024-05-01 10:00:{n // 50:02}" for n in STEPS], None, "parts of a second"),
    ],
)
def test_what_is_no_trace_is_refused(tmp_path, header, times, start, message):
    with pytest.raises(BurstwatchError, match=message):
        read(tmp_path, header, times, start=start)
