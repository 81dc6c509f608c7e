"""`expanded_network`: the flexible reformulation (FRFRLM) of MirHassani and Ebrazi (2013).

One unit flows from each trip's source to its sink, along arcs between stations that a battery can join, or straight
across if the trip is not covered. The flow into a node is at most the sites open there.
"""

from collections.abc import Iterator

import numpy as np

from evsite_pipeline.errors import PlanError
from evsite_pipeline.models.flow_refueling.tracing import planned_trips
from evsite_pipeline.network.geometry import TOLERANCE_KM, Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.network.trips import round_trips
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.reach import sites_by_node
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.milp import Programme, within_limits
from evsite_pipeline.study.plans import Plan

MOST_ARCS = 2_000_000


def expanded_programme(case: Case, plan: Plan, problem: Covering, opened: Flags) -> Programme:
    """Only the sites and the limits are taken from `problem`, so the objective includes its `base`."""
    assert case.graph is not None and plan.range_km is not None
    site_node = case.site_node
    is_open = np.isin(np.arange(len(case.graph)), site_node[opened])
    start, site_at = sites_by_node(site_node[problem.ids], len(case.graph))
    half_km, trips, size = plan.range_km / 2 + TOLERANCE_KM / 2, [], 0
    for flow, nodes, km in _ways_out(case, plan):
        usable = is_open[nodes] | (start[nodes + 1] > start[nodes])
        # With the source half a range before the origin and the sink half a range beyond, one rule gives all arcs.
        at_km = np.concatenate([[-half_km], km[usable], [km[-1] + half_km]])
        joined = np.triu(at_km - at_km[:, None] <= 2 * half_km, 1)
        joined[0, -1] = False
        tail, head = np.nonzero(joined)
        trips.append((flow, nodes[usable], tail, head))
        if (size := size + int(joined.sum())) > MOST_ARCS:
            raise PlanError(
                f"expanded_network stops at {MOST_ARCS:,} arcs, and the first {len(trips):,} of {len(case.flows):,} "
                'trips already have more. Use method = "exact", which proves the same optimum.'
            )

    programme = within_limits(problem)
    for flow, nodes, tail, head in trips:
        # The arc from source to sink is the slack of the source's row.
        arc, stops = programme.variables(np.where(tail == 0, flow, 0.0)), len(nodes)
        leaves, enters = tail > 0, head <= stops
        inflow = (head[enters] - 1, arc[enters], 1)
        programme.rows(1, (0, arc[~leaves], 1), high=1)
        programme.rows(stops, inflow, (tail[leaves] - 1, arc[leaves], -1), low=0, high=0)
        sites = [site for node in nodes for site in site_at[start[node] : start[node + 1]]]
        stop_of = np.repeat(np.arange(stops), start[nodes + 1] - start[nodes])
        programme.rows(stops, inflow, (stop_of, sites, -1), high=is_open[nodes])
    return programme


def _ways_out(case: Case, plan: Plan) -> Iterator[tuple[float, Indices, Floats]]:
    """The flow, the nodes and the distances so far of each trip that has a route."""
    graph, origin, destination, weight = planned_trips(case, plan)
    for trips, loops in round_trips(graph, origin, destination):
        for trip, first, last, turn in zip(trips, loops.start, loops.start[1:], loops.turn, strict=False):
            nodes, km = loops.node[first:last], loops.km[first:last]
            if first == last:
                continue
            if (nodes != nodes[::-1]).any() or not np.allclose(km + km[::-1], km[-1], rtol=0, atol=TOLERANCE_KM):
                raise PlanError(
                    "expanded_network assumes that a trip takes the same road back, but that from node "
                    f"{graph.ids[origin[trip]]} to {graph.ids[destination[trip]]} does not, because roads are one-way. "
                    'Use method = "exact" or "combinations".'
                )
            yield weight[trip], nodes[: turn + 1], km[: turn + 1]
