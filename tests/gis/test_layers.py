import json
import zipfile

import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer

from burstwatch.errors import BurstwatchError
from burstwatch.gis import layers
from burstwatch.gis.building import build_network
from burstwatch.site.assets import Asset
from burstwatch.site.layers import GisSection
from tests.gis.estate import CORNER, GRID, MAINS, at, built, pieces, problems, write_layer

LINE = {name: [(100 * n, 0), (100 * n + 100, 0)] for n, name in enumerate("abc")}


def read(folder, mains, crs=None, **gis):
    return build_network(GisSection.model_validate({"mains": mains, **gis}), folder, crs)


def bores_mm(found):
    return (1000 * found.network.diameter_m[found.network.links("abc")]).round(1).tolist()


@pytest.mark.parametrize(
    ("file", "crs", "site_crs"),
    [
        ("m.shp", GRID, None),
        ("m.geojson", "EPSG:4326", None),
        ("m.gpkg", "EPSG:3857", None),
        ("m.gpkg", "EPSG:4326", GRID),
        ("m.shp", "+proj=tmerc +lat_0=51 +lon_0=-2.5 +datum=WGS84 +units=us-ft", None),
        ("m.shp", None, GRID),
        ("m.geojson", None, GRID),
    ],
)
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_any_format_and_coordinate_system_gives_the_same_network(tmp_path, file, crs, site_crs):
    write_layer(tmp_path / file, MAINS, crs)
    write_layer(tmp_path / "valves.gpkg", {"V": (500, 0)}, "EPSG:32630")
    found = read(tmp_path, file, site_crs, valves="valves.gpkg")
    assert pieces(found.network) == [{*MAINS, "trunk#2", "spur#2"}]
    to_degrees = Transformer.from_crs(GRID, "EPSG:4326", always_xy=True)
    true_m = Geod(ellps="WGS84").line_length(*to_degrees.transform(*(MAINS["loop"] + CORNER).T))
    assert found.network.length_m[found.network.links(["loop"])[0]] == pytest.approx(true_m, rel=1e-3)
    (valve,) = (one for one in found.features if one.kind == "valve")
    on_grid = Transformer.from_crs(found.crs, GRID, always_xy=True).transform(valve.x, valve.y)
    assert on_grid == pytest.approx(at(500, 0), abs=0.05)


def test_one_geopackage_or_zip_may_hold_the_layers(tmp_path):
    write_layer(tmp_path / "all.gpkg", LINE, layer="Mains")
    write_layer(tmp_path / "all.gpkg", {"a": (150, 0)}, layer="wv")
    found = read(tmp_path, "all.gpkg", valves={"file": "all.gpkg", "layer": "wv"})
    assert [(one.name, one.link) for one in found.features if one.kind == "valve"] == [("a", "valve-a")]
    with pytest.raises(BurstwatchError, match="has the layers Mains, wv: name one"):
        read(tmp_path, "all.gpkg", valves="all.gpkg")
    write_layer(tmp_path / "m.shp", LINE)
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for part in tmp_path.glob("m.*"):
            archive.write(part, part.name)
    assert pieces(read(tmp_path, "export.zip").network) == [set("abc")]


@pytest.mark.parametrize(
    ("columns", "section", "expected"),
    [
        ({"Diameter": ["DN150", '4"', "0,08 m"]}, {}, [150, 101.6, 80]),
        ({"Diameter": ["1,200", "1.5e+02", "96,5"]}, {}, [1200, 150, 96.5]),
        ({"DIAM_IN": [6, 4, 12]}, {}, [152.4, 101.6, 304.8]),
        ({"SIZE": [6, 4, 12]}, {"bore_unit": "in"}, [152.4, 101.6, 304.8]),
        ({"SIZE": [6, 100, 80], "U": ["in", "mm", "MM"]}, {"bore_unit": "u"}, [152.4, 100, 80]),
        ({"diameter": [0.15, 0.1, 0.08]}, {}, [150, 100, 80]),
        ({"DN": [180, 125, 90], "inner_diameter": [158, 110, 79]}, {}, [158, 110, 79]),
        ({"i": [158, 0, 79], "o": [180, 125, 90]}, {"bore": ["i", "o"]}, [158, 125, 79]),
    ],
)
def test_bores_are_read_in_their_own_units(tmp_path, columns, section, expected):
    assert bores_mm(built(tmp_path, LINE, columns, section)) == expected


def test_a_missing_bore_is_its_neighbours_and_is_reported(tmp_path):
    found = built(tmp_path, LINE, {"diameter": [150, 9999, np.nan]})
    assert bores_mm(found) == [150, 150, 150]
    assert problems(found, "no bore") == ["b", "c"]


def test_materials_years_and_a_filter(tmp_path):
    mains = LINE | {"s": [(100, 0), (100, 9)]}
    columns = {"Material": ["CI", "unknown", None, "PE"], "INSTALLDATE": ["1962-04-01", "9999", "631152000000", ""]}
    columns["TYPE"] = ["Main", "main", "Trunk", "Service"]
    assert problems(built(tmp_path, mains, columns), "not a live main") == ["s"]
    for section in ({"without": {"type": "service"}}, {"only": {"TYPE": ["Main", "Trunk"]}}):
        found = built(tmp_path, mains, columns, section)
        assert pieces(found.network) == [set("abc")]
        assert found.assets == {"a": Asset("CI", 1962), "c": Asset(None, 1990)}


def test_ids_that_epanet_cannot_hold_and_repeated_ones_are_kept(tmp_path):
    ids = ["Church Road; east", "Þórsgata " * 5 + "1", "7", "7", None]
    found = built(tmp_path, MAINS, {"id": ids})
    assert {one.name for one in found.features} == {*ids[:3], "mains-5"}
    assert {one.link for one in found.features} == {found.network.link_names[pipe] for pipe in found.network.pipes}
    assert (problems(found, "same id"), problems(found, "no id")) == (["7"], ["mains-5"])


def test_customers_share_the_demand_and_keep_their_ids_as_hydrants_do(tmp_path):
    write_layer(tmp_path / "c.gpkg", {"C1": (10, 20), "C2": (20, -9), "C3": (290, 5), "C4": (0, 9000)})
    write_layer(tmp_path / "h.gpkg", {"H1": (150, 2)}, status=["broken"])
    write_layer(tmp_path / "d.gpkg", {"West": shapely.box(-9, -30, 100, 30)})
    found = built(tmp_path, LINE, customers="c.gpkg", hydrants="h.gpkg", districts="d.gpkg", demand_lps=6)
    assert [round(1000 * demand.base_m3s, 3) for demand in found.network.demands] == [2, 2, 1, 1]
    kept = {one.name: (one.link, one.status, one.area) for one in found.features if one.kind != "main"}
    assert kept["H1"] == ("b", "broken", None) and kept["C2"] == ("a", None, "West") and kept["C4"][0] is None


def test_a_status_that_does_not_say_which_way_needs_closed(tmp_path):
    write_layer(tmp_path / "v.gpkg", {"V1": (50, 0), "V2": (150, 0)}, STATUS=[1, 0], TYPE=["gate", "PRV"])
    with pytest.raises(BurstwatchError, match="say which of them mean shut"):
        built(tmp_path, LINE, valves="v.gpkg")
    found = built(tmp_path, LINE, valves={"file": "v.gpkg", "closed": 0})
    assert found.network.closed[found.network.links(["V1", "V2"])].tolist() == [False, True]
    assert problems(found, "pump or PRV") == ["V2"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": {"diameter": [6, 8, 12]}}, "typically 8, and nothing gives their unit"),
        ({"section": {"bore_unit": "m"}}, "No main of mains.gpkg has a bore of 15 to 4000 mm"),
        ({"section": {"year": "LAID"}}, "no column 'LAID': its columns are id, diameter"),
        ({"section": {"only": {"id": "x"}}}, "No feature of mains.gpkg has 'x' under id: it holds 'a'"),
        ({"sources": [[170_000, 360_000]]}, "over 50 m from every main"),
        ({"valves": "mains.gpkg"}, "holds no points, as valves must be"),
        ({"valves": "absent.shp"}, "Cannot read .*absent.shp"),
        ({"mains": {"a": [(0, 0), (0.2, 0)]}}, "shorter than the tolerance"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, message):
    with pytest.raises(BurstwatchError, match=message):
        built(tmp_path, **{"mains": LINE} | arguments)


@pytest.mark.parametrize("part", ["m.shp", "m.dbf", "m.shx", "m.gpkg", "m.geojson"])
@pytest.mark.parametrize("kept", [0.0, 0.3, 0.9])
def test_a_file_that_is_cut_short_is_refused(tmp_path, part, kept):
    file = "m.shp" if part[2:] in ("dbf", "shx") else part
    write_layer(tmp_path / file, {f"m{n}": [(n, 0), (n + 1, 0)] for n in range(2000)})
    content = (tmp_path / part).read_bytes()
    (tmp_path / part).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(BurstwatchError, match=r"cut short|is no GeoPackage"):
        read(tmp_path, file)


def test_a_layer_with_no_coordinate_system_or_too_many_features_is_refused(tmp_path, monkeypatch):
    layer = json.loads(write_layer(tmp_path / "m.geojson", LINE).read_text())
    del layer["crs"]
    (tmp_path / "m.geojson").write_text(json.dumps(layer))
    with pytest.raises(BurstwatchError, match="does not say its coordinate system"):
        read(tmp_path, "m.geojson")
    monkeypatch.setattr(layers, "MAX_FEATURES", 2)
    with pytest.raises(BurstwatchError, match="more than the limit of 2 features"):
        read(tmp_path, "m.geojson", GRID)
