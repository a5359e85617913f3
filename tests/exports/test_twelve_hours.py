"""AM and PM in many languages and places."""

from unicodedata import normalize

import pytest

from burstwatch.errors import BurstwatchError

DAY = [f"2024-05-20 {hour:02}:30" for hour in range(24)]
WORDS = [
    ("AM", "PM"),
    ("오전", "오후"),
    (normalize("NFD", "오전"), normalize("NFD", "오후")),
    ("上午", "下午"),
    ("午前", "午後"),
    ("π.μ.", "μ.μ."),
    ("ص", "م"),
    ("ÖÖ", "ÖS"),
    ("de.", "du."),
    ("a.\xa0m.", "p.\xa0m."),
]
FORMS = {
    "2024-05-20 {w} {h}:30:00": "time",
    "2024. 5. 20. {w} {h}:30": "time",
    "2024/5/20 {w}{h:02}:30": "time",
    "20/05/2024 {h}:30 {w}": "time",
    "2024年5月20日 {w}{h}時30分": "time",
    "2024-05-20;{w} {h}:30:00": "date;time",
    "2024-05-20;{h}:30 {w}": "date;time",
    "2024-05-20;{w};{h}:30": "date;half;time",
    "2024-05-20;{h}:30;{w}": "date;time;half",
    "2024-05-20 {h}:30;{w}": "time;half",
    "2024-05-20;{h}30;{w}": "date;time;half",
    "45432;{h}:30;{w}": "date;time;half",
    "2024;5;20;{h};30;{w}": "year;month;day;hour;minute;half",
}


def table(form, words, header=None):
    rows = (form.format(h=hour % 12 or 12, w=words[hour // 12]) + f";{hour % 5}\n" for hour in range(24))
    return f"{header or FORMS[form]};Q (L/s)\n" + "".join(rows)


@pytest.mark.parametrize("form", FORMS)
def test_every_language_in_every_place(times, form):
    for words in WORDS:
        assert times(table(form, words)) == DAY, words


@pytest.mark.parametrize("words", [("SA", "CH"), ("vorm.", "nachm."), ("a", "p"), ("dop.", "odp.")])
@pytest.mark.parametrize("form", ["20/05/2024 {h}:30 {w}", "2024-05-20;{h}:30 {w}", "2024-05-20;{h}:30;{w}"])
def test_words_that_only_follow_the_time(times, form, words):
    assert times(table(form, words)) == DAY


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date;hour;half", "2024-05-20;{h};{w}"),
        ("date;hour", "2024-05-20;{w} {h}"),
        ("일자;시각", "2024-05-20;{w} {h}시"),
    ],
)
def test_whole_hours(times, header, form):
    assert times(table(form, ("오전", "오후"), header)) == [time.replace(":30", ":00") for time in DAY]


def test_a_code_is_no_half_of_the_day(times):
    text = "time,state,Q (L/s)\n2024-05-20 11:30,SA,1\n2024-05-20 12:30,SA,2\n"
    assert times(text) == DAY[11:13]
    text = "time,code,Q (L/s)\n2024-05-20 11:30,P,1\n2024-05-20 12:30,A,2\n2024-05-20 13:30,A,2\n"
    assert times(text) == DAY[11:14]


@pytest.mark.parametrize("form", ["2024-05-20;{w} {h}:30:00", "2024-05-20;{h}:30;{w}", "2024-05-20 {h}:30;{w}"])
def test_unknown_words_are_refused(load, form):
    with pytest.raises(BurstwatchError, match="time"):
        load(table(form, ("bore", "hwyr")))
