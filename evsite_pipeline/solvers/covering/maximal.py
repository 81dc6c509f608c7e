"""The search and the proof, side by side.

They work in turns. A turn is a fixed list of jobs of a set amount of work, which exchange what they found only when
all are done. So a seed takes the same course on any machine and any number of cores, until the deadline cuts it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from evsite_pipeline.cores import in_parallel
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline.solvers.covering.annealing import Annealer
from evsite_pipeline.solvers.covering.branching import BranchAndBound
from evsite_pipeline.solvers.covering.dominance import attainable, simplified
from evsite_pipeline.solvers.covering.greedy import greedy_order
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.covering.relaxation import DualBound, Relaxation, WarmStart, warm_start_at
from evsite_pipeline.solvers.covering.tightening import Tightening
from evsite_pipeline.solvers.csr import Ints
from evsite_pipeline.solvers.incumbent import Incumbent, grain_of

_ROUNDS, _ROOT_TURNS = 20, 300
"""Iterations of the relaxation between two looks at its bound, and the most looks before branching starts."""
_FIRST_WORK, _MOST_WORK = 1e6, 6e7
"""Of one worker in a turn, in array entries read: short at first for small problems, and at most about 60 ms."""
_SEARCH_SHARE, _STALE_SEARCH_SHARE = 0.75, 0.2
"""The search's time in a turn, as a part of that of all workers: while it finds better plans, and after that."""
_SEARCH_PACE = 0.5
"""The search reads memory at random, and so does this part of the proof's work in the same time."""
_LONG_ROOT_WORK = 1e10
"""About ten seconds. After that, tightening gains more than the relaxation's last digits do."""
_HEAD_START = 1e9
"""The work that branching has to itself, which proves most plans. After it, tightening gets as much as all the rest."""


def bounded(problem: Covering, ids: Ints, deadline: Deadline, bound: float = math.inf) -> Incumbent:
    """A plan that another method found, with a quick bound."""
    problem = replace(problem, grain=grain_of(problem.weight)).with_needs(attainable(problem))
    if not problem.needs.size:
        return Incumbent(ids, problem.base, problem.base)
    relaxation = Relaxation(problem, warm_start_at(problem, problem.flags(ids)))
    for _ in range(10):
        bound = min(bound, relaxation.advance(_ROUNDS).bound)
        if deadline.passed:
            break
    return problem.outcome(ids, bound)


def maximise(problem: Covering, deadline: Deadline, seed: int, enough: float = math.nan) -> Incumbent:
    """With `enough`, it stops as soon as it knows whether a plan reaches that value."""
    problem = simplified(problem)
    if not problem.needs.size:
        return Incumbent(problem.ids[:0], problem.base, problem.base)
    problem = replace(problem, grain=grain_of(problem.weight))
    search = Annealer(problem, greedy_order(problem), seed)

    def done(bound: float) -> bool:
        if math.isnan(enough):
            return deadline.passed or deadline.settled(search.value, bound)
        return deadline.passed or search.value >= enough or bound < enough

    start, estimate = _relax(search, deadline, done)
    tree, tightening = BranchAndBound(problem, start, estimate), Tightening(problem, start, estimate.bound)
    bound = _prove(tree, tightening, search, deadline, done)
    return problem.outcome(search.incumbent, bound if bound > problem.beaten_by(search.value) else 0.0)


def _relax(search: Annealer, deadline: Deadline, done: Callable[[float], bool]) -> tuple[WarmStart, DualBound]:
    """Until the relaxation has little more to give."""
    problem = search.problem
    relaxation = Relaxation(problem, warm_start_at(problem, problem.flags(search.incumbent)))
    estimate, work = DualBound(problem.total, 0.0, *np.zeros((2, problem.sites))), float(relaxation.work)
    for _ in range(_ROOT_TURNS):
        before = relaxation.work
        later, _ = _turn(partial(relaxation.advance, _ROUNDS), partial(search.run, _SEARCH_PACE * work, deadline))
        estimate, work = estimate.joined(later), relaxation.work - before
        search.favour(estimate.x)
        search.offer(problem.ids[problem.rounded(estimate.x)])
        above = estimate.bound - problem.beaten_by(search.value)
        slack = 0.03 if relaxation.work < _LONG_ROOT_WORK else 0.1
        if above <= 0 or estimate.bound - estimate.reached < slack * above or done(estimate.bound):
            break
    return relaxation.warm_start, estimate


def _prove(
    tree: BranchAndBound, tightening: Tightening, search: Annealer, deadline: Deadline, done: Callable[[float], bool]
) -> float:
    problem, work, did, spent = search.problem, _FIRST_WORK, 0.0, 0.0
    while tree.deal(search.value) and tightening.bound > problem.beaten_by(search.value):
        if done(min(tree.bound, tightening.bound)):
            break
        proofs = [partial(worker.run, work, deadline) for worker in tree.workers if worker.stack]
        share = max(1, len(proofs) * (_STALE_SEARCH_SHARE if search.stale else _SEARCH_SHARE))
        in_all = max(share + len(proofs), 3) * max(work, did)
        spent, x = spent + in_all, tightening.x
        _, _, *works = _turn(
            partial(tightening.run, in_all * (spent > _HEAD_START), deadline),
            partial(search.run, _SEARCH_PACE * share * max(work, did), deadline),
            *proofs,
        )
        for worker in tree.workers:
            if worker.value > search.value:
                search.offer(worker.best)
        if tightening.x is not x:
            search.favour(tightening.x)
            search.offer(problem.ids[problem.rounded(tightening.x)])
        work, did = min(1.2 * work, _MOST_WORK), sum(works) / max(len(works), 1)
    return min(tree.bound, tightening.bound)


def _turn(*jobs: Callable[[], Any]) -> list[Any]:
    return list(in_parallel(lambda job: job(), jobs))
