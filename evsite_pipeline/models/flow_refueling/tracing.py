"""From a case's trips to their covering problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evsite_pipeline import notes
from evsite_pipeline.cores import in_parallel
from evsite_pipeline.errors import InputError
from evsite_pipeline.models.covering import Needs
from evsite_pipeline.models.flow_refueling.cover_sets import nearby_sites, sets_of
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices, RoadGraph
from evsite_pipeline.network.trips import LoopFinder, by_origin
from evsite_pipeline.siting.case import Case
from evsite_pipeline.solvers.covering.problem import Covering, joined
from evsite_pipeline.solvers.csr import singles
from evsite_pipeline.study.plans import Plan

WHOLE_ENTRIES = 120_000_000
"""Past this size, long trips keep only some of their sets. An entry takes 8 bytes, and about 16 while it is built."""
MOST_ENTRIES = 500_000_000
"""8 GB while they are built."""
_BLOCK_ENTRIES = 10_000_000
"""Small arrays are gathered into blocks of this size. The system gets a large one's memory back, but not theirs."""
_ALL = 1 << 60
_ORIGINS_AT_ONCE = 16
"""Enough to outweigh the cost of handing a job to a thread."""


def trip_needs(case: Case, plan: Plan, cost: Floats, free: Flags, opened: Flags, *, whole: bool) -> Needs:
    """What is left to meet with the `free` sites once `opened` are open. With `whole`, no trip is thinned."""
    return Needs(*_Tracer(case, plan, cost, free, opened).problem(whole))


def flow_weights(case: Case, plan: Plan) -> Floats:
    flow = case.flows["flow"] * case.flows["distance_km"] if plan.weight_by == "km" else case.flows["flow"]
    return flow.fillna(0).to_numpy(dtype=float)


def planned_trips(case: Case, plan: Plan) -> tuple[RoadGraph, Indices, Indices, Floats]:
    """The origin, destination and weight of each trip that counts and has both ends on the roads."""
    assert case.graph is not None
    origin, destination = (case.graph.index_of(case.flows[end]) for end in ("origin_node", "destination_node"))
    weight, counts = flow_weights(case, plan), counted_trips(case, plan)
    return case.graph, origin[counts], destination[counts], weight[counts]


def counted_trips(case: Case, plan: Plan) -> Flags:
    assert case.graph is not None
    origin, destination = (case.graph.index_of(case.flows[end]) for end in ("origin_node", "destination_node"))
    return case.flows["planned"].to_numpy(bool) & (flow_weights(case, plan) > 0) & (origin >= 0) & (destination >= 0)


class _Tracer:
    """Drives the trips, some origins at a time on each core, and merges their sets as it goes."""

    def __init__(self, case: Case, plan: Plan, cost: Floats, free: Flags, opened: Flags) -> None:
        assert plan.range_km is not None
        self.graph, self.origin, self.destination, self.weight = planned_trips(case, plan)
        self.free, self.opened, self.finder = free, opened, LoopFinder(self.graph)
        site_node = np.where(free | opened, case.site_node, -1).astype(np.int32)
        self.nearby = nearby_sites(self.graph, site_node, plan.range_km, plan.max_detour_km)
        self.blank = Covering(np.arange(len(cost)), cost, singles(0), singles(0), np.zeros(0))

    def problem(self, whole: bool) -> tuple[Covering, bool]:
        share = WHOLE_ENTRIES // max(len(self.weight), 1)
        for allowance in () if whole else (_ALL, 16 * share, 3 * share):
            if found := self._trace(allowance, WHOLE_ENTRIES):
                return found
        if found := self._trace(_ALL if whole else share, MOST_ENTRIES):
            return found
        raise InputError(
            f"study.toml: {len(self.weight):,} trips pass their {self.free.sum():,} candidates over {MOST_ENTRIES:,} "
            "times, too many to hold. Set flows.max_pairs, lower max_detour_km or list fewer inputs.candidates."
        )

    def _trace(self, allowance: int, most_entries: int) -> tuple[Covering, bool] | None:
        """None as soon as it is clear that the problem would be too large."""
        parts, thinned = [self.blank.restricted(self.free, self.opened)], False
        done, next_merge, gathered = 0, most_entries // 16, 1
        for trips, part, cut in self._parts(allowance):
            parts.append(part)
            done, thinned = done + trips, thinned or cut
            if sum(part.entries for part in parts[gathered:]) > _BLOCK_ENTRIES:
                parts[gathered:], gathered = [joined(parts[gathered:])], gathered + 1
            if sum(part.entries for part in parts) > next_merge:
                parts, gathered = [joined(parts)], 1
                parts = [parts.pop().merged()]
                next_merge = max(next_merge, min(4 * parts[0].entries, parts[0].entries + most_entries))
                # Later trips share more of their sets with earlier ones, so the size grows slower than their number.
                if parts[0].entries * (len(self.weight) / done) ** 0.8 > most_entries:
                    return None
                notes.progress(f"Traced {done:,} of {len(self.weight):,} trips")
        parts = [joined(parts)]
        return parts.pop().merged(), thinned

    def _parts(self, allowance: int) -> Iterator[tuple[int, Covering, bool]]:
        groups = by_origin(self.origin)
        # Each job takes origins from all over the list, so that the first jobs tell the size of the whole.
        jobs = max(-(-len(groups) // _ORIGINS_AT_ONCE), min(len(groups), len(self.weight) // 4000))
        return in_parallel(lambda job: self._part(groups[job::jobs], allowance), range(jobs))

    def _part(self, groups: list[Indices], allowance: int) -> tuple[int, Covering, bool]:
        parts, thinned = [], False
        for trips in groups:
            loops, weight = self.finder.loops(self.origin[trips[0]], self.destination[trips]), self.weight[trips]
            for sets, needs, cut in sets_of(loops, self.nearby, self.blank.sites, allowance):
                batch = replace(self.blank, sets=sets, needs=needs, weight=weight[: needs.size])
                parts.append(batch.restricted(self.free, self.opened))
                weight, thinned = weight[needs.size :], thinned or cut
        return sum(map(len, groups)), joined(parts), thinned
