"""Journeys as needs of the covering engine, with the cuts that have been found so far."""

import numpy as np

from evsite_pipeline.errors import PlanError
from evsite_pipeline.models.flow_refueling.tracing import counted_trips, planned_trips
from evsite_pipeline.models.journeys.cuts import Atlas, Journeys, broken_cuts, rings, sites_on_the_way
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.network.legs import KM, LENGTH, MINUTES, TOLERANCE, length_per_km, router_of
from evsite_pipeline.siting.case import Case
from evsite_pipeline.solvers.covering.problem import Covering, joined
from evsite_pipeline.solvers.csr import Csr, Ints, chained, of_lengths, sums
from evsite_pipeline.study.journeys import Vehicle, WithJourneys

MOST_LEGS = 100_000_000
"""Between the ends of trips and the sites: 800 MB."""
MOST_STOPS = 150_000_000
"""Pairs of a journey and a site on its way."""
ALL_LEGS = 30_000_000
"""Up to this many legs between sites are measured at the start. With more, only those of the sites that are tried."""
_RING_ENTRIES = 20_000_000
_RING_SPACING = 0.25
"""In ranges. With rerouting, rings are only a start, and later cuts replace them."""
_CUT_WORK = 1e9
"""Legs looked at in one call, a few seconds."""
_SCANS_AT_ONCE = 20_000_000
_REMEDY = "Set flows.max_pairs or flows.hubs, allow less rerouting, or list fewer inputs.candidates."


class JourneyNeeds:
    """One need for each trip and kind of vehicle. Every cut is valid, so the needs may be met too easily, never too
    hard: a bound on them holds for the journeys. `tighten` makes them exact for a plan."""

    def __init__(self, case: Case, plan: WithJourneys, cost: Floats, free: Flags, opened: Flags) -> None:
        _, origin, destination, weight = planned_trips(case, plan)
        site_node = case.site_node
        self._cost, self._free, self._opened = cost, free, opened
        self._usable = np.flatnonzero((free | opened) & (site_node >= 0))
        ends = origin, destination, case.one_way[counted_trips(case, plan)]
        self._kinds = [
            (Cuts(case, vehicle, site_node[self._usable], opened[self._usable], *ends), weight * vehicle.share)
            for vehicle in plan.vehicles
        ]
        self._problem: Covering | None = None

    @property
    def problem(self) -> Covering:
        """Over the free sites."""
        if self._problem is None:
            parts = []
            for cuts, weight in self._kinds:
                sets, trip = cuts.sets, cuts.trip[cuts.owner]
                needs = of_lengths(np.bincount(trip, minlength=len(weight)), np.argsort(trip, kind="stable"))
                sets = Csr(sets.start, self._usable.astype(np.uint32)[sets.item])
                part = Covering(np.arange(len(self._cost)), self._cost, sets, needs, weight * cuts.routed)
                parts.append(part.restricted(self._free, self._opened))
            self._problem = joined(parts).merged() if len(parts) > 1 else parts[0]
        return self._problem

    def tighten(self, share: Floats | Flags, margin: float = 0.0) -> float:
        """Adds cuts that a plan breaks by over `margin`, and returns the weight that it loses by them. A whole plan is
        then valued exactly. `share` is by row of `Case.sites`, and may be fractional."""
        usable = np.maximum(share, self._opened)[self._usable].astype(float)
        lost = sum(cuts.tighten(usable, weight, margin) for cuts, weight in self._kinds)
        self._problem = None if lost else self._problem
        return lost


class Cuts:
    """Those of one kind of vehicle. Sites are numbered among the usable ones, and each `trip` has a journey for
    each direction that needs a stop. Rings are at least `least_spacing` ranges apart."""

    def __init__(
        self,
        case: Case,
        vehicle: Vehicle,
        site_node: Indices,
        opened: Flags,
        origin: Indices,
        destination: Indices,
        one_way: Flags,
        least_spacing: float = 0.0,
    ) -> None:
        assert case.graph is not None
        self._graph, self._speed_kmh = case.graph, case.settings.service.speed_kmh
        self._vehicle, self._site_node, self._opened = vehicle, site_node, opened
        self._router = router_of(case.graph, vehicle, self._speed_kmh, timed=False)
        self._two_way = not case.graph.flagged("oneway").any()
        # On two-way roads, and with charges that mirror each other, the way back is the way out reversed.
        mirrored = self._two_way and abs(vehicle.start_charge + vehicle.end_charge - 1) < 1e-12
        back = np.flatnonzero(~one_way & (not mirrored or vehicle.max_detour_km > 0))
        trip = np.append(np.arange(len(origin)), back)
        origin, destination = np.append(origin, destination[back]), np.append(destination, origin[back])

        length, km, minutes = self._router.direct(origin, destination)
        self.routed = np.bincount(trip, np.isinf(length), len(one_way)) == 0
        spare_km = (vehicle.start_charge - vehicle.end_charge) * vehicle.range_km
        stops = self.routed[trip] & ((km > spare_km + TOLERANCE) | (minutes > vehicle.max_drive_minutes + TOLERANCE))
        self.trip, length, self.km = trip[stops], length[stops], km[stops]
        ends, places = np.unique([origin[stops], destination[stops]], return_inverse=True)
        per_km = length_per_km(vehicle, self._speed_kmh)
        slack = length * vehicle.max_reroute_share + vehicle.max_reroute_km * per_km
        self.journeys = Journeys(places.reshape(2, -1)[0], places.reshape(2, -1)[1], length, slack)
        self.atlas = self._measured(ends, per_km)
        self.near = self._on_the_way()

        sizes, ranges = self.near.lengths, self.km / vehicle.range_km
        spacing = np.full(len(sizes), float(sizes @ np.maximum(ranges - 1, 0)) / _RING_ENTRIES / 3).clip(least_spacing)
        spacing[slack > 0] = spacing[slack > 0].clip(_RING_SPACING)
        self.owner, self.sets = np.zeros(0, np.int64), of_lengths([], [])
        *cuts, self._complete = rings(self.atlas, self.journeys, self.near, spacing)
        self._add(*cuts)

    def _measured(self, ends: Indices, per_km: float) -> Atlas:
        router, vehicle, sites = self._router, self._vehicle, self._site_node
        routers, layer = [router], [*router.layer, 0, 0]
        for at, by in enumerate((KM, MINUTES), start=3):
            if router.layer[by] != LENGTH:
                layer[at] = sum(len(one.measures) for one in routers)
                routers.append(router_of(self._graph, vehicle, self._speed_kmh, timed=False, by=by))
        if len(ends) * len(sites) * sum(len(one.measures) for one in routers) * (2 - self._two_way) > MOST_LEGS:
            raise PlanError(f"journeys between {len(ends):,} places over {len(sites):,} sites are too many. {_REMEDY}")
        out = np.concatenate([one.legs(ends, sites) for one in routers])
        home = out if self._two_way else np.concatenate([one.legs(ends, sites, inward=True) for one in routers])
        rows = min(len(sites), ALL_LEGS // max(len(router.measures) * len(sites), 1)) if len(ends) else 0
        onward = np.empty((len(router.measures), rows, len(sites)))
        inward = onward if self._two_way else np.empty_like(onward)
        end_at = np.full(len(self._graph), -2)
        end_at[ends] = np.arange(len(ends))
        zone = np.where(router.through[sites], -1, end_at[sites])
        km, charges = float(vehicle.range_km), (1, vehicle.start_charge, 1 - vehicle.end_charge)
        limits = *(km * charge for charge in charges), vehicle.max_drive_minutes, 2 * vehicle.max_detour_km * per_km
        return Atlas(out, home, onward, inward, np.full(len(sites), -1), np.array(layer), zone, *map(float, limits))

    def _on_the_way(self) -> Csr:
        journeys, parts = len(self.trip), [of_lengths([], [])]
        for first in range(0, journeys, step := 1 + _SCANS_AT_ONCE // max(len(self._site_node), 1)):
            parts.append(of_lengths(*sites_on_the_way(self.atlas, self.journeys, first, min(first + step, journeys))))
            if sum(len(part.item) for part in parts) > MOST_STOPS:
                raise PlanError(f"{journeys:,} journeys could stop at over {MOST_STOPS:,} sites in all. {_REMEDY}")
        return chained(parts)

    def measure_from(self, sites: Flags) -> None:
        """Gives these sites a row, and all sites if there is room. When the rows run out, the others lose theirs."""
        atlas = self.atlas
        room = atlas.onward.shape[1]
        sites = sites | (room == len(sites))
        if (sites | (atlas.row >= 0)).sum() > room:
            atlas.row[:] = -1
            if sites.sum() > room:
                onward = np.empty((len(atlas.onward), sites.sum(), len(sites)))
                atlas = atlas._replace(onward=onward, inward=onward if self._two_way else np.empty_like(onward))
        new = np.flatnonzero(sites & (atlas.row < 0))
        atlas.row[new] = atlas.row.max(initial=-1) + 1 + np.arange(len(new))
        atlas.onward[:, atlas.row[new]] = self._router.legs(self._site_node[new], self._site_node)
        if not self._two_way:
            atlas.inward[:, atlas.row[new]] = self._router.legs(self._site_node[new], self._site_node, inward=True)
        self.atlas = atlas

    def _add(self, owner: Ints, sizes: Ints, items: Ints) -> None:
        """A cut with a site that is open anyway asks for nothing."""
        sets = of_lengths(sizes, items)
        asks = sums(sets, self._opened) == 0
        self.owner, self.sets = np.append(self.owner, owner[asks]), chained([self.sets, sets.take(asks)])

    def _levels(self, share: Floats, trips: int) -> Floats:
        level = np.ones(trips)
        np.minimum.at(level, self.trip[self.owner], sums(self.sets, share))
        return level

    def tighten(self, share: Floats, weight: Floats, margin: float) -> float:
        level = self._levels(share, len(weight))
        wanted = np.flatnonzero(((level > margin) & (weight > 0))[self.trip] & ~self._complete)
        if not len(wanted):
            return 0.0
        wanted = wanted[np.argsort(-weight[self.trip[wanted]], kind="stable")]
        self.measure_from(share > margin)
        below = level[self.trip[wanted]] - margin
        self._add(*broken_cuts(self.atlas, self.journeys, self.near, wanted, share, below, _CUT_WORK))
        return float(weight @ (level - self._levels(share, len(weight))))
