"""Sites that start from GIS layers, sensors that are placed by position, and loggers that are moved."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect
from pyproj import Transformer

from tests.desk.conftest import serving
from tests.desk.test_morning import logged_in
from tests.gis.estate import GRID, MAINS, at, write_layer
from tests.jobs.test_site import INP
from tests.support import export, select, town

SITE = f"""
name = "town"
sensors = "sensors.csv"
[gis]
mains = "mains.gpkg"
valves = "valves.geojson"
sources = [{at(0, 0)}]
[districts.All]
inflow = ["In"]
"""


def sensors_table(*rows):
    return "sensor,kind,x,y\n" + "".join("{},{},{},{}\n".format(name, kind, *at(x, y)) for name, kind, x, y in rows)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_layer(tmp_path / "mains.gpkg", MAINS, diameter=[150] * len(MAINS), material=["CI"] * len(MAINS))
    write_layer(tmp_path / "valves.geojson", {"V1": (400, 200), "V2": (600, 0)}, status=["closed", "open"])
    (tmp_path / "sensors.csv").write_text(sensors_table(("In", "flow", 0, 0), ("P", "pressure", 103, 195)))
    (tmp_path / "site.toml").write_text(SITE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def elements(db):
    return dict(select(db, "select sensor, coalesce(element, '') from sensor_health").to_numpy().tolist())


def test_a_site_from_layers_has_pipes_valves_a_district_and_versions(db, cli, folder):
    assert "5 mains of 1.7 km make 1 piece" in cli("site", "site.toml").err
    pipes = select(db, "select pipe, district, material from pipes")
    assert set(pipes["pipe"]) == {*MAINS, "trunk#2", "loop#2"}
    assert set(pipes.district) == {"All"} and set(pipes.material) == {"CI"}
    valves = select(db, "select feature, closed from gis_features join valves on valve = link order by 1")
    assert valves.to_numpy().tolist() == [["V1", True], ["V2", False]]
    assert elements(db) == {"In": "inlet-1", "P": "n360100_170200"}

    cli("site", "site.toml")
    (folder / "site.toml").write_text(f'shut = ["V2"]\n{SITE}')
    assert "cut off from every source (1): over" in cli("site", "site.toml").err
    assert select(db, "select version from networks order by 1").version.tolist() == [1, 2]
    assert 'crs = "EPSG:27700"' in cli("site", "--show", "town").out


def test_a_broken_layer_stores_nothing(db, cli, folder):
    (folder / "valves.geojson").write_text((folder / "valves.geojson").read_text()[:-40])
    assert "valves.geojson is damaged or cut short" in cli("site", "site.toml", code=2).err
    assert select(db, "select * from sites").empty


def test_loggers_need_a_source(db, cli, folder):
    (folder / "site.toml").write_text(SITE.replace("sources", "# sources"))
    assert "add `sources" in cli("site", "site.toml", code=2).err


def test_the_problems_are_a_layer_in_degrees(cli, folder):
    write_layer(folder / "mains.gpkg", MAINS | {"far": [(900, 900), (950, 900)]}, diameter=[150] * 6)
    report = json.loads(cli("network", "site.toml", "--json", "--problems", "problems.geojson").out)
    assert "(1): far" in report["warnings"][0]
    (feature,) = json.loads((folder / "problems.geojson").read_text())["features"]
    assert feature["properties"] == {"problem": "island", "feature": "far", "detail": "in a piece of 50 m"}
    lon_lat = Transformer.from_crs(GRID, "EPSG:4326", always_xy=True).transform(*at(925, 900))
    assert feature["geometry"]["coordinates"] == pytest.approx(lon_lat, abs=1e-6)


def test_a_sensor_that_is_far_off_or_may_be_in_two_places_is_named_and_not_placed(db, cli, folder):
    rows = [("In", "flow", 0, 0), ("Inlet head", "head", 0, 0), ("Mid", "flow", 250, 1), ("At valve", "flow", 600, 0)]
    rows += [("Dairy", "demand", 310, 104), ("Beside valve", "pressure", 390, 200.5)]
    doubtful = [("Far", "pressure", 0, 900), ("Tee", "flow", 400, 0)]
    doubtful += [("Crossing", "pressure", 402, 102), ("On shut valve", "pressure", 400, 200)]
    (folder / "sensors.csv").write_text(sensors_table(*rows, *doubtful))
    notes, found = cli("site", "site.toml").err, elements(db)
    assert [found[name] for name, *_ in rows[:5]] == ["inlet-1", "source-1", "trunk", "V2", "n360300_170100"]
    assert select(db, "select end_node from pipes where pipe = 'loop'").end_node[0] == found["Beside valve"]
    for name, *_ in doubtful:
        assert found[name] == "" and f"Sensor {name} is not placed" in notes
    assert "707 m from the nearest main" in notes


def test_positions_work_on_a_model_and_in_degrees_and_are_not_dropped_in_silence(db, cli, folder):
    (folder / "town.inp").write_text(INP)
    (folder / "sensors.csv").write_text("sensor;kind;X;Y\nA;flow;50,5;1\nP;pressure;395;2\nT;level;505;452\n")
    (folder / "model.toml").write_text('name = "town"\nsensors = "sensors.csv"\n')
    assert "positions of A, P, T are not used" in cli("site", "model.toml").err
    (folder / "model.toml").write_text('name = "town"\nsensors = "sensors.csv"\nnetwork = "town.inp"\nshut = "cd"')
    cli("site", "model.toml")
    assert elements(db) == {"A": "in", "P": "b", "T": "t"}
    assert select(db, "select pipe from pipes where closed")["pipe"].tolist() == ["cd"]

    lon, lat = Transformer.from_crs(GRID, "EPSG:4326", always_xy=True).transform(*at(103, 195))
    (folder / "sensors.csv").write_text(f"sensor,kind,Latitude,Longitude\nP,pressure,{lat},{lon}\n")
    (folder / "site.toml").write_text(SITE.replace("town", "other"))
    cli("site", "site.toml")
    assert (
        select(db, "select element from sensor_health where site = 'other' and sensor = 'P'").element[0]
        == "n360100_170200"
    )


def test_a_polygon_gives_a_district_its_pipes_where_its_meters_do_not(db, cli, folder):
    write_layer(folder / "dma.gpkg", {"East": shapely.box(450, -50, 700, 150)})
    text = SITE.replace("sources", 'districts = "dma.gpkg"\nsources').replace("All", "East").replace('"In"', '"Other"')
    (folder / "site.toml").write_text(text)
    cli("site", "site.toml")
    assert sorted(select(db, "select pipe from pipes where district = 'East'")["pipe"]) == ["over", "spur"]


MOVE = "[sensor.P]\nmoves = [{{from = {}, x = {}, y = {}}}]\n"


def test_a_moved_logger_is_a_sensor_for_each_place_whenever_the_move_is_told(db, cli, folder):
    pressures = town(1, (40.0,), noise=0.01).set_axis(["P"], axis=1)

    def stored():
        rows = select(db, "select sensor, time, value from readings order by time")
        return rows.value.tolist(), rows.groupby("sensor").time.min().dt.day.to_dict()

    def moved_on(day):
        (folder / "site.toml").write_text(SITE + MOVE.format(f"2024-01-0{day}", *at(300, 100)))
        cli("site", "site.toml")

    cli("site", "site.toml")
    cli("ingest", export(folder / "first.csv", pressures[:120], "m"), "--site", "town")
    moved_on(3)
    cli("ingest", export(folder / "second.csv", pressures[24:] + 1, "m"), "--site", "town")
    values = [*pressures.P[:24], *(pressures.P[24:] + 1)]
    assert stored() == (pytest.approx(values), {"P": 1, "P from 2024-01-03": 3})
    assert elements(db)["P from 2024-01-03"] == "n360300_170100"
    moved_on(4)
    assert stored() == (pytest.approx(values), {"P": 1, "P from 2024-01-04": 4})
    assert "P from 2024-01-03" not in elements(db)
    cli("unload", 2)
    assert stored() == (pytest.approx(pressures.P[:120].tolist()), {"P": 1, "P from 2024-01-04": 4})


def test_moving_loggers_uphill_raises_an_alarm_only_if_it_is_not_told(db, cli, folder):
    rng, flows = np.random.default_rng(0), town(3, (10.0,)).A
    pressures = pd.DataFrame({name: 50 - (flows / 10) ** 2 + rng.normal(0, 0.03, len(flows)) for name in "PQR"})
    pressures.loc["2024-01-18":, ["P", "Q"]] -= 6.0
    export(folder / "pressures.csv", pressures, "m")
    moves = "".join(f'[sensor.{name}]\nkind = "pressure"\nmoves = [{{from = 2024-01-18}}]\n' for name in "PQ")
    for site, text in (("told", moves), ("untold", "")):
        (folder / "site.toml").write_text(f'name = "{site}"\n{text}')
        cli("site", "site.toml")
        cli("ingest", "pressures.csv", "--site", site, "--kind", "pressure")
        cli("replay", "--site", site)
    assert set(select(db, "select site from alarms where raised_at > '2024-01-17'").site) == {"untold"}


def test_a_utilitys_raw_shapefile_is_one_piece_and_is_on_the_desks_map(
    db, cli, tmp_path, real_data, browser, monkeypatch
):
    (tmp_path / "site.toml").write_text(
        f'name = "alftanes"\n[gis.mains]\nfile = "{real_data.as_posix()}/real/alftanes/lines.shp"\nid = "OBJECTID"\n'
        'bore = ["INNRA_THVE", "THVERMAL"]\nmaterial = "PIPUEFNI"\nyear = "LAGNINGARA"\n'
        'only = {HLUTVERK = ["Dreifilögn", "Stofnlögn"]}\n',
        encoding="utf-8",
    )
    notes = cli("site", tmp_path / "site.toml").err
    assert "936 mains of 25.0 km make 3 pieces, with 99.9 % in the largest" in notes
    assert "joined to no source, so that no burst is placed on them (3)" in notes
    assert select(db, "select count(distinct feature) n from gis_features").n[0] == 936
    with serving(monkeypatch) as url, logged_in(browser, url, 1400, "/map") as page:
        expect(page.locator("#map .legend")).to_contain_text("Source or tank")
        assert len(page.evaluate("unpack().then((numbers) => numbers.map.links)")) > 936
