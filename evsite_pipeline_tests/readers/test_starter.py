"""`evsite init --from`: telling what each file is, and drafting a study that runs."""

import tomllib

import geopandas as gpd
import pytest
import shapely

from evsite_pipeline import notes
from evsite_pipeline.errors import InputError
from evsite_pipeline.readers.recognise import recognise
from evsite_pipeline.readers.starter import draft_study
from evsite_pipeline.study.files import InputFile
from evsite_pipeline_tests.readers.cleaned import clean, rows
from evsite_pipeline_tests.support import shared, write_files

FILES = {
    "roads": "from,to,length\na,b,40\nb,c,40\n",
    "nodes": "node,lon,lat\na,10,50\nb,10,50.35\nc,10,50.7\n",
    "zones": "district,population,lon,lat\nnorth,900,10,50.7\nsouth,100,10,50\n",
    "demand": "point,lon,lat,weight\np,10,50,5\nq,10,50.7,9\n",
    "candidates": "site,lon,lat,cost\ns,10,50.35,9\nt,10,50.7,9\n",
    "chargers": "id,lon,lat,power\n1,10,50,50\n",
    "sessions": "station,start,energy\n1,2025-01-20 08:00,20\n",
    "trips": "origin,destination,flow\np,q,10\n",
    "vehicles": "year,cars\n2022,900\n2023,950\n",
}


def drafted(folder, files):
    with notes.collect() as said:
        text = draft_study(folder, files)
    write_files(folder, {"study.toml": text})
    return tomllib.loads(text), "\n".join(note.text for note in said)


def test_files_are_told_apart_by_their_content(tmp_path):
    names = {input: f"{number}.csv" for number, input in enumerate(FILES)}
    write_files(tmp_path, {names[input]: content for input, content in FILES.items()})
    study, said = drafted(tmp_path, sorted(tmp_path.iterdir()))
    assert ({input: entry["path"] for input, entry in study["inputs"].items()}, said) == (names, "")


@pytest.mark.slow
@pytest.mark.parametrize("input", ["chargers", "sessions"])
def test_the_publishers_files_are_recognised_under_any_name(input, tmp_path):
    for path in shared(f"formats/{input}").iterdir():
        (tmp_path / "download").write_bytes(path.read_bytes())
        assert recognise(InputFile("download", tmp_path / "download", "")) == input, path.name


def test_a_file_that_needs_a_setting_is_left_as_a_comment(tmp_path):
    log = "station,start\n1,03/04/2025 08:00\n"
    write_files(tmp_path, {"points.csv": FILES["demand"], "log.csv": log, "readme.txt": "Hello"})
    study, said = drafted(tmp_path, sorted(tmp_path.iterdir()))
    assert list(study["inputs"]) == ["demand"] and "dayfirst" in said and "readme.txt" in said
    assert '# sessions = { path = "log.csv" }' in (tmp_path / "study.toml").read_text()
    with pytest.raises(InputError, match=r"(?s)dayfirst.*sessions = \{ path"):
        drafted(tmp_path, [tmp_path / "log.csv"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "inputs"),
    [
        ("ireland", "roads nodes chargers trips"),
        ("paris", "roads nodes zones chargers sessions session_stations vehicles"),
    ],
)
def test_a_regions_files_need_no_settings(region, inputs, tmp_path):
    files = [path for path in shared(f"regions/{region}").iterdir() if path.suffix != ".toml"]
    study, said = drafted(tmp_path, files)
    assert list(study["inputs"]) == inputs.split()
    assert said == "" or (said.count("\n") == 0 and 'power = "CCS kW"' in said)  # Ireland has four columns of power
    assert study["plans"]


@pytest.mark.slow
def test_an_extract_alone_yields_a_plan(pipeline, tmp_path):
    drafted(tmp_path / "helsinki", [shared("formats/roads/helsinki.osm.pbf")])
    study = pipeline(tmp_path / "helsinki")
    (plan,), sites = study.table("plans", "coverage").itertuples(), study.table("plan_sites", "coverage")
    assert study.table("plans")[["model", "overloaded_sites"]].values.tolist()[0] == ["capacitated", 0]
    assert (plan.status, (sites["action"] == "keep").sum()) == ("optimal", 4)
    assert set(sites.query("action == 'build'")["site"]) <= set(study.table("given_candidates")["site"])
    assert plan.new_sites > 1 and 0.3 < plan.point_share < 1
    assert "0.05 EVs for each person" in " ".join(study.table("notes")["note"])


def test_what_an_extract_gives_beside_roads():
    places = [
        (0, {"place": "town", "population": "12,000"}),
        (0.002, {"place": "suburb", "population": "3000"}),
        (0.004, {"shop": "bakery"}),
        (0.006, {"office": "company"}),
        (0.5, {"shop": "farm"}),
        (0.01, {"amenity": "charging_station", "capacity": "4", "socket:type2_combo:output": "150 kW"}),
        (0.01, {"amenity": "charging_station", "bicycle": "yes"}),
        (0.02, {"amenity": "fuel"}),
        (0.02, {"amenity": "parking", "access": "private"}),
    ]
    nodes = "".join(
        f'<node id="{number}" lat="50" lon="{10 + east}">'
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</node>"
        for number, (east, tags) in enumerate(places, 1)
    )
    extract = f'<osm version="0.6">{nodes}</osm>'
    got = clean(demand=extract, chargers=extract, candidates=extract)
    weights = dict(rows(got.given_demand, "point", "weight"))
    assert weights == {"node/1": 4000, "node/3": 4000, "node/4": 4000, "node/5": 50}
    assert rows(got.charger_ports, "station", "ports", "power_kw") == [("node/6", 4, 150)]
    assert got.given_candidates["site"].tolist() == ["node/8"]


def test_metres_are_set_where_the_nodes_show_them(tmp_path):
    write_files(tmp_path, {"link.csv": "from,to,length\na,b,40000\nb,c,40000\n", "node.csv": FILES["nodes"]})
    study, said = drafted(tmp_path, sorted(tmp_path.iterdir()))
    assert (study["inputs"]["roads"]["units"], list(study["inputs"]), said) == ({"length": "m"}, ["roads", "nodes"], "")


def test_each_layer_of_a_geopackage_is_an_input(tmp_path):
    line, area = shapely.LineString([(10, 50), (10.1, 50)]), shapely.box(10, 50, 10.1, 50.1)
    gpd.GeoDataFrame(geometry=[line], crs=4326).to_file(tmp_path / "town.gpkg", layer="a")
    gpd.GeoDataFrame({"WARD": ["x"], "pop": [900]}, geometry=[area], crs=4326).to_file(
        tmp_path / "town.gpkg", layer="b"
    )
    study, _ = drafted(tmp_path, [tmp_path / "town.gpkg"])
    assert {name: entry["sheet"] for name, entry in study["inputs"].items()} == {"roads": "a", "zones": "b"}


def test_counters_are_not_taken_for_candidates(tmp_path):
    counters = "Site ID,Site Name,2023,2024,lat,lon\n1,N1,900,950,50.1,10\n2,N2,700,720,50.5,10\n"
    files = {"roads.csv": FILES["roads"], "nodes.csv": FILES["nodes"], "aadt.csv": counters, "download.csv": counters}
    study, said = drafted(tmp_path, sorted(write_files(tmp_path, files).iterdir()))
    assert (list(study["inputs"]), study["inputs"]["counts"]["path"]) == (["roads", "nodes", "counts"], "aadt.csv")
    assert 'counts = { path = "download.csv" }' in said
