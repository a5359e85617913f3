"""Random series, written in random forms, come back as they were."""

import csv
import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

UNITS = {"L/s": 1, "m³/h": 1 / 3.6, "gpm": 3.785411784 / 60, "bar": 1e5 / 9806.65, "psi": 6894.757293 / 9806.65}
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d", "%a %d %b %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f", "%H:%M:%S%z"]
MARKS = [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")]


def time_columns(pick, moments):
    date, clock = pick(DATES), pick(CLOCKS)
    match pick(["joined", "joined", "apart", "apart", "epoch", "serial"]):
        case "joined":
            return {pick(["Timestamp", "ZEIT", ""]): moments.strftime(f"{date} {clock}").tolist()}
        case "apart":
            return {"Date": moments.strftime(date).tolist(), "Time": moments.strftime(clock).tolist()}
        case "epoch":
            return {"time": moments.as_unit(pick(["s", "ms"])).asi8.astype(str).tolist()}
    days = (moments.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    return {"time": [f"{day:.7f}" for day in days]}


def table_rows(generator, moments, sensors):
    pick = generator.choice
    times, (decimal, grouping), missing = time_columns(pick, moments), pick(MARKS), pick(["", "NaN", "-9999", "#N/A"])
    marks = {ord("."): decimal, ord(","): grouping}
    cells = {
        key: [missing if np.isnan(v) else f"{v:,.2f}".translate(marks) for v in row] for key, row in sensors.items()
    }
    layout = pick(["wide", "unit row", "long"])
    if layout == "long":
        columns = [([header], column * len(cells)) for header, column in times.items()]
        columns.append((["Sensor"], [name for name, _ in cells for _ in moments]))
        columns.append((["unit"], [unit for _, unit in cells for _ in moments]))
        columns.append((["VALUE"], [cell for column in cells.values() for cell in column]))
    elif layout == "unit row":
        columns = [([header, ""], column) for header, column in times.items()]
        columns += [(list(key), column) for key, column in cells.items()]
    else:
        columns = [([header], column) for header, column in times.items()]
        columns += [([pick(["{} ({})", "{} [{}]"]).format(*key)], column) for key, column in cells.items()]
    generator.shuffle(columns)
    head, body = (list(zip(*part, strict=True)) for part in zip(*columns, strict=True))
    body = body[:: pick([1, -1])]
    body.insert(generator.randrange(len(body)), [])
    return [*pick([[], [["Export of 3 May 2024"], []]]), *head, *body, *pick([[], [["End of report"]]])]


def file_bytes(pick, rows):
    content = io.BytesIO()
    container = pick(["plain"] * 5 + ["gzip", "zip", "xlsx"])
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(content)
        return content.getvalue()
    text = io.StringIO()
    quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=pick(",;\t|"), lineterminator=pick(["\n", "\r\n", "\r"]), quoting=quoting).writerows(
        rows
    )
    plain = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    if container == "zip":
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("export.csv", plain)
        return content.getvalue()
    return gzip.compress(plain) if container == "gzip" else plain


@pytest.mark.parametrize("seed", range(200))
def test_random_series_in_a_random_form(load, seed):
    generator, numbers = random.Random(seed), np.random.default_rng(seed)
    pick = generator.choice
    zone = pick(["UTC", "Europe/Berlin", "America/Chicago"])
    # Some periods cross a clock change or a new year, and some hold no day past the 12th.
    start = pick(["2023-03-11", "2023-03-25", "2023-10-28", "2023-11-04", "2023-12-31", "2024-06-03"])
    moments = pd.date_range(start, periods=generator.randint(100, 160), freq=pick(["30min", "1h", "7h"]), tz=zone)
    sensors = {}
    for name in generator.sample(["DMA 1", "Süd", "PRV (inlet)", "FT_101"], generator.randint(1, 3)):
        drawn = numbers.uniform(-5, pick([50, 3000]), len(moments)).round(2)
        sensors[name, pick(list(UNITS))] = np.where(numbers.random(len(moments)) < 0.1, np.nan, drawn)

    readings = load(file_bytes(pick, table_rows(generator, moments, sensors)), zone)

    found = {series.name: series for series in readings.series}
    assert set(found) == {name for name, _ in sensors}
    for (name, unit), written in sensors.items():
        present = ~np.isnan(written)
        np.testing.assert_array_equal(found[name].times, moments.tz_convert(None)[present])
        np.testing.assert_allclose(found[name].values, written[present] * UNITS[unit])
