"""Reductions that keep an optimal plan: replaceable sites, implied sets, and needs that ask for too many sites."""

from dataclasses import replace

import numpy as np

from evsite_pipeline.network.compiled import kernel
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.csr import Csr, Ints, of_lengths, singles, sums

_MOST_COMPARISONS = 3e8
"""About a third of a second. A dearer reduction saves the search less than it takes."""
_MOST_COPIED = 3e7
"""Entries. The caller keeps its problem, so a copy of a larger one is made only where it is much smaller."""
_SITES_AT_ONCE = 512
"""So that Ctrl-C is heard between calls."""


def simplified(problem: Covering) -> Covering:
    """Repeats the reductions while a pass is cheap and still pays."""
    while True:
        before = problem.entries
        problem = _without_implied_sets(problem) if before <= _MOST_COPIED else problem
        if not (wanted := attainable(problem)).all():
            problem = problem.with_needs(wanted).merged()
        keep = undominated(replace(problem))  # a copy, so that its columns are let go before the next are made
        keep &= problem.cost <= problem.budget
        if problem.entries > _MOST_COPIED and sums(problem.sets, keep).sum() > 0.85 * len(problem.sets.item):
            return problem
        problem = problem.restricted(keep)
        if problem.entries >= 0.95 * before or problem.entries > 5e6:
            return problem


def simplified_cover(problem: Covering) -> Covering:
    """The same where every set must be filled, so that a set implies any larger one around it."""
    while True:
        before, sets = problem.entries, problem.sets
        keep = np.ones(sets.size, dtype=bool)
        if (problem.columns.lengths**2).sum() <= 10 * _MOST_COMPARISONS:
            _drop_supersets(sets, problem.columns, np.full(problem.sites, -1, np.int64), keep)
        problem = replace(problem, sets=sets.take(keep), needs=singles(int(keep.sum())), weight=np.ones(keep.sum()))
        problem = problem.restricted(undominated(problem))
        if problem.entries >= 0.95 * before:
            return problem


def undominated(problem: Covering) -> Flags:
    """The sites for which no other, at no more cost, lies in all the same sets. Of equal sites the first stays."""
    keep = problem.columns.lengths > 0
    for first in range(0, problem.sites, _SITES_AT_ONCE):
        last = min(first + _SITES_AT_ONCE, problem.sites)
        _drop_dominated(problem.sets, problem.columns, problem.cost, first, last, keep)
    return keep


def attainable(problem: Covering) -> Flags:
    """False for the needs that have more sets with no site in common than there are sites to build."""
    keep = problem.needs.lengths <= problem.count
    if not keep.all():
        _keep_attainable(problem.sets, problem.needs, problem.count, np.full(problem.sites, -1, np.int64), keep)
    return keep


def _without_implied_sets(problem: Covering) -> Covering:
    """A need that asks for a site in a set asks for nothing more with a larger set around it."""
    needs, lengths = problem.needs, problem.needs.lengths
    comparisons = (sums(needs, problem.sets.lengths) + lengths**2)[lengths > 1].sum()
    if not 0 < comparisons <= _MOST_COMPARISONS:
        return problem
    keep = np.ones(len(needs.item), dtype=bool)
    _drop_implied(problem.sets, needs, np.full(problem.sites, -1, np.int64), keep)
    if keep.all():
        return problem
    return replace(problem, needs=of_lengths(np.bincount(needs.owners[keep]), needs.item[keep])).merged()


@kernel
def _drop_dominated(sets: Csr, columns: Csr, cost: Floats, first: int, last: int, keep: Flags) -> None:
    """Clears `keep` for the dominated sites from `first` to `last`. Each list of `columns` must be sorted."""
    for site in range(first, last):
        if not keep[site]:
            continue
        own = columns.item[columns.start[site] : columns.start[site + 1]]
        smallest = own[0]
        for held in own:
            if sets.start[held + 1] - sets.start[held] < sets.start[smallest + 1] - sets.start[smallest]:
                smallest = held
        for rival in sets.item[sets.start[smallest] : sets.start[smallest + 1]]:
            theirs = columns.item[columns.start[rival] : columns.start[rival + 1]]
            if not keep[rival] or len(theirs) < len(own) or cost[rival] > cost[site]:
                continue
            if len(theirs) == len(own) and cost[rival] == cost[site] and rival >= site:
                continue
            at, spare = 0, len(theirs) - len(own)
            for held in own:
                while spare >= 0 and theirs[at] < held:
                    at, spare = at + 1, spare - 1
                if spare < 0 or theirs[at] != held:
                    break
                at += 1
            else:
                keep[site] = False
                break


@kernel
def _keep_attainable(sets: Csr, needs: Csr, count: int, marked: Ints, keep: Flags) -> None:
    """Sets `keep` for the needs with at most `count` disjoint sets. `marked[site]` is the last need that took it."""
    for need in range(len(keep)):
        if keep[need]:
            continue
        apart = 0
        for held in needs.item[needs.start[need] : needs.start[need + 1]]:
            members = sets.item[sets.start[held] : sets.start[held + 1]]
            for site in members:
                if marked[site] == need:
                    break
            else:
                apart += 1
                for site in members:
                    marked[site] = need
        keep[need] = apart <= count


@kernel
def _drop_implied(sets: Csr, needs: Csr, marked: Ints, keep: Flags) -> None:
    """`keep` is by entry of `needs`. `marked[site]` is the last entry whose set held it."""
    for need in range(len(needs.start) - 1):
        first, last = needs.start[need], needs.start[need + 1]
        for link in range(first, last if last - first > 1 else first):
            outer = sets.item[sets.start[needs.item[link]] : sets.start[needs.item[link] + 1]]
            for site in outer:
                marked[site] = link
            for other in needs.item[first:last]:
                inner = sets.item[sets.start[other] : sets.start[other + 1]]
                if len(inner) >= len(outer) or marked[inner[len(inner) - 1]] != link:
                    continue
                for site in inner:
                    if marked[site] != link:
                        break
                else:
                    keep[link] = False
                    break


@kernel
def _drop_supersets(sets: Csr, columns: Csr, marked: Ints, keep: Flags) -> None:
    """`keep` is by set. `marked[site]` is the last inner set that held it."""
    for inner in range(len(keep)):
        members = sets.item[sets.start[inner] : sets.start[inner + 1]]
        rarest = members[0]
        for site in members:
            marked[site] = inner
            if columns.start[site + 1] - columns.start[site] < columns.start[rarest + 1] - columns.start[rarest]:
                rarest = site
        for outer in columns.item[columns.start[rarest] : columns.start[rarest + 1]]:
            if keep[inner] and keep[outer] and sets.start[outer + 1] - sets.start[outer] > len(members):
                shared = 0
                for site in sets.item[sets.start[outer] : sets.start[outer + 1]]:
                    shared += marked[site] == inner
                keep[outer] = shared < len(members)
