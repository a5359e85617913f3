import numpy as np
import pandas as pd
import pytest

from burstwatch.series.clock import Clock, to_hour

# With half hours, a clock change of half an hour, changes for Ramadan, a change at midnight, and a day left out.
ZONES = [
    "UTC",
    "Europe/Rome",
    "America/St_Johns",
    "Australia/Lord_Howe",
    "Africa/Casablanca",
    "America/Santiago",
    "Pacific/Apia",
]


@pytest.mark.parametrize("zone", ZONES)
def test_the_local_times_are_those_of_pandas(zone):
    times = pd.date_range("2011-01-01 07:00", "2014-01-01", freq="h", tz="UTC")
    clock, local = Clock.between(to_hour(times[0]), to_hour(times[-1]) + 1, zone), times.tz_convert(zone)
    np.testing.assert_array_equal(clock.hour_of_day, local.hour)
    np.testing.assert_array_equal(clock.weekday, local.day_of_week)
