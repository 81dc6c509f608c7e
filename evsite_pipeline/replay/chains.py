"""Driving each trip with only the stops that a plan gives it, and the energy that it takes at each."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.trips import round_trips
from evsite_pipeline.replay.journeys import Traffic
from evsite_pipeline.replay.trips import COVERED
from evsite_pipeline.siting.case import Case
from evsite_pipeline.study.journeys import vehicles_of
from evsite_pipeline.study.plans import Plan

_SLACK = 1e-6
"""Of a trip's length, and of its energy."""
_SHORT_JOURNEY = 0.011
"""The part of its trip's energy that a direction which needs hardly any may still be given."""


def undrivable(case: Case, plan: Plan, stops: pd.DataFrame) -> int:
    """How many trips cannot be driven. `stops` has each one's `row` of the flows, its `site` and the `kwh` taken there.

    A stop covers half a range of the round trip on either side, less its detour. The stops together must cover all of
    it, and each may supply no more than the part that it covers.
    """
    assert case.graph is not None and plan.range_km
    if vehicles := vehicles_of(plan):
        kind, trip = np.divmod(stops["row"], len(case.flows))
        return sum(
            _failed_journeys(Traffic(case, one), stops.assign(row=trip)[kind == at]) for at, one in enumerate(vehicles)
        )
    graph, half_km = case.graph, plan.range_km / 2
    taken = stops.groupby(["row", "site"])["kwh"].sum()
    trips, first = np.unique(taken.index.get_level_values("row"), return_index=True)
    site, kwh, bounds = taken.index.get_level_values("site").to_numpy(), taken.to_numpy(), [*first, len(taken)]
    site_node, limit_km = case.site_node, min(plan.max_detour_km, half_km) + 1e-9
    ways = [
        csr_array((arcs.cost, arcs.head, arcs.start), shape=(len(graph),) * 2)
        for arcs in (graph.backward, graph.forward)
    ]
    detours = {}
    for node in np.unique(site_node[site]):
        there_km, back_km = (dijkstra(links, indices=node, limit=limit_km) for links in ways)
        near = np.flatnonzero(np.isfinite(there_km + back_km))
        detours[node] = near, there_km[near], back_km[near]

    wrong, ends = 0, [graph.index_of(case.flows[end])[trips] for end in ("origin_node", "destination_node")]
    for positions, loops in round_trips(graph, *ends):
        for trip, begin, end in zip(positions, loops.start, loops.start[1:], strict=False):
            nodes, km, covers = loops.node[begin:end], loops.km[begin:end], []
            for stop in site[bounds[trip] : bounds[trip + 1]]:
                near, there_km, back_km = detours[site_node[stop]]
                at = np.searchsorted(near, nodes).clip(max=len(near) - 1)
                passes = near[at] == nodes
                covers.append(np.column_stack([km - half_km + there_km[at], km + half_km - back_km[at]])[passes])
            parts = kwh[bounds[trip] : bounds[trip + 1]] / kwh[bounds[trip] : bounds[trip + 1]].sum()
            each = np.array([_covered_part(cover, km[-1]) for cover in covers]) if end > begin else parts * 0
            together = each[0] if len(each) == 1 or end == begin else _covered_part(np.concatenate(covers), km[-1])
            wrong += together < 1 - _SLACK or bool((parts > each + _SLACK).any())
    return wrong


def _failed_journeys(traffic: Traffic, stops: pd.DataFrame) -> int:
    """Without a limit on the drive, no stop may supply more than a range of what each journey needs."""
    case, vehicle, journeys = traffic.case, traffic.vehicle, traffic.journeys
    taken = stops.groupby(["row", "site"], as_index=False)["kwh"].sum()
    served = np.isin(np.arange(len(case.flows)), taken["row"])
    failed = traffic.drive(np.isin(np.arange(len(case.sites)), taken["site"]), served, taken)[0] != COVERED
    need_km = (journeys["km"] - (vehicle.start_charge - vehicle.end_charge) * vehicle.range_km).clip(lower=0)
    most = (
        need_km.clip(upper=vehicle.range_km).groupby(journeys["trip"]).sum() / need_km.groupby(journeys["trip"]).sum()
    )
    too_much = taken["kwh"] / taken.groupby("row")["kwh"].transform("sum") > taken["row"].map(most) + _SHORT_JOURNEY
    failed[taken["row"][too_much & np.isinf(vehicle.max_drive_minutes)]] = True
    return int((failed & served).sum())


def _covered_part(spans: Floats, loop_km: float) -> float:
    """Of a loop, by these stretches, which may run past its origin."""
    if not len(spans) or (spans[:, 1] - spans[:, 0]).max() >= loop_km:
        return float(bool(len(spans)))
    spans = np.concatenate([spans - loop_km, spans, spans + loop_km]).clip(0, loop_km)
    begin, end = spans[np.argsort(spans[:, 0])].T
    reached = np.maximum.accumulate(end)
    return float((reached - np.maximum(begin, np.append(0, reached[:-1]))).clip(0).sum() / loop_km)
