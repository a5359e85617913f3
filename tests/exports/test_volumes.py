import numpy as np
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports.measures import KnownSensor

# 3.6 m3 in an hour is 1 L/s.
FLOWS = [1, 2, 3, 2, 1, 2, 4, 3, 1, 2, 3, 2, 1, 3]
TOTALS = 3.6 * np.cumsum([0, *FLOWS])


def table(volumes, header="Meter (m3)", first_hour=0, time="time"):
    rows = (f"2024-03-15 {hour:02}:00,{volume:.1f}\n" for hour, volume in enumerate(volumes, first_hour))
    return f"{time},{header}\n" + "".join(rows)


def test_a_total_becomes_the_flow_that_starts_at_each_reading(load):
    (series,) = load(table(5000 + TOTALS)).series
    assert (series.kind, series.export_unit) == ("flow", "m3")
    assert series.values == pytest.approx(FLOWS)
    assert series.times[0] == np.datetime64("2024-03-15T00:00")
    assert series.last_total == (np.datetime64("2024-03-15T14:00"), pytest.approx(5108))


@pytest.mark.parametrize("capacity", [100_000, 65_536])
def test_roll_over_loses_no_water(values, capacity):
    assert values(table((capacity - 40 + TOTALS) % capacity))["Meter"] == pytest.approx(FLOWS)


def test_a_reset_loses_only_its_own_interval(values):
    totals = np.where(np.arange(15) < 6, 5000 + TOTALS, TOTALS - TOTALS[6])
    assert values(table(totals))["Meter"] == pytest.approx(FLOWS[:5] + FLOWS[6:])


def test_a_dropout_to_zero_is_no_burst(values):
    totals = np.where(np.arange(15) == 6, 0, 5000 + TOTALS)
    assert values(table(totals))["Meter"] == pytest.approx(FLOWS[:5] + FLOWS[7:])


def test_a_small_fall_is_reverse_flow(values):
    assert values(table([5000, 5003.6, 5000], "Total (m3)")) == {"Total": [1, -1]}


def test_the_next_export_loses_no_interval(load):
    (first,) = load(table(5000 + TOTALS[:13])).series
    known = {"Meter": KnownSensor("flow", "m3", first.last_total)}
    (second,) = load(table(5000 + TOTALS[13:], "Meter", first_hour=13), known=known).series
    assert [*first.values, *second.values] == pytest.approx(FLOWS)


def test_volume_per_step_ignores_a_gap(values):
    text = table(3.6 * np.array(FLOWS)).replace("2024-03-15 05:00,7.2\n", "")
    assert values(text)["Meter"] == pytest.approx(FLOWS[:5] + FLOWS[6:])


def test_volume_stamped_at_its_end_moves_to_its_start(times):
    assert times(table(3.6 * np.array(FLOWS), first_hour=1, time="Interval end"))[0] == "2024-03-15 00:00"


def test_a_few_rising_volumes_are_in_doubt(values):
    text = table([3.6, 7.2, 10.8])
    with pytest.raises(BurstwatchError, match="--kind total or --kind increment"):
        values(text)
    assert values(text, kind="total") == {"Meter": [1, 1]}
    assert values(text, kind="increment") == {"Meter": [1, 2, 3]}


def hours(header, *columns):
    stamps = np.datetime64("2024-03-15T00:00") + np.arange(len(columns[0])) * np.timedelta64(1, "h")
    return f"time,{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(stamps, *columns, strict=True))


class TestTotalsNamedFlow:
    RATES = np.tile(FLOWS, 5) * 36

    @pytest.mark.parametrize("header", ["Flow total", "Cumulative flow", "累计流量", "적산유량", "Flow 2", "Foo flow"])
    @pytest.mark.parametrize("count", [7, 70])
    def test_a_total_beside_its_rate_is_left_out(self, load, header, count):
        rates = self.RATES[:count]
        readings = load(hours(f"Hill flow,{header}", rates, 80_000 + np.cumsum(rates)), unit="m3/h")
        assert [series.name for series in readings.series] == ["Hill flow"]
        assert any(header in note and "running total" in note for note in readings.notes)

    @pytest.mark.parametrize("header", ["Flow", "Flow (m3/h)"])
    def test_the_values_alone_show_it(self, values, header):
        text = hours(header, np.cumsum(self.RATES))
        with pytest.raises(BurstwatchError, match=r"running total.*--unit m3"):
            values(text, unit="m3/h")
        assert values(text, unit="m3")["Flow"] == pytest.approx(self.RATES[1:] / 3.6)
        assert values(text, unit="m3/h", kind="flow", columns=("Flow",))["Flow"][0] == 10

    def test_steps_that_follow_another_column_show_it(self, values):
        rates = self.RATES[:7]
        assert list(values(hours("Hill,Hill 2", rates, np.cumsum(rates)), unit="m3/h")) == ["Hill"]

    def test_a_growing_leak_is_a_rate(self, values):
        assert list(values(hours("Leak", np.linspace(0, 3, 100) ** 2), unit="m3/h")) == ["Leak"]

    def test_a_total_that_starts_again_each_day(self, load):
        with pytest.raises(BurstwatchError, match="running total"):
            load(hours("Flow today", self.RATES[:48].reshape(2, 24).cumsum(axis=1).ravel()), unit="m3/h")

    def test_the_sum_of_several_flows_is_a_rate(self, values):
        for count in (6, 70):
            assert values(hours("Total flow", self.RATES[:count]), unit="L/s")["Total flow"][:2] == [36, 72]

    def test_a_morning_rise_is_a_rate(self, values):
        rising = [3, 4, 6, 9, 14, 15, 18]
        assert values(hours("Flow,Total flow (L/s)", rising, rising), unit="L/s") == {
            "Flow": rising,
            "Total flow": rising,
        }


@pytest.mark.parametrize(
    ("header", "litres"),
    [("use (dL)", 0.1), ("usage_cl", 0.01), ("Usage [cm³]", 0.001), ("Usage (10 L)", 10), ("Usage (0.1 m3)", 100)],
)
def test_a_register_in_small_units(load, header, litres):
    (series,) = load(hours(header, 9_000_000 + 3600 * np.cumsum([0, *FLOWS[:6]]))).series
    assert series.values == pytest.approx(litres * np.array(FLOWS[:6]))


@pytest.mark.parametrize(
    ("head", "first"),
    [
        ('"TOA5","Hill"\n"TIMESTAMP","Water"\n"TS","m3"\n"","Tot"', "00:00"),
        ("TIMESTAMP,Water\nTS,m3\n,Tot", "00:00"),
        ("time,Water in the last hour (m3)", "00:00"),
        ("Each time marks the end of its interval\ntime,Water (m3)", "00:00"),
        ("Period end: 2024-03-16\ntime,Water (m3)", "01:00"),
        ("结束时间,Water (m3)", "00:00"),
        ("From - to,Water (m3)", "01:00"),
    ],
)
def test_what_says_that_a_stamp_ends_its_interval(times, head, first):
    rows = table(3.6 * np.array(FLOWS), first_hour=1).partition("\n")[2]
    assert times(f"{head}\n{rows}")[0] == f"2024-03-15 {first}"


@pytest.mark.parametrize(("header", "form", "last"), [("Hour ending", "{}", 14), ("Time", "{:02}:00", 24)])
def test_the_column_of_hours_may_say_it(times, header, form, last):
    rows = "".join(f"2024-03-15,{form.format(hour)},{hour % 3}\n" for hour in range(1, last + 1))
    assert times(f"Date,{header},Usage (m3)\n{rows}")[0] == "2024-03-15 00:00"
