"""Which sites lie within reach of which demand points, as the solvers measure it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from numba import njit
from scipy.spatial import KDTree

from evsite_pipeline.errors import PlanError
from evsite_pipeline.network.geometry import TOLERANCE_KM, Floats, chord_km, great_circle_km, to_xyz_km
from evsite_pipeline.network.graph import Arcs, Flags, Indices
from evsite_pipeline.network.paths import cost_matrix, grow, new_tree
from evsite_pipeline.siting.case import Case
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.csr import of_lengths, singles
from evsite_pipeline.study.plans import Reach

MOST_PAIRS = 250_000_000
"""Of a full matrix of distances: 2 GB."""
_BYTES_A_PAIR = 90
"""Of a pair within reach, at the peak."""
_FEW_PAIRS = 10_000_000
_SEARCHES_AT_ONCE = 64
"""So that Ctrl-C is heard between calls."""


class Pairs(NamedTuple):
    """Of a row of `Case.points` and a row of `Case.sites`, ordered by point and then by site."""

    point: Indices
    site: Indices
    length: Floats
    """In km, or in minutes where the reach is timed."""


def within(case: Case, reach: Reach) -> Pairs:
    """The given distances; else by road from the point to the site's node; else great-circle."""
    if problem := too_many_pairs(case, reach):
        raise PlanError(problem)
    return _within(case, reach)


def too_many_pairs(case: Case, reach: Reach) -> str | None:
    """Why the pairs within reach would not fit in memory, judged from a few of the points."""
    if case.distances is not None or len(case.points) * len(case.sites) < _FEW_PAIRS:
        return None
    sample = case.points.sample(min(len(case.points), 16), random_state=0)
    pairs = len(_within(replace(case, points=sample), reach).site) / len(sample) * len(case.points)
    if pairs * _BYTES_A_PAIR <= (memory := _memory_bytes()):
        return None
    key = "radius_minutes" if reach.timed else "radius_km"
    metres = f" If {reach.limit:g} is in metres, write {reach.limit / 1000:g}." * (
        reach.limit >= 100 and not reach.timed
    )
    return (
        f"{key} = {reach.limit:g} puts about {float(f'{pairs:.2g}'):,.0f} pairs of a point and a candidate within "
        f"reach, which need {pairs * _BYTES_A_PAIR / 1e9:,.0f} GB of memory; there are {memory / 1e9:,.0f}.{metres} "
        f"Lower {key}, list fewer inputs.candidates, or give coarser demand."
    )


def _memory_bytes() -> int:
    total = psutil.virtual_memory().total
    allowed = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return min(total, allowed) if allowed > 0 else total


def _within(case: Case, reach: Reach) -> Pairs:
    per_km = 60 / case.speed_kmh(reach) if reach.timed else 1
    if case.distances is None and case.graph is not None:
        graph = case.graph.travelled(reach.on_foot, case.speed_kmh(reach) if reach.timed else None)
        start, site = sites_by_node(case.site_node, len(graph))
        roots, snap = case.point_node, case.snap_km * per_km
        pairs = Pairs(*_search(graph.forward, graph.through, roots, snap, start, site, float(reach.limit)))
    else:
        points, sites = case.points, case.sites
        pairs = (
            _by_air(points, sites, reach.limit / per_km)
            if case.distances is None
            else _given(points, sites, case.distances)
        )
        pairs = pairs._replace(length=pairs.length * per_km)
    near = np.flatnonzero(pairs.length <= reach.limit + TOLERANCE_KM)
    near = near[np.argsort(pairs.point[near].astype(np.int64) * len(case.sites) + pairs.site[near], kind="stable")]
    return Pairs(pairs.point[near].astype(np.int32), pairs.site[near].astype(np.int32), pairs.length[near])


def minutes_of(case: Case, reach: Reach, pairs: Pairs) -> Floats:
    """By the fastest way, also where the reach is measured on the shortest."""
    if reach.timed:
        return pairs.length
    graph, speed_kmh = case.graph, case.speed_kmh(reach)
    if graph is None or case.distances is not None or reach.on_foot or not graph.has_times:
        return pairs.length / speed_kmh * 60
    timed, targets = graph.travelled(False, speed_kmh), case.site_node
    roots = case.point_node
    minutes = case.snap_km[pairs.point] / speed_kmh * 60
    for first in range(0, len(roots), _SEARCHES_AT_ONCE):
        block = slice(*np.searchsorted(pairs.point, [first, first + _SEARCHES_AT_ONCE]))
        matrix = cost_matrix(timed.forward, graph.through, roots[first : first + _SEARCHES_AT_ONCE].clip(0), targets)
        minutes[block] += matrix[pairs.point[block] - first, pairs.site[block]]
    return minutes


def point_covering(case: Case, reach: Reach, cost: Floats, weight: Floats | Flags) -> Covering:
    """One need for each point with weight, over all sites."""
    pairs = within(case, reach)
    sets = of_lengths(np.bincount(pairs.point, minlength=len(weight)), pairs.site).take(weight > 0)
    return Covering(np.arange(len(cost)), cost, sets, singles(sets.size), weight[weight > 0].astype(float))


def km_matrix(case: Case, sites: Flags, points: Flags, reach: Reach) -> Floats:
    """A row for each of these sites and a column for each of these points; infinite where there is no way."""
    there, here = case.sites[sites], case.points[points]
    if len(there) * len(here) > MOST_PAIRS:
        raise PlanError(
            f"this model weighs each of {len(there):,} candidates for each of {len(here):,} points, and stops at "
            f"{MOST_PAIRS:,} pairs. List fewer inputs.candidates, or give coarser demand."
        )
    km = np.full((len(there), len(here)), np.inf)
    if case.distances is not None or case.graph is None:
        for first in range(0, len(there), step := len(there) + 1 if case.distances is not None else 1024):
            block = there[first : first + step]
            pairs = _by_air(here, block, np.inf) if case.distances is None else _given(here, block, case.distances)
            km[first + pairs.site, pairs.point] = pairs.length
        return km
    graph = case.graph.travelled(reach.on_foot)
    site_node, point_node = graph.index_of(there["node"]), graph.index_of(here["node"])
    arcs, roots, targets, rows = (
        (graph.backward, site_node, point_node, km)
        if len(there) < len(here)
        else (graph.forward, point_node, site_node, km.T)
    )
    for first in range(0, len(roots), _SEARCHES_AT_ONCE):
        batch = slice(first, first + _SEARCHES_AT_ONCE)
        rows[batch] = cost_matrix(arcs, graph.through, roots[batch].clip(0), targets)
    km[site_node < 0], km[:, point_node < 0] = np.inf, np.inf
    km += here["snap_m"].fillna(0).to_numpy() / 1000
    return km


def sites_by_node(site_node: Indices, nodes: int) -> tuple[Indices, Indices]:
    """`start` and `site`, such that the sites at node n are `site[start[n]:start[n + 1]]`."""
    order = np.argsort(site_node, kind="stable").astype(np.int32)
    return np.searchsorted(site_node[order], np.arange(nodes + 1)).astype(np.int32), order


def _given(points: pd.DataFrame, sites: pd.DataFrame, distances: pd.DataFrame) -> Pairs:
    point = pd.Index(points["point"]).get_indexer(distances["point"])
    site = pd.Index(sites["site"]).get_indexer(distances["site"])
    known = (point >= 0) & (site >= 0)
    return Pairs(point[known], site[known], distances["distance_km"].to_numpy()[known])


def _by_air(points: pd.DataFrame, sites: pd.DataFrame, radius_km: float) -> Pairs:
    here, there = (places[["lon", "lat"]].to_numpy(dtype=float) for places in (points, sites))
    placed = [np.flatnonzero(np.isfinite(places).all(axis=1)) for places in (here, there)]
    from_tree, to_tree = KDTree(to_xyz_km(*here[placed[0]].T)), KDTree(to_xyz_km(*there[placed[1]].T))
    pairs = from_tree.sparse_distance_matrix(to_tree, chord_km(radius_km) + 1e-6, output_type="ndarray")
    point, site = placed[0][pairs["i"]], placed[1][pairs["j"]]
    return Pairs(point, site, great_circle_km(*here[point].T, *there[site].T))


@njit(cache=True, nogil=True)
def _search(
    arcs: Arcs, through: Flags, roots: Indices, snap_km: Floats, start: Indices, site_at: Indices, radius_km: float
) -> tuple[Indices, Indices, Floats]:
    """The fields of `Pairs`. `roots` and `snap_km` are by point, and `start` and `site_at` from `sites_by_node`."""
    tree = new_tree(len(through))
    points, sites, km = [], [], []
    for point, root in enumerate(roots):
        if root < 0:
            continue
        for node in grow(tree, arcs, through, root, radius_km - snap_km[point]):
            for site in site_at[start[node] : start[node + 1]]:
                points.append(np.int32(point))
                sites.append(site)
                km.append(tree.cost[node] + snap_km[point])
    return np.array(points), np.array(sites), np.array(km)
