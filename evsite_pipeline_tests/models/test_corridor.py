import random
from itertools import combinations, pairwise

import pyproj
import pytest
import shapely

from evsite_pipeline.errors import InputError
from evsite_pipeline_tests.models.reference import csv, study
from evsite_pipeline_tests.support import shared

HEADER = "from,to,length,route,oneway"


def road(nodes, km=10, route="A", oneway=False):
    return [(a, b, km, route, str(oneway).lower()) for a, b in pairwise(nodes)]


def corridor(pipeline, roads, inputs=None, **keys):
    plan = {"model": "corridor", "routes": ["A"]} | ({} if "preset" in keys else {"max_gap_km": 60}) | keys
    run = pipeline(study({"roads": csv(HEADER, roads)} | (inputs or {}), plan=plan))
    assert run.table("replays")["agrees"].all()
    return run


def built(run):
    return sorted(run.table("plan_sites").query("action == 'build'")["site"])


def lengths(run, stage):
    return sorted(run.table("corridor_stretches").query("stage == @stage")["length_km"])


def stations(*nodes, ports=4, power=150):
    return {"chargers": csv("station,node,ports,power", [(f"s{node}", node, ports, power) for node in nodes])}


@pytest.mark.parametrize("seed", range(15))
def test_the_fewest_sites_equal_brute_force_on_branching_and_shared_roads(pipeline, seed):
    draw = random.Random(seed)
    parent = {node: draw.randint(max(0, node - 3), node - 1) for node in range(1, 12)}
    km = {node: draw.randint(5, 35) for node in parent}

    def to_root(node):
        return [node, *to_root(parent[node])] if node else [0]

    def way(a, b):
        up, down = to_root(a), to_root(b)
        top = next(node for node in up if node in down)
        return up[: up.index(top) + 1] + down[: down.index(top)][::-1]

    # Route A is the whole tree, and B one way through it. Every way that is too long needs a station inside it.
    on_b = {max(step) for step in pairwise(way(11, 0))}
    roads = [(node, parent[node], km[node], "A;B" if node in on_b else "A", "false") for node in parent]
    ways = [way(a, b) for a, b in combinations(range(12), 2)]
    insides = [set(one[1:-1]) for one in ways if sum(km[max(step)] for step in pairwise(one)) > 50]
    today = draw.randrange(12)
    sets = ({today, *sites} for size in range(12) for sites in combinations(set(range(12)) - {today}, size))
    fewest = next(len(sites) - 1 for sites in sets if all(sites & inside for inside in insides))

    run = corridor(pipeline, roads, stations(today), routes=["A", "B"], max_gap_km=50)
    assert run.table("plans")[["status", "objective"]].values.tolist() == [["optimal", fewest]]
    assert all({today, *map(int, built(run))} & inside for inside in insides)


def test_gaps_are_listed_with_their_place_and_closed_evenly(pipeline):
    nodes = {"nodes": csv("node,lon,lat", [(n, 10 + n / 10, 50) for n in range(15)])}
    run = corridor(pipeline, road(range(15)), stations(6) | nodes)
    assert (lengths(run, "before"), built(run), lengths(run, "after")) == ([60, 80], ["10"], [40, 40, 60])
    (gap,) = run.table("corridor_stretches").query("too_long").itertuples()
    assert (gap.from_site, gap.to_node, gap.excess_km, gap.closable) == ("s6", "14", 20, True)
    assert (gap.lon, gap.lat) == pytest.approx((11, 50))
    assert shapely.from_wkb(gap.geometry).bounds == pytest.approx((10.6, 50, 11.4, 50))


def test_one_site_serves_two_routes(pipeline):
    run = corridor(pipeline, road("abXcde", 20) + road("pqrXs", 20, "B"), routes=["A", "B"])
    assert built(run) == ["X"]


@pytest.mark.parametrize(("detour_km", "new_sites"), [(3, 0), (2.9, 1)])
def test_a_station_counts_within_the_detour(pipeline, detour_km, new_sites):
    run = corridor(pipeline, road(range(11)) + road([5, "off"], 3, "lane"), stations("off"), max_detour_km=detour_km)
    assert len(built(run)) == new_sites


def test_the_detour_does_not_shorten_a_stretch(pipeline):
    run = corridor(pipeline, road(range(65), 1), stations(0, 64), max_detour_km=3)
    assert (lengths(run, "before"), built(run)) == ([64], ["32"])


@pytest.mark.parametrize(("lat", "new_sites"), [(50.01, 0), (50.025, 1)])
def test_the_way_from_a_station_to_its_node_is_part_of_the_detour(pipeline, lat, new_sites):
    inputs = {
        "roads": csv(HEADER, road(range(3), 50)),
        "nodes": csv("node,lon,lat", [(n, 10 + 0.7 * n, 50) for n in range(3)]),
        "chargers": f"station,lon,lat\ns,10.7,{lat}\n",
    }
    plan = {"model": "corridor", "routes": ["A"], "max_gap_km": 60, "max_detour_km": 1.6}
    assert len(built(pipeline(study(inputs, mapping={"snap_m": 5000}, plan=plan)))) == new_sites


def test_a_ring_has_no_ends(pipeline):
    ring = road([*range(13), 0])
    assert len(built(corridor(pipeline, ring))) == 3
    run = corridor(pipeline, ring, stations(4))
    assert (lengths(run, "before"), lengths(run, "after")) == ([130], [40, 40, 50])


def test_each_carriageway_needs_its_own_station_and_nobody_turns_at_the_end(pipeline):
    roads = road(["w", "n", "e"], 50, oneway=True) + road(["e", "s", "w"], 50, oneway=True)
    nodes = {"nodes": "node,lon,lat\nw,10,50\nn,10.7,50.001\ns,10.7,49.999\ne,11.4,50\n"}
    assert built(corridor(pipeline, roads, nodes)) == ["n", "s"]


def test_a_longer_branch_of_the_route_is_audited_too(pipeline):
    run = corridor(pipeline, road("abcd") + road("bxyzc", 20))
    assert lengths(run, "before") == [30, 100]
    assert built(run) == ["y"]


def test_a_route_in_pieces_is_audited_piece_by_piece(pipeline):
    run = corridor(pipeline, road(range(5)) + road([4, 5], 100, "B") + road(range(5, 10)))
    assert (lengths(run, "before"), built(run)) == ([40, 40], [])
    assert run.table("notes")["note"].str.contains("Route A is in 2 pieces").any()


def test_a_gap_that_no_candidate_closes_makes_the_plan_infeasible_and_the_rest_is_closed(pipeline):
    run = corridor(pipeline, road(range(11)) + road([10, 11], 75))
    plan = run.table("plans").iloc[0]
    assert plan["status"] == "infeasible"
    assert "75.0 km, on route A from node 10 to node 11" in plan["advice"]
    assert built(run) == ["10", "5"]
    assert run.table("corridor_stretches").query("too_long")["closable"].tolist() == [False, False]


def test_too_few_stations_say_how_many_it_takes(pipeline):
    plans = corridor(pipeline, road(range(19)), stations=[1, 2]).table("plans")
    assert plans[["status", "new_sites"]].values.tolist() == [["infeasible", 0], ["optimal", 2]]
    assert "takes 2 new sites, and stations allows 1" in plans["advice"][0]


def test_a_budget_may_take_more_and_cheaper_sites(pipeline):
    candidates = {"candidates": "site,node,cost\ndear,6,100\nleft,4,10\nright,8,10\n"}
    assert built(corridor(pipeline, road(range(13)), candidates)) == ["dear"]
    assert built(corridor(pipeline, road(range(13)), candidates, budget=50)) == ["left", "right"]


def test_phases_close_the_worst_gap_first(pipeline):
    run = corridor(pipeline, road(range(20)), stations(7), phases={2027: 1, 2030: 2})
    assert run.table("plan_sites").set_index("site").loc["13", "year"] == 2027


def test_optional_stations_that_no_stretch_needs_are_retired(pipeline):
    run = corridor(pipeline, road(range(13)), stations(1, 6), existing="optional")
    assert run.table("plan_sites").set_index("site")["action"].to_dict() == {"s6": "keep", "s1": "retire"}


@pytest.mark.parametrize(
    ("preset", "ports", "power", "new_sites"),
    [
        ("afir-2025", 6, 150, 0),
        ("afir-2025", 5, 150, 1),
        ("afir-lorries-2030", 18, 400, 0),
        ("afir-lorries-2030", 30, 300, 1),
        ("afir-2025", 16, 50, 1),
        ("afir-2027", 7, 150, 1),
        ("nevi-2022", 4, 150, 0),
        ("china", 1, 7, 0),
    ],
)
def test_presets_say_which_stations_count(pipeline, preset, ports, power, new_sites):
    run = corridor(pipeline, road(range(11)), stations(5, ports=ports, power=power), preset=preset)
    assert len(built(run)) == new_sites


@pytest.mark.parametrize(
    ("case", "keys", "new_sites"),
    [
        ("afir-both-directions", {}, 1),
        ("afir-both-directions", {"each_direction": False}, 0),
        ("nevi-no-ccs", {}, 1),
        ("nevi-no-ccs", {"connector": "NACS"}, 0),
        ("bnetza-unit-power", {"each_direction": False}, 1),
    ],
)
def test_the_rules_hold_as_their_texts_state_them(pipeline, case, keys, new_sites):
    run = pipeline(shared(f"faults/{case}"), overrides={f"plans.rule.{key}": keys[key] for key in keys})
    assert run.table("replays")["agrees"].all()
    assert len(built(run)) == new_sites


def test_a_rule_that_asks_for_more_chargers_than_a_site_may_get_says_so(pipeline):
    run = corridor(pipeline, road(range(11)), preset="afir-lorries-2030")
    assert run.table("notes")["note"].str.contains("needs up to 48 chargers").any()


def test_on_a_two_way_road_two_single_stations_serve_a_direction_each(pipeline):
    assert built(corridor(pipeline, road(range(11)), stations(4, 6), preset="afir-2027")) == []


@pytest.mark.parametrize(("nodes", "chargers"), [((5, 105), []), ((5,), [4])])
def test_a_carriageway_of_its_own_needs_a_single_station(pipeline, nodes, chargers):
    roads = road(range(11), oneway=True) + road([10, *range(109, 100, -1), 0], oneway=True)
    roads += road(["a", 0]) + road([10, "b"]) + road([5, 105], km=1 + 9 * (len(nodes) == 1), route="ramp")
    run = corridor(pipeline, roads, stations(*nodes), preset="afir-2027")
    assert run.table("plan_sites").query("action == 'build'")["chargers"].tolist() == chargers


def test_an_unknown_route_gets_a_suggestion(pipeline):
    with pytest.raises(InputError, match=r'"5", which no road carries\. Did you mean "005"'):
        corridor(pipeline, road(range(3), route="005"), routes=["5"])


@pytest.mark.slow
def test_washingtons_gaps_are_closed_and_can_be_mapped(pipeline):
    run = pipeline(shared("regions/washington"), "corridors")
    assert run.table("replays", "gaps")["agrees"].all()
    assert run.table("plans", "gaps")["status"].tolist() == ["optimal"]
    stretches = run.table("corridor_stretches", "gaps")
    gaps = stretches[stretches["too_long"]]
    assert set(gaps["stage"]) == {"before"}
    assert gaps["geometry"].notna().all()
    for route, km in (("005", 445 + 12), ("090", 478)):  # 277 and 297 miles by their mileposts, and express lanes
        courses = stretches.loc[(stretches["stage"] == "before") & (stretches["route"] == route), "geometry"]
        audited_m = pyproj.Geod(ellps="WGS84").geometry_length(shapely.union_all(shapely.from_wkb(courses)))
        assert audited_m / 1000 == pytest.approx(km, rel=0.02)
