"""The demand side: the accuracy figures of its method pages, and its speed on generated data."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from evsite_pipeline import notes
from evsite_pipeline.demand.flows import estimate
from evsite_pipeline.demand.forecasters import FLEET
from evsite_pipeline.study.demand import Flows
from evsite_pipeline.tables import TABLES
from evsite_pipeline_tests.benchmarks.harness import Result, measure
from evsite_pipeline_tests.demand import accuracy, fit_constants, generated
from evsite_pipeline_tests.support import table

ZONES, RECORDS, STATIONS = 2000, 1_000_000, 2500


def run():
    fit_gravity("power", "counts", 20)  # compiles
    for form, observed in (("power", "trips"), ("balanced", "trips"), ("power", "counts"), ("balanced", "counts")):
        seconds, _, peak_gb = measure(fit_gravity, form, observed, ZONES)
        case = f"`{form}` gravity, {ZONES:,} zones on 10,000 nodes, fitted to {observed} (generated)"
        yield Result(case, f"{seconds:.1f} s, {peak_gb:.2f} GB", "20 s, 2 GB", seconds <= 20 and peak_gb <= 2)
    map_records("density", 1000)
    for method in ("density", "kmeans"):
        (seconds, found), _, peak_gb = measure(map_records, method, RECORDS)
        case = f"`{method}` mapping of {RECORDS:,} located records at {STATIONS:,} stations (generated)"
        yield Result(case, f"{seconds:.1f} s, {peak_gb:.2f} GB, {found:,} stations", "30 s", seconds <= 30)

    for form, least in (("power", 0.75), ("balanced", 0.87)):
        fit = accuracy.chicago_fit(form)
        told = f"CPC {fit['cpc']:.3f}, held out {fit['cpc_held_out']:.3f}"
        yield Result(f"`{form}` gravity on chicago-sketch", told, f"{least}", fit["cpc"] >= least)
    for model, (start, energy) in zip(("fitted up to 2021", "defaults"), accuracy.cary_errors(), strict=True):
        yield Result(
            f"Cary's hourly profile from 2022, {model}", f"{start:.1%} of starts, {energy:.1%} of energy misplaced"
        )
    yield from forecasts()


def forecasts():
    provinces = accuracy.provinces()
    paris = accuracy.regional_fleet("regions/paris/car_stock_ile_de_france_2011_2022.csv", "year_1_jan", "total_cars")
    washington = accuracy.regional_fleet("regions/washington/vehicles.csv", "year", "local")
    with_targets = {"31 provinces": provinces, "100 mature fleets (generated)": list(generated.mature_fleets(100))}
    others = {
        "provinces up to 2018": [fleet.loc[:2018] for fleet in provinces],
        "provinces from 2014 only": [fleet.loc[2014:] for fleet in provinces],
        "provinces with every third year missing": [fleet[fleet.index % 3 != 0] for fleet in provinces],
        "Île-de-France": [paris],
    }
    with ProcessPoolExecutor(2, mp_context=get_context("forkserver")) as pool:  # nothing here is timed
        auto = {name: pool.submit(accuracy.fleet_score, fleets) for name, fleets in (with_targets | others).items()}
        alone = {method: pool.submit(accuracy.fleet_score, provinces, method=method) for method in FLEET}
    for name, future in auto.items():
        case, score = f"`auto`, fifth year, {name}", future.result()
        if name in with_targets:
            met = score.error <= 0.045 and 0.7 <= score.held / score.series <= 0.9
            yield Result(case, told(score), "4.5%, 70 to 90%", met)
        else:
            yield Result(case, told(score))
    for method, future in alone.items():
        yield Result(f"`{method}`, fifth year, 31 provinces", told(future.result()))
    yield Result("`auto`, third year, Washington", told(accuracy.fleet_score([washington], 3)))
    for years in (1, 3, 5):
        yield Result(
            f"EV share of the IEA's countries in 2023, from {2023 - years}",
            told(accuracy.share_score(accuracy.ev_shares(), years)),
        )
        case = f"The same by `turnover`, fitted to the other countries up to {2023 - years}"
        score = fit_constants.turnover_score(accuracy.ev_shares(), 2023 - years, years)
        met = score.error <= 0.35 and 0.7 <= score.held / score.series <= 0.9
        yield Result(case, told(score), "35%, 70 to 90%", met) if years == 5 else Result(case, told(score))


def told(score):
    return f"median error {score.error:.1%}, interval holds {score.held} of {score.series}"


def fit_gravity(form, observed, zones):
    """The seconds to route, fit, validate and tabulate all pairs."""
    graph, random = generated.grid(100), np.random.default_rng(0)
    points, trips, counts = generated.points_on(graph, zones), table("given_trips"), table("road_counts")
    with notes.collect():
        if observed == "trips":
            truth = Flows(form=form, k=0.3, alpha=0.6, beta=1.6, gamma=0.02)
            trips = estimate(graph, points, trips, counts, truth)["od_flows"][["origin", "destination", "flow"]]
            trips = trips.assign(flow=random.poisson(trips["flow"]) * 1.0).query("flow > 0")
        else:
            roads = graph.edges[["from_node", "to_node"]][::20]
            counts = table("road_counts", **roads.to_dict("list"), flow=random.lognormal(8, 1, len(roads)))
        started = time.perf_counter()
        tables = estimate(graph, points, trips, counts, Flows(source="gravity", form=form))
        TABLES["od_flows"].to_arrow(tables["od_flows"])
    assert tables["gravity_fit"]["fitted_to"][0] == observed
    return time.perf_counter() - started


def map_records(method, records):
    sessions, graph = generated.located_sessions(STATIONS, records)[0], generated.grid(17)
    started = time.perf_counter()
    with notes.collect():
        stations, _ = generated.mapped(sessions=sessions, graph=graph, method=method)
    return time.perf_counter() - started, len(stations)
