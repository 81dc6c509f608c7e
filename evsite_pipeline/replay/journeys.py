"""Driving every journey with a battery, from stop to stop. Nothing here is shared with the solvers but the routes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.network.legs import KM, LENGTH, MINUTES, TOLERANCE, Router, length_per_km, measure, router_of
from evsite_pipeline.network.paths import new_tree
from evsite_pipeline.replay.trips import COVERED, NO_ROUTE, NO_STATION, TOO_FAR
from evsite_pipeline.siting.case import Case
from evsite_pipeline.study.journeys import Vehicle

_KEPT_LEGS = 20_000_000
"""Between stops, 160 MB. Any others are measured again when they are needed."""
_JOURNEYS_AT_ONCE = 20_000


class _Car(NamedTuple):
    range_km: float
    start_km: float
    end_km: float
    most_minutes: float
    detour: float


class _Stops(NamedTuple):
    """The nodes with an open site. Legs are by layer, end and stop, and `between` by slot, layer and stop."""

    node: Indices
    out: Floats
    home: Floats
    between: Floats
    held: Indices
    """The stop whose legs each slot holds."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """The journeys of one kind of vehicle: each trip's way out, and then the ways back."""

    case: Case
    vehicle: Vehicle

    def router(self, *, timed: bool = True) -> Router:
        assert self.case.graph is not None
        return router_of(self.case.graph, self.vehicle, self.case.settings.service.speed_kmh, timed=timed)

    @cached_property
    def journeys(self) -> pd.DataFrame:
        """`trip` (a row of the flows), `back`, the nodes `start` and `end`, the vehicles a day as `flow`, and the
        `length`, `km` and `minutes` of the best way; infinite where there is none."""
        graph, flows = self.case.graph, self.case.flows
        assert graph is not None
        one_way = self.case.one_way
        start, end = graph.index_of(flows["origin_node"]), graph.index_of(flows["destination_node"])
        flow = flows["flow"].to_numpy(dtype=float) * self.vehicle.share * (1 + one_way)
        out = pd.DataFrame({"trip": np.arange(len(flows)), "back": False, "start": start, "end": end, "flow": flow})
        rows = pd.concat([out, out.assign(back=True, start=end, end=start)[~one_way]], ignore_index=True)
        best, placed = np.full((3, len(rows)), np.inf), ((rows["start"] >= 0) & (rows["end"] >= 0)).to_numpy()
        best[:, placed] = self.router().direct(rows["start"].to_numpy()[placed], rows["end"].to_numpy()[placed])
        return rows.assign(length=best[LENGTH], km=best[KM], minutes=best[MINUTES])

    @cached_property
    def nonstop(self) -> Flags:
        """The journeys that need no stop."""
        vehicle, journeys = self.vehicle, self.journeys
        left_km = vehicle.start_charge * vehicle.range_km - journeys["km"]
        rested = journeys["minutes"] <= vehicle.max_drive_minutes + TOLERANCE
        return ((left_km >= vehicle.end_charge * vehicle.range_km - TOLERANCE) & rested).to_numpy()

    def of_trips(self, outcome: np.ndarray) -> np.ndarray:
        """The worse of each trip's journeys."""
        worst = np.zeros(len(self.case.flows), outcome.dtype)
        np.maximum.at(worst, self.journeys["trip"].to_numpy(), outcome)
        return worst

    def drive(
        self, is_open: Flags, wanted: Flags | None = None, only: pd.DataFrame | None = None
    ) -> tuple[np.ndarray, pd.DataFrame]:
        """The outcome of each trip, and the legs of the trips that can be driven: `journey`, `start`, `end`, `km`,
        `minutes`, and `stops`, false for the last. With `wanted`, only those trips' outcomes count, and no legs.
        With `only`, a trip (its `row`) may stop at no other `site` than those listed for it."""
        graph, vehicle, journeys = self.case.graph, self.vehicle, self.journeys
        assert graph is not None
        router, trip = self.router(timed=wanted is None), journeys["trip"].to_numpy()
        outcome = np.where(np.isfinite(journeys["length"]), COVERED, NO_ROUTE).astype(np.int8)
        rows = np.flatnonzero((outcome == COVERED) & ~self.nonstop & (True if wanted is None else wanted[trip]))
        ends, places = np.unique(journeys[["start", "end"]].to_numpy()[rows], return_inverse=True)
        node = np.setdiff1d(self.case.site_node[is_open], [-1]).astype(np.int32)
        slots = max(1, min(len(node), _KEPT_LEGS // (len(router.measures) * len(node) + 1)))
        out = router.legs(ends, node)
        home = router.legs(ends, node, inward=True) if graph.flagged("oneway").any() else out
        stops = _Stops(node, out, home, np.empty((slots, len(router.measures), len(node))), np.full(slots, -1))

        per_km, range_km = length_per_km(vehicle, self.case.settings.service.speed_kmh), vehicle.range_km
        charges = range_km, vehicle.start_charge * range_km, vehicle.end_charge * range_km
        car = _Car(*map(float, (*charges, vehicle.max_drive_minutes, 2 * vehicle.max_detour_km * per_km)))
        length = journeys["length"].to_numpy()[rows]
        slack = length * vehicle.max_reroute_share + vehicle.max_reroute_km * per_km
        allowed = np.zeros(0, np.int64)
        if only is not None:
            at = np.searchsorted(node, self.case.site_node[only["site"]])
            allowed = np.unique(only["row"].to_numpy(np.int64) * len(node) + at)
        numbers = np.column_stack([rows, trip[rows], places.reshape(-1, 2)])
        direct = journeys[self.nonstop]
        parts = [np.column_stack([direct.index, direct[["start", "end", "km", "minutes"]], np.zeros(len(direct))])]
        for first in range(0, len(rows), _JOURNEYS_AT_ONCE):
            block = slice(first, first + _JOURNEYS_AT_ONCE)
            outcome[rows[block]], found = _drive(
                router, car, stops, ends, numbers[block], length[block], slack[block], allowed
            )
            parts += [found.reshape(-1, 6)] if wanted is None else []
        legs = pd.DataFrame(np.concatenate(parts), columns=["journey", "start", "end", "km", "minutes", "stops"])
        legs = legs.astype({"journey": int, "start": np.int32, "end": np.int32, "stops": bool})
        outcome = self.of_trips(outcome)
        return outcome, legs[outcome[trip[legs["journey"]]] == COVERED].sort_values("journey", kind="stable")

    def bought_km(self, legs: pd.DataFrame) -> Floats:
        """The range that each leg's stop must sell a day. A stop fills the battery, and the last takes no more than
        brings the car in with its `end_charge`."""
        vehicle, journey, km = self.vehicle, legs["journey"], legs["km"]
        needed = km.groupby(journey).transform("sum") - (vehicle.start_charge - vehicle.end_charge) * vehicle.range_km
        so_far = np.minimum(km.groupby(journey).cumsum() + (1 - vehicle.start_charge) * vehicle.range_km, needed)
        bought = so_far.clip(lower=0).groupby(journey).diff().fillna(so_far.clip(lower=0)) * legs["stops"]
        return bought.to_numpy() * self.journeys["flow"].to_numpy()[journey]

    def passages(self, outcome: np.ndarray, legs: pd.DataFrame) -> Floats:
        """On each road, those of the covered trips as they drive, and of the others on their best way."""
        journeys = self.journeys
        left = journeys[np.isin(outcome[journeys["trip"]], (TOO_FAR, NO_STATION))]
        flow = np.zeros((len(legs) + len(left), 2))
        flow[: len(legs), 0], flow[len(legs) :, 1] = journeys["flow"].to_numpy()[legs["journey"]], left["flow"]
        starts, ends = (np.append(legs[end], left[end]) for end in ("start", "end"))
        return self.router().passages(starts, ends, flow)

    def table(self, legs: pd.DataFrame, is_open: Flags) -> pd.DataFrame:
        """The rows of `plan_journeys`. Of several sites at one node, the first is named."""
        assert self.case.graph is not None
        sites = self.case.sites[is_open].drop_duplicates("node").dropna(subset="node")
        names = pd.Series(sites["site"].to_numpy(), self.case.graph.index_of(sites["node"]))
        sums, stops = legs.groupby("journey")[["km", "minutes", "stops"]].sum(), legs[legs["stops"]]
        listed = (stops["end"].map(names).astype(object) + ";").groupby(stops["journey"]).sum().astype("str").str[:-1]
        journeys = self.journeys.loc[sums.index]
        trips = self.case.flows[["origin", "destination"]].iloc[journeys["trip"]].set_index(sums.index)
        return trips.assign(
            vehicle=self.vehicle.name,
            direction=np.where(journeys["back"], "back", "out"),
            flow=journeys["flow"],
            **sums,
            sites=listed,
            extra_km=(sums["km"] - journeys["km"]).round(6),
            extra_minutes=(sums["minutes"] - journeys["minutes"]).round(6),
        )


class Driven:
    """A fleet under each layout, the last of which has every candidate open. It has the fields of `trips.Drive`, with
    the kinds of vehicle as the second axis of `outcome`."""

    def __init__(self, case: Case, vehicles: Sequence[Vehicle], layouts: Sequence[Flags]) -> None:
        self._case, self._layouts = case, layouts
        self._fleet = [Traffic(case, vehicle) for vehicle in vehicles]
        self._driven = [[traffic.drive(is_open) for traffic in self._fleet] for is_open in layouts[:-1]]
        outcome = np.array([[trips for trips, _ in driven] for driven in self._driven])
        allowed = [row for row, is_open in enumerate(layouts[:-1]) if (is_open <= layouts[-1]).all()]
        unknown = (outcome[allowed] != COVERED).all(axis=0)
        possible = [one.drive(layouts[-1], wanted)[0] for one, wanted in zip(self._fleet, unknown, strict=True)]
        self.outcome = np.append(outcome, [possible], axis=0)

    @cached_property
    def no_stop(self) -> Floats:
        """The part of each trip's flow that needs no stop."""
        return np.sum([one.vehicle.share * ~one.of_trips(~one.nonstop) for one in self._fleet], axis=0)

    @cached_property
    def site_km(self) -> Floats:
        """All that a stop sells lies beyond the battery that the car set out with. Sites at one node share it."""
        graph, sites = self._case.graph, self._case.sites
        assert graph is not None
        site_km, node = np.zeros((len(self._driven), len(sites), 2)), graph.index_of(sites["node"])
        for row, driven in enumerate(self._driven):
            at = np.flatnonzero(self._layouts[row] & (node >= 0))
            for traffic, (_, legs) in zip(self._fleet, driven, strict=True):
                sold_km = np.bincount(legs["end"], traffic.bought_km(legs), len(graph))
                site_km[row, at, 1] += sold_km[node[at]] / np.bincount(node[at])[node[at]]
        return site_km

    def passages(self, row: int) -> Floats:
        return np.sum([one.passages(*driven) for one, driven in zip(self._fleet, self._driven[row], strict=True)], 0)

    def table(self, row: int) -> pd.DataFrame:
        each = zip(self._fleet, self._driven[row], strict=True)
        return pd.concat([traffic.table(legs, self._layouts[row]) for traffic, (_, legs) in each])


@njit(cache=True, nogil=True)
def _drive(
    router: Router,
    car: _Car,
    stops: _Stops,
    ends: Indices,
    numbers: Indices,
    length: Floats,
    slack: Floats,
    allowed: Indices,
) -> tuple[np.ndarray, Floats]:
    """Each journey's outcome, and the legs of those that can be driven, six numbers each.

    A driver takes the chain with the least rerouting, then the shortest, and drives as far as possible to each stop.
    `numbers` holds each journey's own, its trip's and those of its `ends`. `allowed`, unless empty, lists the only
    pairs of a trip and a stop.
    """
    size, km_layer, minutes_layer = len(stops.node), router.layer[KM], router.layer[MINUTES]
    tree, outcome, legs = new_tree(len(router.through)), np.empty(len(numbers), np.int8), [0.0][:0]
    # Of the best chain to each stop: the rerouting that counts, all of it, and its last leg. `size` is the origin.
    counted, extra, last_leg = np.empty(size + 1), np.empty(size + 1), np.empty((size + 1, 2))
    previous, near = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    for journey, (number, trip, origin, destination) in enumerate(numbers):
        out, home = stops.out[:, origin], stops.home[:, destination]
        start, end, count = ends[origin], ends[destination], 0
        for stop, node in enumerate(stops.node):
            on_the_way = out[0, stop] + home[0, stop] - length[journey] <= slack[journey] + car.detour + TOLERANCE
            if on_the_way and len(allowed):
                on_the_way = allowed[np.searchsorted(allowed[:-1], trip * size + stop)] == trip * size + stop
            if on_the_way and (router.through[node] or node in (start, end)):
                near[count], counted[stop], count = stop, np.inf, count + 1
        outcome[journey], counted[size], extra[size] = TOO_FAR if count else NO_STATION, 0.0, 0.0
        waiting = [(0.0, 0.0, length[journey], size)]
        while waiting:
            key, second_key, ahead, here = heappop(waiting)
            if key != counted[here] or second_key != extra[here]:
                continue
            onward, charge_km = out, car.start_km
            if here < size:
                charge_km, km, minutes = car.range_km, home[km_layer, here], home[minutes_layer, here]
                if charge_km - km >= car.end_km - TOLERANCE and minutes <= car.most_minutes + TOLERANCE:
                    outcome[journey], first, node, is_stop = COVERED, len(legs), end, 0.0
                    while True:
                        source = start if here == size else stops.node[here]
                        for value in (is_stop, minutes, km, float(node), float(source), float(number)):
                            legs.append(value)
                        if here == size:
                            break
                        node = source
                        is_stop = 1.0
                        km = last_leg[here, 0]
                        minutes = last_leg[here, 1]
                        here = previous[here]
                    legs[first:] = legs[first:][::-1]
                    break
                slot = here % len(stops.held)
                if stops.held[slot] != here:
                    measure(router, router.forward, tree, stops.node[here], stops.node, stops.between[slot])
                    stops.held[slot] = here
                onward = stops.between[slot]
            for stop in near[:count]:
                km, minutes = onward[km_layer, stop], onward[minutes_layer, stop]
                if charge_km - km < -TOLERANCE or minutes > car.most_minutes + TOLERANCE:
                    continue
                excess = onward[0, stop] + home[0, stop] - ahead
                excess *= excess > TOLERANCE / 100
                total, all_extra = key + max(excess - car.detour, 0.0), second_key + excess
                tied = abs(total - counted[stop]) <= TOLERANCE / 100
                if total <= slack[journey] + TOLERANCE and (
                    all_extra < extra[stop] - TOLERANCE if tied else total < counted[stop]
                ):
                    counted[stop], extra[stop], previous[stop] = total, all_extra, here
                    last_leg[stop, 0], last_leg[stop, 1] = km, minutes
                    heappush(waiting, (total, all_extra, home[0, stop], stop))
    return outcome, np.array(legs)
