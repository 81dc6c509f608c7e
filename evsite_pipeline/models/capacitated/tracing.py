"""From a case's points and trips to streams, and the pools that can supply them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numba import njit

from evsite_pipeline.errors import PlanError
from evsite_pipeline.models.base import Model
from evsite_pipeline.models.flow_refueling.cover_sets import Nearby, nearby_sites
from evsite_pipeline.models.journeys.lines import Lines
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.network.trips import Loops, round_trips
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.reach import minutes_of, within
from evsite_pipeline.siting.wanted import Wanted
from evsite_pipeline.solvers.capacity.streams import WHOLE, Streams, one_after_another, ranges
from evsite_pipeline.study.charger_types import Segment
from evsite_pipeline.study.journeys import vehicles_of

MOST_LINKS = 60_000_000
"""Of trips: 1.5 GB, and twice that while they are sorted."""


def streams_of(case: Case, plan: Model, wanted: Wanted, pools: pd.DataFrame, trips: Streams | None = None) -> Streams:
    """Those of each segment's points in turn, and then the trips. What is not planned for has no links.

    Journeys keep to their best way over these pools, unless `trips` gives their links to sites.
    """
    parts = [
        _points(case, segment, kwh, pools)
        for segment, kwh in zip(plan.point_segments.values(), wanted.points, strict=True)
    ]
    if not (vehicles := vehicles_of(plan)):
        return one_after_another([*parts, _trips(case, plan, wanted.trips, pools)])
    usable = plan.trip_pools(pools)
    sites = np.isin(np.arange(len(case.sites)), pools["row"][usable])
    trips = trips or Lines(case, vehicles, wanted.trips, sites).along(sites)
    return one_after_another([*parts, _to_pools(trips, pools, usable)])


def segment_rows(case: Case, segments: Mapping[str, Segment], streams: Streams) -> pd.DataFrame:
    """For each of those streams, its `segment` (null for a trip) and its `row` of the points or of `Wanted.trips`."""
    trips = len(streams.kwh) - len(segments) * len(case.points)
    names = np.repeat(np.array([*segments, None], dtype=object), [len(case.points)] * len(segments) + [trips])
    return pd.DataFrame(
        {
            "segment": names,
            "row": np.append(np.tile(np.arange(len(case.points)), len(segments)), np.arange(trips)),
        }
    )


def _points(case: Case, segment: Segment, kwh: Floats, pools: pd.DataFrame) -> Streams:
    assert segment.reach
    usable = pools["type"].isin(segment.types or pools["type"]).to_numpy()
    rows, counted = np.unique(pools["row"][usable]), np.flatnonzero(case.planned & (kwh > 0))
    near = replace(case, sites=case.sites.iloc[rows], points=case.points.iloc[counted])
    pairs = within(near, segment.reach)
    whole = np.zeros(len(pairs.point), np.int32), np.full(len(pairs.point), WHOLE, np.int32)
    return _to_pools(
        Streams(kwh, counted[pairs.point], rows[pairs.site], *whole, minutes_of(near, segment.reach, pairs)),
        pools,
        usable,
    )


def _trips(case: Case, plan: Model, kwh: Floats, pools: pd.DataFrame) -> Streams:
    found: list[tuple[np.ndarray, ...]] = [(*np.zeros((4, 0), np.int32), np.zeros(0))]
    usable, graph = plan.trip_pools(pools), case.graph
    if kwh.any() and graph is not None and (range_km := plan.load_range_km(case)):
        origin, destination = (graph.index_of(case.flows[end]) for end in ("origin_node", "destination_node"))
        trips = np.flatnonzero(
            case.flows["planned"].to_numpy(dtype=bool) & (kwh > 0) & (origin >= 0) & (destination >= 0)
        )
        site_node = np.where(np.isin(np.arange(len(case.sites)), pools["row"][usable]), case.site_node, -1)
        nearby = nearby_sites(graph, site_node.astype(np.int32), range_km, plan.max_detour_km)
        latest = np.full(len(site_node), -1)
        size = 0
        for rows, loops in round_trips(graph, origin[trips], destination[trips]):
            trip, site, begin, end, spare_km = _stops(loops, nearby, latest)
            detour_minutes = np.maximum(range_km - spare_km, 0) / case.settings.service.speed_kmh * 60
            found.append((trips[rows[trip]].astype(np.int32), site, begin, end, detour_minutes))
            if (size := size + len(trip)) > MOST_LINKS:
                raise PlanError(
                    f"{len(trips):,} trips pass their candidates over {MOST_LINKS:,} times, too many to hold. Set "
                    "flows.max_pairs, lower max_detour_km or list fewer inputs.candidates."
                )
    streams = Streams(kwh, *map(np.concatenate, zip(*found, strict=True)))
    return _to_pools(streams.where(np.argsort(streams.stream, kind="stable")), pools, usable)


def _to_pools(to_sites: Streams, pools: pd.DataFrame, usable: Flags) -> Streams:
    """Each link to a site becomes one to each of its usable pools."""
    numbers = np.flatnonzero(usable)
    rows = pools["row"].to_numpy()[numbers]
    start = np.searchsorted(rows, np.arange(rows.max(initial=0) + 2))
    link, at = ranges(start[to_sites.pool], start[to_sites.pool + 1])
    return replace(to_sites.where(link), pool=numbers[at])


@njit(cache=True, nogil=True)
def _stops(loops: Loops, nearby: Nearby, latest: Indices) -> tuple[Indices, Indices, Indices, Indices, Floats]:
    """Each trip, site and stretch that a stop covers, with the range that its detour leaves.

    A site's stretches that overlap are joined, and one that runs past the origin is cut in two. `latest` is room for
    each site's last stretch on the current trip; it is all -1 before and after.
    """
    room = 0
    for node in loops.node:
        room += nearby.start[node + 1] - nearby.start[node]
    spans, owner = np.empty((room, 3)), np.empty(room, np.int32)
    links, spare_km, size = np.empty((4, 2 * room), np.int32), np.empty(2 * room), 0
    for trip in range(len(loops.turn)):
        count = 0
        for stop in range(loops.start[trip], loops.start[trip + 1]):
            for near in range(nearby.start[loops.node[stop]], nearby.start[loops.node[stop] + 1]):
                site, before_km, after_km = nearby.site[near], nearby.before_km[near], nearby.after_km[near]
                at = latest[site]
                if at < 0 or loops.km[stop] - before_km > spans[at, 1]:
                    at = latest[site] = count
                    owner[at], spans[at, 0], spans[at, 1], spans[at, 2] = site, np.inf, -np.inf, 0.0
                    count += 1
                spans[at, 0], spans[at, 1] = (
                    min(spans[at, 0], loops.km[stop] - before_km),
                    max(spans[at, 1], loops.km[stop] + after_km),
                )
                spans[at, 2] = max(spans[at, 2], before_km + after_km)
        for at in range(count):
            latest[owner[at]], loop_km = -1, max(loops.km[loops.start[trip + 1] - 1], 1e-9)
            length = (spans[at, 1] - spans[at, 0]) / loop_km
            first = 0.0 if length >= 1 else spans[at, 0] / loop_km % 1
            begin, end = int(first * WHOLE), min(int(np.ceil((first + length) * WHOLE)), int(first * WHOLE) + WHOLE)
            for low, high in ((begin, min(end, WHOLE)), (0, end - WHOLE)):
                if high > low:
                    links[0, size], links[1, size], links[2, size], links[3, size] = trip, owner[at], low, high
                    spare_km[size] = spans[at, 2]
                    size += 1
    return (
        links[0, :size].copy(),
        links[1, :size].copy(),
        links[2, :size].copy(),
        links[3, :size].copy(),
        spare_km[:size].copy(),
    )
