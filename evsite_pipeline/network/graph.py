"""The road network as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from evsite_pipeline.network.geometry import Floats

Indices = NDArray[np.signedinteger]
Flags = NDArray[np.bool_]

# Beside the largest part of a network, another is a network of its own (an island, a second town) from this size on.
_OWN_PART_NODES = 50
_OWN_PART_SHARE = 0.1


class Arcs(NamedTuple):
    """Directed arcs by their first node: those of node n are `start[n]:start[n + 1]`, in the order of `head`."""

    start: Indices
    tail: Indices
    head: Indices
    cost: Floats
    edge: Indices
    """The arc's row in `RoadGraph.edges`."""


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """Nodes are numbered by their row in `nodes`. Of parallel roads, routes take the shortest."""

    nodes: pd.DataFrame
    """The `road_nodes` table."""
    edges: pd.DataFrame
    """The `road_edges` table."""
    footpaths: pd.DataFrame | None = None
    """The `footpaths` table, which only walkers use."""
    trip_roads: pd.DataFrame | None = None
    """The `trip_roads` table. If it has rows, the shortest routes of the study's trips use no other roads."""

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(self.nodes["node"])

    @cached_property
    def _numbers(self) -> pd.Index:
        return self.ids.astype(object)  # Arrow's strings would all be converted at each look-up

    def index_of(self, ids: ArrayLike) -> Indices:
        """The number of each node id; -1 for an unknown or missing one."""
        return self._numbers.get_indexer(pd.Index(ids, dtype=object)).astype(np.int32)

    @cached_property
    def through(self) -> Flags:
        return self.nodes["through"].to_numpy(dtype=bool, na_value=True, copy=True)

    def flagged(self, column: str) -> Flags:
        """The edges for which this column is true."""
        return self.edges.reindex(columns=[column])[column].astype("boolean").to_numpy(dtype=bool, na_value=False)

    @cached_property
    def ends(self) -> tuple[Indices, Indices]:
        """The first and the last node of each row of `edges`."""
        return self.index_of(self.edges["from_node"]), self.index_of(self.edges["to_node"])

    @cached_property
    def forward(self) -> Arcs:
        """Arcs in km, the way they are driven."""
        return self.arcs(self.edges["length_km"].to_numpy())

    @cached_property
    def backward(self) -> Arcs:
        """Arcs in km, turned round: a search on them finds the ways *to* its root."""
        return self.arcs(self.edges["length_km"].to_numpy(), backward=True)

    @cached_property
    def trip_arcs(self) -> tuple[Arcs, Arcs]:
        """`forward` and `backward` for those routes: the other roads are closed, so searches leave them out."""
        forward = self.forward
        backward = self.backward if self.edges["oneway"].any() else forward
        if self.trip_roads is None or self.trip_roads.empty:
            return forward, backward
        detour = np.where(np.isin(np.arange(len(self.edges)), self.trip_roads["edge"].to_numpy(int)), 0, np.inf)
        closed = [arcs._replace(cost=arcs.cost + detour[arcs.edge]) for arcs in (forward, backward)]
        return closed[0], closed[backward is not forward]

    @cached_property
    def passed(self) -> Flags:
        """The edges on the routes that `demand.distances` has measured so far."""
        return np.zeros(len(self.edges), dtype=bool)

    def minutes(self, speed_kmh: float) -> Floats:
        """The time to drive each edge, at `speed_kmh` where it has none."""
        return self.edges["time_minutes"].fillna(self.edges["length_km"] / speed_kmh * 60).to_numpy()

    @cached_property
    def has_times(self) -> bool:
        return bool(self.edges["time_minutes"].notna().any())

    def travelled(self, on_foot: bool, speed_kmh: float | None = None) -> "RoadGraph":
        """The network of a walker or a driver, with the same node numbers; those of footpaths follow. Given a speed,
        lengths are minutes."""
        if (key := (on_foot, speed_kmh)) not in self._travelled:
            graph = self._walked() if on_foot else self
            edges = graph.edges if speed_kmh is None else graph.edges.assign(length_km=graph.minutes(speed_kmh))
            self._travelled[key] = RoadGraph(graph.nodes, edges)
        return self._travelled[key] if on_foot or speed_kmh else self

    def _walked(self) -> "RoadGraph":
        edges = pd.concat([self.edges[~self.flagged("no_walking")], self.footpaths], ignore_index=True)
        ends = pd.concat([edges["from_node"], edges["to_node"]]).drop_duplicates()
        nodes = pd.concat([self.nodes, ends[~ends.isin(self.ids)].to_frame("node")], ignore_index=True)
        return RoadGraph(nodes, edges.assign(oneway=False, time_minutes=np.nan))

    @cached_property
    def _travelled(self) -> dict[tuple[bool, float | None], "RoadGraph"]:
        return {}

    def arcs(self, edge_cost: Floats, *, backward: bool = False) -> Arcs:
        first, last = self.ends[::-1] if backward else self.ends
        both_ways = np.flatnonzero(~self.edges["oneway"].to_numpy(dtype=bool, na_value=False))
        tail, head = np.concatenate([first, last[both_ways]]), np.concatenate([last, first[both_ways]])
        edge = np.concatenate([np.arange(len(first)), both_ways]).astype(np.int32)
        order = np.lexsort((edge_cost[edge], head, tail))
        tail, head, edge = tail[order], head[order], edge[order]
        keep = tail != head
        keep[1:] &= (tail[1:] != tail[:-1]) | (head[1:] != head[:-1])
        tail, head, edge = tail[keep], head[keep], edge[keep]
        start = np.searchsorted(tail, np.arange(len(self) + 1)).astype(np.int32)
        return Arcs(start, tail, head, edge_cost[edge].astype(np.float64), edge)

    @cached_property
    def connected(self) -> Flags:
        """The nodes that can be reached and left: not on a one-way dead end or a small island of roads."""
        arcs = self.forward
        links = csr_array((np.ones(len(arcs.head)), arcs.head, arcs.start), shape=(len(self), len(self)))
        part = connected_components(links, connection="strong")[1]
        size = np.bincount(part)[part]
        largest = size.max(initial=0)
        return (size == largest) | (size >= max(_OWN_PART_NODES, _OWN_PART_SHARE * largest))

    @cached_property
    def connected_share(self) -> float:
        """The part of the roads' length that lies between connected nodes."""
        length_km = self.edges["length_km"].to_numpy()
        inside = self.connected[self.ends[0]] & self.connected[self.ends[1]]
        return float(length_km[inside].sum() / length_km.sum()) if length_km.sum() else 1.0
