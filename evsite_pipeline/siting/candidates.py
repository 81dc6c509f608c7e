"""The places where stations could be built, and the stations that stand today."""

import numpy as np
import pandas as pd

from evsite_pipeline import notes
from evsite_pipeline.network.geometry import great_circle_km
from evsite_pipeline.network.graph import RoadGraph
from evsite_pipeline.network.snapping import attach
from evsite_pipeline.study.plans import Plan

_PLACE = ["lon", "lat", "node", "snap_m"]
_SAME_PLACE_KM = 0.05


def list_candidates(
    graph: RoadGraph | None, given: pd.DataFrame, points: pd.DataFrame, distances: pd.DataFrame, snap_m: float
) -> pd.DataFrame:
    """The given candidates; else the sites that `distances` names and every road node; else the demand points."""
    if len(given):
        sites = attach(graph, given)
        if len(far := sites[sites["snap_m"] > snap_m]):
            worst = far.loc[far["snap_m"].idxmax()]
            notes.warn(
                f"{len(far):,} of {len(sites):,} candidates lie over {snap_m:g} m from the nearest road node "
                f"({worst['site']}: {worst['snap_m']:,.0f} m). Each is planned as if it stood at that node."
            )
        return sites
    named = distances[["site"]].drop_duplicates()
    if graph is not None:
        nodes = graph.nodes[["lon", "lat", "node"]].assign(site=graph.nodes["node"], snap_m=0.0)
        return pd.concat([nodes, named[~named["site"].isin(nodes["site"])]], ignore_index=True)
    at_points = points[_PLACE].assign(site=points["point"])
    return named.merge(at_points, how="left") if len(named) else at_points


def with_stations(
    candidates: pd.DataFrame,
    stations: pd.DataFrame,
    ports: pd.DataFrame,
    plan: Plan,
    graph: RoadGraph | None,
    ids_are_places: bool,
) -> pd.DataFrame:
    """`Case.sites`, before any are forbidden. With `ids_are_places`, equal ids always mean one site."""
    today = rated(stations[~stations["off_network"].to_numpy(dtype=bool, na_value=False)], ports, plan)
    namesake = pd.Index(candidates["site"]).get_indexer(today["station"])
    if (same := namesake >= 0).any() and not ids_are_places:
        same[same] = _same_place(today[same], candidates.iloc[namesake[same]].set_axis(today.index[same]))

    sites, others = candidates.assign(station=None, ports=np.nan, existing=False), today[~same]
    if same.any():
        merged = today[same].set_axis(candidates.index[namesake[same]]).reindex(candidates.index)
        sites = candidates.assign(
            **{column: candidates[column].fillna(merged[column]) for column in _PLACE},
            station=merged["station"],
            ports=merged["ports"],
            existing=merged["existing"].eq(True),
        )
    others["site"] = _distinct_ids(others["station"], candidates["site"])
    if graph is not None and not ids_are_places and graph.ids.isin(candidates["node"]).all():
        others = others[others["existing"] | others["site"].isin([*plan.named_sites, *plan.must_not_build])]
    sites = pd.concat([sites, others], ignore_index=True)
    return sites.astype({"existing": bool, "ports": "Int64", "station": "str", "site": "str", "node": "str"})


def rated(stations: pd.DataFrame, ports: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Each station's ports that are strong enough, and whether it counts. A port of unknown power has 0 kW."""
    ids = pd.Index(stations["station"])
    bare = ~ids.isin(ports["station"])
    groups = pd.concat([ports, stations[bare].filter(ports.columns)]) if bare.any() else ports
    count, power_kw = groups["ports"].to_numpy(float, na_value=1), groups["power_kw"].to_numpy(float, na_value=0)
    if plan.connector:
        plugs = groups["connector"].astype("str")
        count = count * (plugs.isna() | plugs.str.contains(plan.connector, regex=False)).to_numpy()
        if (
            unknown := groups["station"][plugs.isna() & (power_kw >= plan.min_power_kw)].nunique()
        ) and plan.existing != "ignore":
            notes.assume(f"{unknown:,} stations do not name their connectors, and are taken to have {plan.connector}.")
    row, shared_kw = ids.get_indexer(groups["station"]) + 1, groups["shared_kw"].to_numpy(float, na_value=np.nan)
    strong, total_kw = (
        np.bincount(row, count * each, len(ids) + 1)[1:]
        for each in (power_kw >= plan.min_power_kw, np.where(np.isnan(shared_kw), power_kw, shared_kw))
    )
    counts = (strong >= plan.min_ports) & (total_kw >= plan.min_total_kw) & (plan.existing != "ignore")
    return stations[["station", *_PLACE]].assign(ports=strong, existing=counts)


def _same_place(stations: pd.DataFrame, sites: pd.DataFrame) -> pd.Series:
    apart_km = great_circle_km(stations["lon"], stations["lat"], sites["lon"], sites["lat"])
    on_roads = stations["node"].notna() & sites["node"].notna()
    return (on_roads & (stations["node"] == sites["node"])) | (~on_roads & ~np.greater(apart_km, _SAME_PLACE_KM))


def _distinct_ids(stations: pd.Series, sites: pd.Series) -> pd.Series:
    """The stations' ids, marked where a candidate elsewhere has the same."""
    ids, clashes = stations, stations.isin(sites)
    while clashes.any():
        ids = ids.mask(clashes, ids + " (station)")
        clashes &= ids.isin(sites) | ids.isin(stations)
    return ids
