"""A `capacitated` plan whose journeys have several ways.

The relaxed streams give the bound, and sites over which the journeys that they serve can be driven. Each journey then
keeps to its way over those sites, and the plan is solved again.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from evsite_pipeline.models.capacitated.solving import CapacityCase
from evsite_pipeline.models.journeys.lines import Lines
from evsite_pipeline.siting.case import Solution
from evsite_pipeline.solvers.capacity.problem import SHORTFALL
from evsite_pipeline.solvers.capacity.search import solve
from evsite_pipeline.solvers.clock import Deadline

if TYPE_CHECKING:
    from evsite_pipeline.models.capacitated.model import Capacitated

_CLOSE = 1e-6
"""The relaxed streams put up to this part of the energy on their cuts."""


def solve_journeys(planner: CapacityCase, plan: "Capacitated", deadline: Deadline) -> Solution:
    case, pools = planner.case, planner.pools
    usable = planner.roles.flags(pools["row"][plan.trip_pools(pools)].to_numpy())
    lines = Lines(case, plan.vehicles, (kwh := plan.wanted(case).trips), usable)
    if (direct := lines.only_ways()) is not None:
        return replace(planner, trips=direct).solution(plan, deadline)

    relaxing, preferred, bounds, has_plan = deadline.part(0.45), planner.roles.opened, [], True
    while True:
        left_s = relaxing.left_s
        problem = replace(planner, trips=lines.relaxed()).problem(plan).narrowed()
        part = Deadline(min(relaxing.left_s, 0.15 * plan.time_limit_s), max(plan.stop_gap, 0.002 * (len(kwh) > 200)))
        found, bound, proven = solve(problem, part, plan.seed)
        if found is None or found.score[SHORTFALL]:
            has_plan = not proven
            break
        bounds.append(bound)
        preferred = planner.roles.flags(problem.site[problem.capacity(found.chosen) > 0]) & usable
        if relaxing.left_s <= left_s / 2 or not lines.tighten(preferred, found.sent.sum(axis=1)[-len(kwh) :]):
            break

    on_ways = replace(planner, trips=lines.along(preferred))
    solution = on_ways.solution(plan, deadline.at_least(0.05 * plan.time_limit_s))
    if solution.objective is None:
        return replace(solution, proven=not has_plan)
    tighter, looser = (min, max) if plan.maximises else (max, min)
    bound = looser(tighter(bounds, default=problem.total_kwh * plan.maximises), solution.objective)
    proven = abs(bound - solution.objective) <= _CLOSE * solution.objective
    return replace(solution, bound=solution.objective if proven else bound, proven=proven)
