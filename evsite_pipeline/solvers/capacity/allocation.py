"""The most energy that given pools can deliver.

Where every stream takes one stop, that is a maximum flow. Chains of stops make it a linear programme, whose columns
are generated from the pools' dual prices.
"""

from itertools import count
from typing import Any, NamedTuple

import numpy as np
from ortools.graph.python.max_flow import SimpleMaxFlow
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from ortools.linear_solver import pywraplp  # type: ignore[attr-defined]
from ortools.linear_solver.linear_solver_pb2 import MPSolutionResponse
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import breadth_first_order

from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Indices
from evsite_pipeline.solvers.capacity.streams import Streams
from evsite_pipeline.solvers.csr import Ints

_UNITS = 2.0**46
"""The flow solvers count in whole numbers. All demand is this many, so rounding loses under 1e-9 of it."""
_TICKS = 1000
"""The longest way, in the whole numbers of the flow solver's costs."""
_FLOOR_WORTH, _WAY_WORTH = 1e3, 1e-6
"""Beside a kWh served: a kWh towards a floor, and one over the longest way. So each only breaks the other's ties."""
_EXACT_ROUNDS, _LOOSE = 12, 1e-4
_MANY_LINKS = 10_000
"""After 12 rounds of columns, or with many links, it is enough to be proven this close. The last digits take most
rounds."""
_LEAST_SHARE = 1e-6
"""GLOP fails on coefficients as small as its tolerances. What they put on a full pool is taken off afterwards."""
_IDLE_CALLS = 3
"""A column that so many allocations in a row left unused may be dropped."""


class GroupFloors(NamedTuple):
    group: Ints
    """Of each stream; -1 for none."""
    least_kwh: Floats

    @classmethod
    def none(cls, streams: Streams) -> "GroupFloors":
        return cls(np.full(len(streams.kwh), -1), np.zeros(0))

    def sums(self, kwh: Floats) -> Floats:
        return np.bincount(self.group + 1, kwh, len(self.least_kwh) + 1)[1:].astype(float)


class Allocation(NamedTuple):
    sent: csr_array
    """The kWh to each stream (the rows) from each pool."""
    price: Floats
    """Each pool's dual price: the kWh served that one more kWh of its capacity would bring."""


def allocate(streams: Streams, capacity: Floats, floors: GroupFloors | None = None) -> csr_array:
    return Allocator(streams, floors or GroupFloors.none(streams)).allocate(capacity).sent


class Allocator:
    """Serves first up to the floors, and then the most in all. With `nearest`, it does so by the shortest ways."""

    def __init__(self, streams: Streams, floors: GroupFloors, *, nearest: bool = False) -> None:
        self._streams, self._floors, self._nearest = streams, floors, nearest
        self._chains: _Chains | None = None

    def allocate(self, capacity: Floats, *, rough: bool = False) -> Allocation:
        streams = self._streams.to(capacity > 0)
        if not len(streams.pool):
            return Allocation(csr_array((len(streams.kwh), len(capacity))), np.zeros(len(capacity)))
        if streams.is_chained.any():
            if not self._chains or self._chains.is_crowded:
                self._chains = _Chains(self._streams, self._floors, self._nearest, self._chains)
            sent, price = self._chains.solve(streams, capacity, _LOOSE * (20 if rough else 1))
        else:
            sent = _by_flow(streams, capacity, self._floors, self._nearest)
            price = _cut_prices(streams, sent)
        # A solver's tolerance must not leave a pool overloaded, or a stream with more than it wants.
        sent = sent @ diags_array((capacity > 0).astype(float))
        over = np.maximum(sent.sum(axis=1) / np.maximum(streams.kwh, 1e-300), 1)
        over *= max((sent.sum(axis=0) / np.maximum(capacity, 1e-300)).max(), 1)
        sent = csr_array(diags_array(1 / over) @ sent)
        sent.eliminate_zeros()
        return Allocation(sent, price)


def _cut_prices(streams: Streams, sent: csr_array) -> Floats:
    """1 for the pools on the source's side of the minimum cut: unserved demand reaches them, or their customers'
    others."""
    (size, pools), (stream, pool) = sent.shape, sent.nonzero()
    unserved = np.flatnonzero(sent.sum(axis=1) < streams.kwh * (1 - 1e-6))
    tail = np.concatenate([streams.stream, size + pool, np.full(len(unserved), size + pools)])
    head = np.concatenate([size + streams.pool, stream, unserved])
    residual = csr_array((np.ones(len(tail)), (tail, head)), shape=(size + pools + 1,) * 2)
    reached = np.zeros(size + pools + 1)
    reached[breadth_first_order(residual, size + pools, return_predecessors=False)] = 1
    return reached[size:-1]


def _by_flow(streams: Streams, capacity: Floats, floors: GroupFloors, nearest: bool) -> csr_array:
    """Source → group → stream → pool → sink. A group's first arc holds its floor, and is the cheapest way in."""
    size, pools, groups, unit = len(streams.kwh), len(capacity), len(floors.least_kwh), streams.kwh.sum() / _UNITS
    source, sink, group_nodes = size + pools + groups, size + pools + groups + 1, size + pools + np.arange(groups)
    ticks = np.rint(streams.minutes / (streams.minutes.max() or 1) * _TICKS) * nearest
    arcs: list[tuple[Any, ...]] = [
        (streams.stream, size + streams.pool, streams.kwh[streams.stream], ticks),
        (np.where(floors.group < 0, source, size + pools + floors.group), np.arange(size), streams.kwh, 0),
        (size + np.arange(pools), sink, np.minimum(capacity, streams.kwh.sum()), 0),
        (source, group_nodes, floors.least_kwh + unit, -_TICKS * min(size, pools) - 1),
        (source, group_nodes, floors.sums(streams.kwh), 0),
    ]
    tail, head, kwh, cost = map(np.concatenate, zip(*(np.broadcast_arrays(*arc) for arc in arcs), strict=True))
    ends = (tail.astype(np.int32), head.astype(np.int32))
    room = (kwh / unit).astype(np.int64)
    links = np.arange(len(ticks), dtype=np.int32)
    if nearest or groups:
        cheapest = SimpleMinCostFlow()
        cheapest.add_arcs_with_capacity_and_unit_cost(*ends, room, cost.astype(np.int64))
        cheapest.set_node_supply(source, int(_UNITS))
        cheapest.set_node_supply(sink, -int(_UNITS))
        solved, flows = cheapest.solve_max_flow_with_min_cost() == cheapest.OPTIMAL, cheapest.flows(links)
    else:
        largest = SimpleMaxFlow()
        largest.add_arcs_with_capacity(*ends, room)
        solved, flows = largest.solve(source, sink) == largest.OPTIMAL, largest.flows(links)
    if not solved:
        raise RuntimeError("OR-Tools found no maximum flow")
    return csr_array((flows * unit, (streams.stream, streams.pool)), shape=(size, pools))


class _Chains:
    """A column is a stream with one way of sharing its energy over pools. GLOP goes on from its last basis."""

    def __init__(self, streams: Streams, floors: GroupFloors, nearest: bool, before: "_Chains | None") -> None:
        """It starts with the columns that the one `before` has lately used."""
        self._floors, self._kwh, self._unit = floors, streams.kwh, streams.kwh.mean()
        self._minute_price = _WAY_WORTH * nearest / (streams.minutes.max() or 1)
        self._solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(
            "use_preprocessing: false use_scaling: false allow_simplex_algorithm_change: true"
        )
        solver.Objective().SetMaximization()
        self._lifts = [solver.Constraint(-np.inf, 0) for _ in floors.least_kwh]
        for row, least in zip(self._lifts, floors.least_kwh, strict=True):
            row.SetCoefficient(met := solver.NumVar(0, least / self._unit, ""), 1)
            solver.Objective().SetCoefficient(met, _FLOOR_WORTH)
        # The number of each stream's row and each pool's.
        self._wants: dict[int, int] = {}
        self._limits: dict[int, int] = {}
        self._shares: list[csr_array] = []
        self._rows, self._owners = list(self._lifts), [np.zeros(0, int)]
        self._values, self._idle = [np.zeros(0)], np.zeros(0, int)
        if before:
            kept = before._idle < _IDLE_CALLS
            owners, parts = np.concatenate(before._owners)[kept], csr_array(vstack(before._shares))[kept]
            self._add_rows(owners, parts.indices, np.zeros(parts.shape[1]))
            self._add(owners, parts, np.concatenate(before._values)[kept])

    @property
    def is_crowded(self) -> bool:
        """With columns of earlier calls, which slow every solve."""
        return bool((self._idle >= _IDLE_CALLS).sum() > 0.3 * len(self._idle) + 300)

    def solve(self, streams: Streams, capacity: Floats, loose: float) -> tuple[csr_array, Floats]:
        """`streams` has only the links to pools with capacity."""
        solver, response = self._solver, MPSolutionResponse()
        # GLOP keeps its basis when rows are added, and when columns are, but not both at once.
        self._add_rows(streams.stream, streams.pool, capacity)
        for pool, row in self._limits.items():
            self._rows[row].SetUb(capacity[pool] / self._unit)
        price, taken, worth = np.zeros(len(capacity)), np.zeros(len(self._kwh)), np.ones(len(self._kwh))
        for turn in count():
            if self._shares:
                if solver.Solve() != solver.OPTIMAL:
                    raise RuntimeError("GLOP found no best allocation")
                solver.FillSolutionResponseProto(response)
                duals = np.maximum(response.dual_value, 0)
                price[list(self._limits)], taken[list(self._wants)] = (
                    duals[list(rows.values())] for rows in (self._limits, self._wants)
                )
                worth = 1 + np.append(duals[: len(self._lifts)], 0)[self._floors.group]
            # Of pools with the same price, streams try different ones in each turn, so that all are soon found.
            cost, parts = streams.cheapest(price, self._minute_price, shuffle=turn + 1)
            gain = worth - taken - cost
            new = np.flatnonzero(gain > 1e-7)
            if not len(new) or (
                turn >= (_EXACT_ROUNDS if len(streams.pool) < _MANY_LINKS else 1)
                and gain[new] @ self._kwh[new] <= loose * self._kwh.sum()
            ):
                break
            if turn and len(streams.pool) >= _MANY_LINKS:  # most of what is left to gain lies with a few large streams
                new = new[gain[new] * self._kwh[new] >= loose * self._kwh.sum() / len(new) / 2]
            self._add(new, parts[new], 1 - cost[new] + parts[new] @ price)
        kwh = self._unit * np.maximum(response.variable_value, 0)[len(self._lifts) :]
        self._idle = np.where(kwh > 0, 0, np.pad(self._idle, (0, len(kwh) - len(self._idle))) + 1)
        owners = np.concatenate(self._owners), np.arange(len(kwh))
        return csr_array(csr_array((kwh, owners), shape=(len(self._kwh), len(kwh))) @ vstack(self._shares)), price

    def _add_rows(self, streams: Indices, pools: Indices, capacity: Floats) -> None:
        for rows, keys, limits in ((self._wants, streams, self._kwh), (self._limits, pools, capacity)):
            for key in sorted(set(np.flatnonzero(np.bincount(keys)).tolist()) - rows.keys()):
                rows[key] = len(self._rows)
                self._rows.append(self._solver.Constraint(-np.inf, limits[key] / self._unit))

    def _add(self, streams: Ints, parts: csr_array, values: Floats) -> None:
        solver, served = self._solver, self._solver.Objective()
        start, pools, shares = parts.indptr.tolist(), parts.indices.tolist(), parts.data.tolist()
        for at, stream in enumerate(streams.tolist()):
            served.SetCoefficient(column := solver.NumVar(0, np.inf, ""), values[at])
            self._rows[self._wants[stream]].SetCoefficient(column, 1)
            if self._floors.group[stream] >= 0:
                self._lifts[self._floors.group[stream]].SetCoefficient(column, -1)
            for entry in range(start[at], start[at + 1]):
                if shares[entry] >= _LEAST_SHARE:
                    self._rows[self._limits[pools[entry]]].SetCoefficient(column, shares[entry])
        self._owners.append(streams)
        self._shares.append(parts)
        self._values.append(values)
