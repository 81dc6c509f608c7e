"""From the study's tables to the case of one plan, with every reason why that plan cannot be solved."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from evsite_pipeline import notes
from evsite_pipeline.errors import InputError
from evsite_pipeline.models.base import Model
from evsite_pipeline.network.geometry import great_circle_km
from evsite_pipeline.network.graph import RoadGraph
from evsite_pipeline.siting.candidates import with_stations
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.reach import too_many_pairs
from evsite_pipeline.study.plans import Plan
from evsite_pipeline.study.settings import Settings
from evsite_pipeline.wording import first_few

_YEARS = range(1900, 2201)
_MOST_CASES = 99_999
_WIDE_KM = 300
"""A radius that no planner means, unless in metres."""


def build_case(
    name: str, plan: Model, graph: RoadGraph | None, settings: Settings, tables: Mapping[str, pd.DataFrame]
) -> Case:
    """Candidates in `must_not_build` are left out. An existing station named there stays, to be retired."""
    distances = tables["given_distances"] if len(tables["given_distances"]) else None
    sites = with_stations(
        tables["candidate_sites"], tables["stations"], tables["station_ports"], plan, graph, distances is not None
    )
    sites["fixed_chargers"] = sites["site"].map(plan.sites).astype(float) if isinstance(plan.sites, dict) else np.nan
    points, flows = _planned(tables["demand_points"], tables["od_flows"], tables["zone_ranking"], plan.top_zones)
    case = Case(graph, sites, points, flows, distances, settings, tables)
    problems = [*_missing_inputs(case, plan), *_wrong_sites(sites, plan)]
    if plan.method not in plan.methods:
        problems.append(f'method "{plan.method}" cannot solve {plan.model}. Use one of: {", ".join(plan.methods)}.')
    problems += plan.problems(case)
    if plan.top_zones:
        problems += _missing_zones(points, tables["zone_ranking"])
    problems += _slips(name, case, plan) if not problems else []
    if problems:
        raise InputError(*(f"study.toml, plans.{name}: {problem}" for problem in problems))
    if ignored := _ignored_keys(plan):
        them = "it" if len(ignored) == 1 else "them"
        notes.warn(
            f"study.toml, plans.{name}: this {plan.model} plan ignores {first_few(ignored)}. Remove {them}, or check "
            "the model."
        )
    if "points" in plan.inputs and distances is None and (lost := ~_located(sites, graph)).any():
        notes.warn(
            f"{lost.sum():,} of {len(sites):,} candidates, such as {sites.loc[lost, 'site'].iloc[0]}, have no position "
            "from which to measure, so they serve no demand point."
        )
    usable = case.existing | ~case.named(plan.must_not_build)
    return replace(case, sites=sites if usable.all() else sites[usable].reset_index(drop=True))


def _slips(name: str, case: Case, plan: Model) -> Iterator[str]:
    """Figures that are far beyond any study. Those that can be computed all the same bring a warning."""
    years = sorted(plan.phases or ())
    # Phases may be numbered 1, 2, 3 in place of years.
    if years and years[-1] >= _YEARS.start and (odd := [year for year in years if year not in _YEARS]):
        yield f"phases names the year {odd[0]}. Give years from {_YEARS.start} to {_YEARS.stop - 1}."
    if plan.robustness:
        cases = plan.robustness.cases
        hours = cases * len(plan.variants(name)) * plan.robustness.time_limit_s / 3600
        lasts = f"robustness asks for {cases:,} cases, which may take {hours:,.0f} hours. 20 to 100 are enough."
        if cases > _MOST_CASES:
            yield lasts
        elif hours > 2:
            notes.warn(f"study.toml, plans.{name}: {lasts}", 0)
            notes.progress(lasts)
    if "points" in plan.inputs and plan.reach:
        if problem := too_many_pairs(case, plan.reach):
            yield problem
        elif (plan.radius_km or 0) >= _WIDE_KM and case.distances is None and case.points["lon"].notna().any():
            ends = case.points[["lon", "lat"]].agg(["min", "max"]).to_numpy().ravel()
            if (across_km := great_circle_km(*ends)) < plan.reach.limit / 2:
                notes.warn(
                    f"study.toml, plans.{name}: radius_km = {plan.radius_km:g} far exceeds the {across_km:,.0f} km "
                    f"across all demand. If it is in metres, write {plan.reach.limit / 1000:g}.",
                    1,
                )


def _ignored_keys(plan: Model) -> list[str]:
    """Those of other models, and those that have nothing to act on."""
    idle = [*(() if plan.reads_trips else ("max_detour_km", "weight_by")), *(() if plan.load_reach else ("mode",))]
    return [*plan.ignored_keys, *(key for key in idle if getattr(plan, key) != Plan.model_fields[key].default)]


def _planned(
    points: pd.DataFrame, flows: pd.DataFrame, ranking: pd.DataFrame, top_zones: int | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if top_zones is None:
        return points.assign(planned=True), flows.assign(planned=True)
    points = points.assign(planned=points["zone"].isin(ranking.sort_values(["rank", "zone"])["zone"][:top_zones]))
    ends, key = flows[["origin", "destination"]], "point"
    if not ends.isin(set(points["point"])).all(axis=None):
        ends, key = flows[["origin_node", "destination_node"]], "node"
    return points, flows.assign(planned=ends.isin(set(points.loc[points["planned"], key].dropna())).any(axis=1))


def _located(places: pd.DataFrame, graph: RoadGraph | None) -> pd.Series:
    return places["lon" if graph is None else "node"].notna()


def _missing_inputs(case: Case, plan: Model) -> Iterator[str]:
    needs_roads = "roads" in plan.inputs
    place = "position" if case.graph is None else "road node"
    remedy = "Give them lon and lat" if case.graph is None else "Give them a node, or give the roads coordinates"
    if needs_roads and case.graph is None:
        yield f"{plan.model} needs roads. Add inputs.roads."
    elif "trips" in plan.inputs and case.flows.empty:
        yield f"{plan.model} needs trips. Add inputs.trips, or inputs.demand or inputs.zones to model them from."

    measures = "points" in plan.inputs and case.distances is None
    if "points" in plan.inputs and case.points.empty:
        yield f"{plan.model} needs demand points. Add inputs.demand, or inputs.zones with positions."
    elif measures and not _located(case.points, case.graph).any():
        yield f"no demand point has a {place}. {remedy}, or add inputs.distances."
    elif (measures or (needs_roads and case.graph is not None)) and not _located(case.sites, case.graph).any():
        yield f"no candidate has a {place}. {remedy}."


def _missing_zones(points: pd.DataFrame, ranking: pd.DataFrame) -> Iterator[str]:
    if ranking.empty:
        yield "top_zones needs a ranking. Add inputs.zones and name its indicators under [ranking]."
    elif not points["planned"].any():
        yield "no demand point lies in the top_zones. Give inputs.demand a zone column, or raise top_zones."


def _wrong_sites(sites: pd.DataFrame, plan: Plan) -> Iterator[str]:
    if not (plan.named_sites or plan.must_not_build):
        return
    known = set(sites["site"])
    for key in ("must_build", "must_not_build", "sites"):
        for site in getattr(plan, key) or ():
            if site not in known:
                close = get_close_matches(site, sorted(known), n=1)
                remedy = f'Did you mean "{close[0]}"?' if close else "Use the id of a candidate or of a station."
                yield f'{key} names "{site}", which is no site. {remedy}'
    for site in sorted(set(plan.named_sites) & set(plan.must_not_build)):
        yield (
            f'"{site}" is in both {"must_build" if site in plan.must_build else "sites"} and must_not_build. Remove '
            "it from one."
        )
