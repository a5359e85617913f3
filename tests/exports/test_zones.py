"""Zones that a header names."""

import pandas as pd
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports.logs import read_log
from burstwatch.exports.options import ReadOptions

WINTER, SUMMER = "2024-02-20 12:00", "2024-07-20 12:00"


def table(header, *stamps):
    return f"{header};Q (L/s)\n" + "".join(f"{stamp};{row % 3}\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("header", "stamp", "site", "utc"),
    [
        ("Time (PST)", WINTER, "UTC", "20:00"),
        ("Time (PST)", SUMMER, "UTC", "20:00"),
        ("Time (PST)", WINTER, "Asia/Manila", "04:00"),
        ("datetime_edt", SUMMER, "Europe/Rome", "16:00"),
        ("Time (EST/EDT)", SUMMER, "UTC", "16:00"),
        ("Time (ET)", WINTER, "UTC", "17:00"),
        ("Date (Pacific Time)", SUMMER, "UTC", "19:00"),
        ("Time (Central Standard Time)", WINTER, "UTC", "18:00"),
        ("Time (Central European Time)", WINTER, "UTC", "11:00"),
        ("Zeit [MESZ]", SUMMER, "UTC", "10:00"),
        ("Time (CET/CEST)", SUMMER, "UTC", "10:00"),
        ("Time (CET)", SUMMER, "Europe/Rome", "10:00"),
        ("Time (GMT/BST)", SUMMER, "UTC", "11:00"),
        ("Time (Europe/Rome)", SUMMER, "UTC", "10:00"),
        ("Time (America/New_York)", SUMMER, "Europe/Rome", "16:00"),
        ("Time (US/Eastern)", SUMMER, "UTC", "16:00"),
        ("日時(JST)", SUMMER, "UTC", "03:00"),
        ("时间(北京时间)", SUMMER, "UTC", "04:00"),
        ("Time AEST", WINTER, "Australia/Brisbane", "02:00"),
        ("Time (CST)", WINTER, "Asia/Shanghai", "04:00"),
        ("Time (CST)", WINTER, "America/Chicago", "18:00"),
        ("Time (CST)", SUMMER, "Etc/GMT+6", "18:00"),
        ("Time (IST)", SUMMER, "Asia/Kolkata", "06:30"),
        ("Time (LST)", SUMMER, "America/Denver", "19:00"),
        ("Time (+02:00)", WINTER, "UTC", "10:00"),
        ("Time (UTC+5.5)", WINTER, "UTC", "06:30"),
        ("Time WEST", SUMMER, "UTC", "12:00"),
        ("Time (est.)", SUMMER, "UTC", "12:00"),
        ("Date/Time", SUMMER, "UTC", "12:00"),
        ("Data/Hora (PT)", SUMMER, "Europe/Lisbon", "11:00"),
        ("Time zone: MST\nTime", WINTER, "UTC", "19:00"),
        ("Timezone;Asia/Tokyo\nTime", WINTER, "UTC", "03:00"),
        ("All times are in UTC\nTime", WINTER, "Europe/Rome", "12:00"),
        ("Zone: WEST\nTime", SUMMER, "UTC", "12:00"),
        ("Time zone: (UTC+01:00) Rome\nTime", SUMMER, "Europe/Rome", "10:00"),
        ("Date;Time (EST)", "2024-02-20;12:00", "UTC", "17:00"),
        ("Date;Hour (EST)", "2024-02-20;12", "UTC", "17:00"),
        ("Time (EST)", f"{WINTER}+01:00", "UTC", "11:00"),
    ],
)
def test_zone_in_the_header(times, header, stamp, site, utc):
    assert times(table(header, stamp), site) == [f"{stamp[:10]} {utc}"]


def test_zone_in_the_row_of_units(times):
    assert times(f"Time,Q\nEST,L/s\n{WINTER},1\n") == ["2024-02-20 17:00"]


@pytest.mark.parametrize("site", ["UTC", "America/New_York"])
@pytest.mark.parametrize("clock", ["America/New_York", "Etc/GMT+5"])
def test_a_clock_change_shows_whether_the_name_holds_all_year(times, site, clock):
    moments = pd.date_range("2024-03-09", periods=72, freq="h", tz="UTC")
    text = table("Time (EST)", *moments.tz_convert(clock).strftime("%Y-%m-%d %H:%M"))
    assert times(text, site) == moments.strftime("%Y-%m-%d %H:%M").tolist()


def test_a_winter_name_in_summer_is_in_doubt(times):
    text, site = table("Time (EST)", SUMMER), "America/New_York"
    with pytest.raises(BurstwatchError, match=r"'EST'.*--clock header.*--clock site"):
        times(text, site)
    assert (
        times(text, site, clock="header") == times(text, site, remembered={"clock": "header"}) == ["2024-07-20 17:00"]
    )
    assert times(text, site, clock="site") == times(text, site, remembered={"clock": "site"}) == ["2024-07-20 16:00"]


def test_a_name_of_several_zones_is_refused(times):
    with pytest.raises(BurstwatchError, match="--tz America/Chicago or --tz Asia/Shanghai"):
        times(table("Time (CST)", WINTER))


def test_a_log_takes_the_zone_too(save):
    path = save(f"Reported (EST),Text\n{WINTER},no water\n2024-02-21,leak\n")
    found = read_log(path, ReadOptions(), "UTC").entries["time"]
    assert found.dt.strftime("%d %H").tolist() == ["20 17", "21 00"]
