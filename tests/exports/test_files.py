"""Encodings, archives, folders, workbooks and the limits on them."""

import gzip
import io
import random
import subprocess
import sys
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.exports import delimited, limits
from burstwatch.exports.logs import read_log
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.summary import preview
from burstwatch.exports.tables import read_table


def table(name="Q", day=15, value=1.5):
    return f"time;{name} (L/s)\n2024-03-{day} 00:00;{value}\n2024-03-{day} 01:00;{value}\n"


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(sheets, cells=None, states=None):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = (states or {}).get(title, "visible")
        for row in rows:
            sheet.append(row)
        for address, value in (cells or {}).items():
            sheet[address] = value
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Süd") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        ("cp850", "Zähler Süd"),
        ("mac_roman", "Débit"),
        ("cp1250", "Przepływ Łódź"),
        ("cp1251", "Расход"),
        ("cp932", "配水流量"),
        ("gb18030", "出水流量"),
    ],
)
def test_encoding_is_found(values, encoding, name):
    assert list(values(table(name).encode(encoding))) == [name]


def test_encoding_can_be_given(values):
    assert list(values(table("Brno-Líšeň").encode("cp852"), encoding="cp852")) == ["Brno-Líšeň"]
    with pytest.raises(BurstwatchError, match="--encoding 'hex'"):
        values(table(), encoding="hex")


def test_a_stray_byte_does_not_spoil_utf8(values):
    assert list(values(b"Caf\xe9\n" + table("Süd-Mühle").encode())) == ["Süd-Mühle"]


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_end(values, end):
    assert values(table().replace("\n", end) + "\0\0\x1a") == {"Q": [1.5, 1.5]}


def test_block_boundaries_change_nothing(monkeypatch, values):
    rows = "".join(f'{1710460800 + 60 * row},{row},"two\nlines"{",x" * (row % 7 == 0)}\n' for row in range(200))
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 101)
    assert values("time,Q (L/s),note\n" + rows) == {"Q": list(range(200))}
    with pytest.raises(BurstwatchError, match="line 402"):
        values(f"time,Q (L/s),note\n{rows}17x,1,\n1720460800,1,\n")


def test_archives_within_archives(load):
    members = {"a.csv.gz": gzip.compress(table("A").encode()), "in/b.zip": zipped({"b.txt": table("B")})}
    readings = load(zipped(members | {"README.txt": "Hello", "plan.pdf": "%PDF", "__MACOSX/._a.csv": "\0"}))
    assert [series.name for series in readings.series] == ["A", "B"]
    assert all(name in " ".join(readings.notes) for name in ("README.txt", "plan.pdf"))


def test_a_folder_of_months_is_one_series_and_the_later_file_corrects(save, values):
    save(table(day=15) + "2024-03-16 00:00;9\n", "in/1.csv")
    folder = save(table(day=16, value=2), "in/2.csv").parent
    assert values(folder) == {"Q": [1.5, 1.5, 2, 2]}


def test_files_with_one_header_and_the_same_period_are_different_sensors(save, values):
    for name, value in (("north", 1), ("south", 2)):
        for day in (15, 16):
            path = save(table("value", day, value), f"in/{name}_2024-03-{day}.csv")
    assert values(path.parent) == {"north": [1] * 4, "south": [2] * 4}


def test_one_bad_file_stops_the_folder(save, load):
    save(table(), "in/good.csv")
    with pytest.raises(BurstwatchError, match=r"bad\.csv, line 2"):
        load(save(table(day=32), "in/bad.csv").parent)


def test_a_sheet_for_each_month_beside_a_cover(values):
    header = ["Date", "Time", "Q (L/s)"]
    sheets = {
        "Cover": [["Flow report"], ["Printed", date(2024, 5, 1)]],
        "March": [[], ["Title"], header, [datetime(2024, 3, 1), time(0, 15), 1.234], ["Sum", None, 1.234]],
        "April": [header, [date(2024, 4, 1), time(0, 0), "2,5"], [date(2024, 4, 1), time(0, 15), "#N/A"]],
    }
    assert values(workbook(sheets)) == {"Q": [1.234, 2.5]}


def test_a_sheet_for_each_signal(values):
    sheets = {name: [["time", "value"], [datetime(2024, 3, 1, 6), value]] for name, value in (("A", 1), ("B", 2))}
    assert values(workbook(sheets), unit="L/s") == {"A": [1], "B": [2]}


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_no_other_holds_a_table(load, values, state):
    sheets = {name: [["time", f"{name} (L/s)"], [datetime(2024, 3, 1, 6), 1]] for name in ("Old", "New")}
    readings = load(workbook(sheets, states={"Old": state}))
    assert [series.name for series in readings.series] == ["New"]
    assert any("[Old]: left out, a hidden sheet" in note for note in readings.notes)
    assert values(workbook(sheets | {"New": [["Report"]]}, states={"Old": state})) == {"Old": [1]}


def test_a_refusal_counts_a_sheets_blank_rows(load):
    rows = [[], [], [None, "time", "Q (L/s)"], [None, "2024-03-15", 1], [None, "2024-02-31", 1]]
    with pytest.raises(BurstwatchError, match="row 5"):
        load(workbook({"S": rows}))


def test_plain_table(save):
    expected = {"sensor": ["007", "Süd"], "unit": ["m", ""]}
    text = save("Our sensors\n\n Sensor ;UNIT\n007; m\n;\nSüd;\n", encoding="cp1252")
    book = save(workbook({"S": [["Sensor", "Unit"], ["007", "m"], ["Süd"]]}), "sensors.xlsx")
    assert read_table(text).to_dict("list") == read_table(book).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(lambda: b"", "is empty", id="empty"),
        pytest.param(lambda: b"<html><table>", "neither a text table nor a workbook", id="html"),
        pytest.param(lambda: gzip.compress(table().encode())[:-12], "damaged or cut short", id="cut"),
        pytest.param(lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "damaged or has a password", id="locked"),
        pytest.param(lambda: table(";".join("Q" * 6000)), "limit of 5,000", id="columns"),
        pytest.param(lambda: "1" * 3 * limits.MIB, "line longer than the limit", id="line"),
        pytest.param(lambda: gzip.compress(b"\n" * limits.MIB) * 200, "limit of 128 MiB", id="gzip bomb"),
        pytest.param(lambda: workbook({"S": [["time"]]}, {"ZZ1000000": 1}), "limit of 12,000,000 cells", id="far cell"),
    ],
)
def test_unreadable_file_is_refused(load, content, message):
    with pytest.raises(BurstwatchError, match=message):
        load(content())


def test_unpacked_size_is_limited(monkeypatch, load):
    monkeypatch.setattr(limits, "MAX_BYTES", limits.MIB)
    with pytest.raises(BurstwatchError, match="limit of 1 MiB"):
        load(zipped({"a.csv": "0" * limits.MIB, "b.csv": table()}))


def test_missing_file(load, tmp_path):
    with pytest.raises(BurstwatchError, match="There is no file or folder"):
        load(tmp_path / "absent.csv")


def test_damaged_files_are_read_or_refused_in_one_line(save, load):
    long = "date,time,tag,value,unit\n" + "".join(f"15/03/24,0{h}:00,T{h % 2},{h}.5,m3\n" for h in range(8))
    originals = [table().encode(), long.encode(), zipped({"a.csv": table()}), workbook({"S": [["time"], [45366.5, 1]]})]
    generator, refusals = random.Random(0), []
    for _ in range(150):
        content = bytearray(generator.choice(originals))
        for _ in range(generator.randint(1, 5)):
            start = generator.randrange(len(content))
            content[start : start + generator.randint(0, 6)] = generator.choices(b'09,;:.-"\n \0\xffe', k=2)
        path = save(bytes(content))
        for read in (load, read_table, preview, lambda path: read_log(path, ReadOptions(), "Europe/Rome")):
            try:
                read(path)
            except BurstwatchError as refusal:
                refusals.append(str(refusal))
    assert refusals
    assert all("export.csv" in refusal and "\n" not in refusal for refusal in refusals)


def test_options_import_nothing_heavy():
    code = "import sys, burstwatch.exports.options; sys.exit(bool({'numpy', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
