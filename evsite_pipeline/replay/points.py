"""Measuring demand points against given sites, with SciPy's searches in place of the solvers' own."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from evsite_pipeline.network.geometry import TOLERANCE_KM, Floats, great_circle_km, to_xyz_km
from evsite_pipeline.network.graph import Flags, Indices, RoadGraph
from evsite_pipeline.siting.case import Case
from evsite_pipeline.study.plans import Reach

_CELLS_AT_ONCE = 8_000_000
"""SciPy returns a dense row for each search; this keeps a block of them at 64 MB."""


class Ways(NamedTuple):
    """Pairs of a row of `Case.points` and a row of `Case.sites`, ordered by point."""

    point: Indices
    site: Indices
    length: Floats
    """In km, or in minutes where the reach is timed."""
    minutes: Floats
    """By the fastest way."""

    def where(self, keep: Flags | Indices) -> "Ways":
        return Ways(self.point[keep], self.site[keep], self.length[keep], self.minutes[keep])

    def to(self, is_open: Flags) -> "Ways":
        return self.where(is_open[self.site])


def nearest(case: Case, is_open: Flags, reach: Reach) -> Floats:
    """From each point to the nearest open site, in the reach's unit and whatever its limit; infinite with no way."""
    sites, points, per_km = case.sites, case.points, 60 / case.speed_kmh(reach) if reach.timed else 1
    length = np.full(len(points), np.inf)
    if case.distances is not None:
        pairs = case.distances[case.distances["site"].isin(sites["site"][is_open])]
        length = pairs.groupby("point")["distance_km"].min().reindex(points["point"]).to_numpy(dtype=float) * per_km
    elif case.graph is not None:
        graph = case.graph.travelled(reach.on_foot, case.speed_kmh(reach) if reach.timed else None)
        if len(roots := np.setdiff1d(case.site_node[is_open], [-1])):
            found = dijkstra(_towards(graph, roots), indices=len(graph) + np.arange(len(roots)), min_only=True)
            length = _at_points(case, found[None], per_km)[0]
    elif (
        len(sites := sites[is_open].dropna(subset=["lon", "lat"]))
        and (placed := points["lon"].notna().to_numpy()).any()
    ):
        here, there = (places[["lon", "lat"]].to_numpy(dtype=float) for places in (points[placed], sites))
        closest = KDTree(to_xyz_km(*there.T)).query(to_xyz_km(*here.T))[1]
        length[placed] = great_circle_km(*here.T, *there[closest].T) * per_km
    return np.where(np.isnan(length), np.inf, length)


def ways_to(case: Case, wanted: Flags, reach: Reach, *, with_minutes: bool = True) -> Ways:
    """Every point and `wanted` site within reach of each other. Without `with_minutes`, the study's speed is not
    read."""
    rows, minutes_a_km = np.flatnonzero(wanted), 60 / case.speed_kmh(reach) if with_minutes or reach.timed else np.nan
    per_km, limit = minutes_a_km if reach.timed else 1, reach.limit + TOLERANCE_KM
    parts = [Ways(*np.empty((2, 0), int), *np.empty((2, 0)))]
    if case.distances is not None:
        point = pd.Index(case.points["point"]).get_indexer(case.distances["point"])
        site = pd.Index(case.sites["site"]).get_indexer(case.distances["site"])
        km = case.distances["distance_km"].to_numpy(dtype=float)
        known = (point >= 0) & (site >= 0) & wanted[site] & (km * per_km <= limit)
        parts.append(Ways(point, site, km * per_km, km * minutes_a_km).where(known))
    else:
        at_once = 1 + _CELLS_AT_ONCE // max(len(case.points), len(case.graph or ()), 1)
        for block in np.split(rows, range(at_once, len(rows), at_once)) if len(case.points) and len(rows) else ():
            length = _block(case, block, reach, per_km)
            at, point = np.nonzero(np.isfinite(length) & (length <= limit))
            minutes = length[at, point] * minutes_a_km / per_km
            if with_minutes and not (reach.timed or reach.on_foot) and case.graph and case.graph.has_times:
                minutes = _block(case, block, Reach(timed=True), minutes_a_km)[at, point]
            parts.append(Ways(point, block[at], length[at, point], minutes))
    ways = Ways(*map(np.concatenate, zip(*parts, strict=True)))
    return ways.where(np.lexsort((ways.site, ways.point)))


def _block(case: Case, rows: Indices, reach: Reach, per_km: float) -> Floats:
    """A row for each of these sites, and a column for each point. Beyond the reach it may be infinite."""
    if case.graph is None:
        there = case.sites[["lon", "lat"]].to_numpy(dtype=float)[rows].T[:, :, None]
        return great_circle_km(case.points["lon"], case.points["lat"], *there) * per_km
    graph = case.graph.travelled(reach.on_foot, case.speed_kmh(reach) if reach.timed else None)
    roots, root_of = np.unique(case.site_node[rows], return_inverse=True)
    links, starts = _towards(graph, roots), len(graph) + np.arange(len(roots))
    found = dijkstra(links, indices=starts, limit=reach.limit + 2 * TOLERANCE_KM)
    return np.where(roots[:, None] >= 0, _at_points(case, found, per_km), np.inf)[root_of]


def _towards(graph: RoadGraph, roots: Indices) -> csr_array:
    """The roads turned round, and a further node to start from for each root.

    No way leads on from a node that is not driven through, so the start has the root's own roads, and one to it.
    """
    arcs, size = graph.backward, len(graph) + len(roots)
    roots = roots % len(graph)
    counts = np.diff(arcs.start)[roots]
    first = np.cumsum(counts) - counts
    own = np.arange(counts.sum()) + np.repeat(arcs.start[roots] - first, counts)
    cost = np.append(np.where(graph.through[arcs.tail], arcs.cost, np.inf), np.insert(arcs.cost[own], first, 0))
    head = np.append(arcs.head, np.insert(arcs.head[own], first, roots))
    start = np.append(arcs.start, len(arcs.head) + np.cumsum(counts + 1)).astype(np.int32)
    return csr_array((cost, head, start), shape=(size, size))


def _at_points(case: Case, found: Floats, per_km: float) -> Floats:
    return np.where(case.point_node >= 0, found[:, case.point_node] + case.snap_km * per_km, np.inf)
