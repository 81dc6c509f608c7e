"""Whether any plan meets the limits and, where none does, which limit binds and by how much."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evsite_pipeline.costs.queues import sessions_per_charger
from evsite_pipeline.models.cost_time.problem import Congested
from evsite_pipeline.models.cost_time.scoring import design
from evsite_pipeline.models.cost_time.search import BoundedDesign, search
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.reach import within
from evsite_pipeline.siting.roles import terms_of
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline.study.plans import Plan


def widest(problem: Congested) -> Flags | None:
    """All sites that a plan can use; None if no plan exists, however many sites it may build.

    Closing a site only adds to the others' loads. So one that is overloaded with all open is in no plan.
    """
    is_open = problem.forced | (problem.free & (problem.fewest <= problem.most))
    while True:
        plan, sites = design(problem, is_open, 1), np.flatnonzero(is_open)
        over = sites[plan.needed > problem.most[sites]]
        if problem.forced[over].any() or plan.lacking:
            return None
        if not len(over):
            return is_open
        is_open[over] = False


def leanest(problem: Congested, kind: int, plan: Plan, deadline: Deadline) -> BoundedDesign:
    """The design that takes least of one of `Congested.limits`, which it gives as its investment."""
    investment = np.zeros_like(problem.investment)
    investment[:, 0] = problem.spends[:, kind]
    lean = problem._replace(investment=investment, limits=np.full(2, np.inf), travel_value=0.0, queue_value=0.0)
    start = design(lean, lean.forced | lean.free, 1.0)
    return search(lean, start, 1.0, plan, Deadline(deadline.left_s).aside(1))


def too_few_sites(problem: Congested, least: dict[int, BoundedDesign], plan: Plan, is_known: bool) -> tuple[str, bool]:
    """The advice, and whether it is proven. `least` holds `leanest` for each limit that the plan sets."""
    count = "stations" if plan.most_sites == plan.stations else "the last of the phases"
    for kind, (lean, bound, proven) in least.items():
        if not lean.violation and lean.investment > problem.limits[kind]:
            key, unit = ((count, "new sites"), ("budget", "in new sites"))[kind]
            return (
                f"{key} allows {problem.limits[kind]:,.0f}, and {'every plan' if proven else 'the leanest plan found'} "
                f"that reaches all points and carries their load takes {'at least ' * proven}{lean.investment:,.0f} "
                f"{unit}. Raise {key} to {math.ceil(lean.investment)}, or raise radius_km or service.max_chargers."
            ), is_known or bound > problem.limits[kind]
    return "No plan was found that meets all limits at once. Raise stations, budget or time_limit_s.", is_known


def out_of_reach(case: Case, plan: Plan, rows: Indices, sites_needed: int) -> str:
    """For these rows of `Case.points`, which have too few candidates within the radius."""
    assert plan.reach
    sites = case.sites[~case.sites["site"].isin(plan.must_not_build)]
    reach = within(replace(case, sites=sites, points=case.points.iloc[rows]), plan.reach._replace(limit=np.inf))
    order = np.lexsort((reach.length, reach.point))
    first = np.searchsorted(reach.point[order], np.arange(len(rows) + 1))
    remedy = "Add candidates near them"
    if (np.diff(first) >= sites_needed).all():
        km = reach.length[order][first[:-1] + sites_needed - 1].max()
        remedy = (
            f"Raise {'radius_minutes' if plan.reach.timed else 'radius_km'} to {math.ceil(km * 100) / 100:g}, or add "
            "candidates near them"
        )
    lack = "no candidate" if sites_needed == 1 else "only one candidate, and survive_outage needs two,"
    return (
        f"{len(rows):,} of the demand points, such as {case.points['point'].iloc[rows[0]]}, have {lack} within "
        f"{plan.reach}. {remedy}."
    )


def over_capacity(problem: Congested, case: Case) -> str:
    """For a problem with no `widest` set, in which every point has enough candidates."""
    per_charger = sessions_per_charger(case.settings.service)
    sites = np.flatnonzero(problem.forced | problem.free)
    demand = problem.load.sum() * per_charger
    capacity = problem.most[sites][(problem.fewest <= problem.most)[sites]].sum() * per_charger
    needed = design(problem, problem.forced | problem.free, 1).needed
    at = np.argmax(needed - problem.most[sites])
    worst, limit = sites[at], terms_of(case)["limited_by"].iloc[sites[at]]
    reserve = f" ({demand * (1 + problem.reserve):.0f} with the reserve)" if problem.reserve else ""
    return (
        f"Demand is {demand:.0f} sessions a day{reserve}, and all candidates together can serve {capacity:.0f}. "
        f"With all of them open, site {case.sites['site'].iloc[worst]} needs {needed[at]:.0f} chargers"
        f"{' (min_chargers)' if needed[at] == problem.fewest[worst] else ''}, and {limit} allows "
        f"{problem.most[worst]}. Any one of these makes a plan possible: {'; '.join(_remedies(problem, needed))}."
    )


def _remedies(problem: Congested, needed: np.ndarray) -> list[str]:
    more = _least(lambda count: problem._replace(most=problem.most + count), int(needed.max()))
    remedies = [f"room for {more} more {'charger' if more == 1 else 'chargers'} at each site"]
    if problem.outage and widest(problem._replace(outage=False)) is not None:
        remedies.append("survive_outage = false")
    percent = math.ceil(100 * problem.reserve)
    if cut := _least(lambda cut: problem._replace(reserve=(percent - cut) / 100), percent):
        remedies.append(f"reserve = {(percent - cut) / 100:g}")
    if cut := _least(lambda cut: problem._replace(load=problem.load * (1 - cut / 100)), 99):
        remedies.append(f"{cut}% less demand")
    return remedies


def _least(relaxed: Callable[[int], Congested], most: int) -> int | None:
    """The smallest relaxation, from 1 to `most`, under which a plan exists."""
    least = 1 + bisect_left(range(1, most + 1), True, key=lambda amount: widest(relaxed(amount)) is not None)
    return least if least <= most else None
