import pytest

from burstwatch.errors import BurstwatchError


def table(*cells, separator="\t"):
    rows = (f"{1710460800 + 60 * row}{separator}{cell}\n" for row, cell in enumerate(cells))
    return f"time{separator}Q (L/s)\n" + "".join(rows)


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\u202f234,5",
        "1'234.5",
        "+1.2345E3",
        "1,2345e+03",
        "１２３４.５",
    ],
)
def test_number_is_read(values, cell):
    assert values(table(cell)) == {"Q": [1234.5]}


@pytest.mark.parametrize("cell", ["-2,5", "−2.5", "2.5-", "(2.5)"])
def test_negative_number(values, cell):
    assert values(table(cell)) == {"Q": [-2.5]}


@pytest.mark.parametrize(
    "mark",
    ["", "NaN", "n/a", "NULL", "-", "---", "#N/A", "#-1", "Bad", "inf", "-9999", "-999.9", "9999", "3.4e38", "??"],
)
def test_mark_for_a_missing_value(values, mark):
    assert values(table("1.5", mark, "2.5")) == {"Q": [1.5, 2.5]}


def test_a_code_among_readings_of_its_size_is_a_reading(values):
    assert values(table("950", "999")) == {"Q": [950, 999]}


def test_other_text_is_missing_and_reported(load):
    readings = load(table("1.5", "about 2", "2.5"))
    assert readings.series[0].values.tolist() == [1.5, 2.5]
    assert any("'about 2'" in note for note in readings.notes)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1,234", "12,5"), [1.234, 12.5]),
        (("1,234", "12.5"), [1234, 12.5]),
        (("1.234", "0.987"), [1.234, 0.987]),
        (("1.234", "1.234.567"), [1234, 1234567]),
        (("987", *["1.012"] * 60), [987, *[1012] * 60]),
    ],
)
def test_other_cells_settle_the_mark(values, cells, expected):
    assert values(table(*cells)) == {"Q": expected}


def test_evidence_far_down_the_file_counts(load):
    readings = load(table(*["1,234"] * 150_000, "12.5"))
    assert readings.series[0].values[0] == 1234
    assert readings.settled.decimal == "."


def test_doubt_is_refused_until_an_option_or_memory_settles_it(values):
    text = table("1,234", "2,345")
    with pytest.raises(BurstwatchError, match=r"'1,234'.*--decimal"):
        values(text)
    assert values(text, decimal=".") == {"Q": [1234, 2345]}
    assert values(text, remembered={"decimal": ","}) == {"Q": [1.234, 2.345]}


def test_the_separator_settles_the_usual_cases(values):
    assert values(table("1.234", separator=",")) == values(table("1,234", separator=";")) == {"Q": [1.234]}


def test_mixed_marks_are_refused_only_where_they_leave_doubt(values):
    assert values(table("1,5", "2,5", "3.5")) == {"Q": [1.5, 2.5, 3.5]}
    with pytest.raises(BurstwatchError, match="mixes decimal marks"):
        values(table("1,5", "2,5", "3.5", "1.234"))
