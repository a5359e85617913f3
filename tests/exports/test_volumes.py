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
