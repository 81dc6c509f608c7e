"""`two_stage`: Algorithm 1 of the Jiading paper. Choose clusters on a coarse network, then sites within them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evsite_pipeline import notes
from evsite_pipeline.models.flow_refueling.programmes import solve_flow_model
from evsite_pipeline.models.flow_refueling.tracing import planned_trips, trip_needs
from evsite_pipeline.network.geometry import to_xyz_km
from evsite_pipeline.network.graph import RoadGraph
from evsite_pipeline.network.paths import cost_matrix
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.roles import Roles
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.csr import Ints
from evsite_pipeline.solvers.incumbent import Incumbent
from evsite_pipeline.study.plans import Plan


def two_stage(
    case: Case, plan: Plan, wanted: int, roles: Roles, problem: Covering, deadline: Deadline
) -> tuple[Ints, pd.DataFrame]:
    """With `wanted` clusters, and the plan's method for both stages. The new sites, and the `plan_clusters` table."""
    assert case.graph is not None
    cluster = _clusters(case.graph, wanted, plan.seed)
    site_node = case.site_node
    site_cluster = np.where(site_node >= 0, cluster[site_node], -1)
    chosen = _first_stage(case, plan, roles, problem, cluster, site_cluster, deadline.part(0.5))

    problem = problem.restricted(np.isin(site_cluster[problem.ids], chosen))
    groups = [np.flatnonzero(site_cluster[problem.ids] == number) for number in chosen]
    ids = _noted(solve_flow_model(case, plan, roles.opened, problem, deadline, groups), "second")
    return ids, pd.DataFrame({"cluster": cluster, "node": case.graph.ids, "chosen": np.isin(cluster, chosen)})


def _noted(outcome: Incumbent, stage: str) -> Ints:
    if not outcome.proven:
        notes.warn(f"The {stage} stage of two_stage was cut short. Raise time_limit_s, or set fewer clusters.")
    return outcome.ids


def _clusters(graph: RoadGraph, wanted: int, seed: int) -> Ints:
    from sklearn.cluster import KMeans  # slow to import, and no other method needs it

    places = to_xyz_km(*graph.nodes[["lon", "lat"]].to_numpy(dtype=float).T)
    means = KMeans(min(wanted, len(np.unique(places, axis=0))), n_init=4, random_state=seed % 2**32)
    return np.unique(means.fit_predict(places - places.mean(axis=0)), return_inverse=True)[1]


def _first_stage(
    case: Case, plan: Plan, roles: Roles, problem: Covering, cluster: Ints, site_cluster: Ints, deadline: Deadline
) -> Ints:
    """A cluster costs what its cheapest site does, and is open if a station stands in it."""
    graph, origin, destination, weight = planned_trips(case, plan)
    coarse, numbers = _coarse_graph(graph, cluster), np.arange(cluster.max() + 1)
    ends = {"origin_node": coarse.ids[cluster[origin]], "destination_node": coarse.ids[cluster[destination]]}
    flows = pd.DataFrame({**ends, "flow": weight}).groupby(list(ends), as_index=False).sum().assign(planned=True)
    flows = flows[flows["origin_node"] != flows["destination_node"]]  # the paper gives up trips within a cluster
    coarse_case = replace(case, graph=coarse, sites=coarse.nodes, flows=flows)
    coarse_plan = plan.model_copy(update={"weight_by": "trips", "max_detour_km": 0.0})

    cost = pd.Series(problem.cost).groupby(site_cluster[problem.ids]).min().reindex(numbers).to_numpy()
    opened = np.isin(numbers, site_cluster[roles.opened])
    needs = trip_needs(coarse_case, coarse_plan, np.nan_to_num(cost), np.isfinite(cost) & ~opened, opened, whole=True)
    first = needs.problem.limited(problem.count, problem.budget)
    chosen = list(_noted(solve_flow_model(coarse_case, coarse_plan, opened, first, deadline), "first"))

    # The paper chooses as many clusters as stations. Where the model is indifferent, the busiest ones are taken.
    traffic = np.bincount(cluster[np.append(origin, destination)], np.tile(weight, 2), len(numbers))
    for number in np.argsort(-traffic, kind="stable"):
        if number not in chosen and len(chosen) < problem.count and cost[[*chosen, number]].sum() <= problem.budget:
            chosen.append(number)
    return np.array(chosen, dtype=np.int64)


def _coarse_graph(graph: RoadGraph, cluster: Ints) -> RoadGraph:
    """Clusters that a road joins are as far apart as their two farthest nodes."""
    size = cluster.max() + 1
    everywhere, longest_km = np.arange(len(graph), dtype=np.int32), np.zeros((size, size))
    for node, number in enumerate(cluster):
        km = cost_matrix(graph.forward, graph.through, everywhere[node : node + 1], everywhere)[0]
        np.maximum.at(longest_km[number], cluster, np.where(np.isfinite(km), km, 0))
    pairs = np.unique(np.sort(cluster[np.array(graph.ends)], axis=0), axis=1)
    first, last = pairs[:, pairs[0] != pairs[1]]
    names = np.arange(size).astype(str)
    length_km = np.maximum(longest_km, longest_km.T)[first, last]
    edges = pd.DataFrame({"from_node": names[first], "to_node": names[last], "length_km": length_km, "oneway": False})
    return RoadGraph(pd.DataFrame({"node": names, "through": True}), edges)
