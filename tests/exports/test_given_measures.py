"""A kind and a unit for each column."""

import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import read_readings

VALVE = "time,pu,vp,flow,Spare (L/s)\n2024-01-01 00:00,3,70,36,1\n2024-01-01 01:00,3,71,36,1\n"
CHOSEN = ReadOptions(measures=("pu=pressure:bar", "vp=", "flow=flow:m3/h", "Spare (L/s)="))


def read(folder, text, options, **more):
    (path := folder / "valve.csv").write_text(text)
    return {one.name: (one.kind, one.values[0]) for one in read_readings(path, options, "UTC", **more).series}


def test_each_column_is_read_as_chosen(tmp_path):
    assert read(tmp_path, VALVE, CHOSEN) == {"pu": ("pressure", pytest.approx(30.59, 1e-3)), "flow": ("flow", 10)}


def test_a_later_file_leaves_out_the_same_columns_but_keeps_its_own_units(tmp_path):
    later = VALVE.replace(",flow,", ",flow (L/s),")
    assert read(tmp_path, later, ReadOptions(), remembered=CHOSEN) == {"flow": ("flow", 36)}


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("pu=flow:bar", "no unit of flow"),
        ("pu=pressure", "unit of 'pu'"),
        ("pv=", "no column 'pv'"),
        ("pu", "names no"),
    ],
)
def test_a_choice_that_cannot_hold_is_refused(tmp_path, measure, words):
    with pytest.raises(BurstwatchError, match=words):
        read(tmp_path, VALVE, ReadOptions(measures=(measure,)))
