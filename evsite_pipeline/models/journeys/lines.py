"""Journeys as streams of energy: one for each kind of vehicle and trip, with both directions on its line.

A stream has one line, and a journey that may reroute has many ways. So `along` gives each journey one way, which is a
plan that can be driven, and `relaxed` only asks for a stop in each known cut, which gives a bound.
"""

from dataclasses import replace

import numpy as np

from evsite_pipeline.models.journeys.needs import Cuts
from evsite_pipeline.models.journeys.ways import stretches
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.network.legs import LENGTH, length_per_km
from evsite_pipeline.siting.case import Case
from evsite_pipeline.solvers.capacity.streams import WHOLE, Streams, one_after_another
from evsite_pipeline.solvers.csr import Ints
from evsite_pipeline.study.journeys import Vehicle

MOST_SITES = 3000
"""For `along`, which measures every leg between them. Of more, it takes the preferred ones and a sample."""
_LEAST_PART = 0.01
"""Of its trip's line, for a journey that buys little or stops only to rest."""
_CUT_STEPS = 16
"""A cut's length on the line, which carries next to no energy."""


class Lines:
    """A link's `pool` is a row of `Case.sites`. `kwh` is by kind of vehicle and then by trip."""

    def __init__(self, case: Case, vehicles: tuple[Vehicle, ...], kwh: Floats, usable: Flags) -> None:
        assert case.graph is not None
        self._case, self._vehicles, self._kwh = case, vehicles, kwh.reshape(len(vehicles), -1)
        self._ends = [case.graph.index_of(case.flows[end]) for end in ("origin_node", "destination_node")]
        planned = case.flows["planned"].to_numpy(dtype=bool) & (np.minimum(*self._ends) >= 0)
        self._trips = [np.flatnonzero(planned & (own > 0)) for own in self._kwh]
        self._site_node = case.site_node
        self._sites = np.flatnonzero(usable & (self._site_node >= 0))
        self._known: list[Cuts] = []
        self._took_all = False

    def _cuts(self, sites: Ints) -> list[Cuts]:
        if len(sites) == len(self._sites) and self._known:
            return self._known
        nodes, closed = self._site_node[sites], np.zeros(len(sites), dtype=bool)
        found = [
            Cuts(
                self._case,
                one,
                nodes,
                closed,
                self._ends[0][trips],
                self._ends[1][trips],
                self._case.one_way[trips],
                0.5,
            )
            for one, trips in zip(self._vehicles, self._trips, strict=True)
        ]
        self._known = found if len(sites) == len(self._sites) else self._known
        return found

    def only_ways(self) -> Streams | None:
        """The streams, if no journey has a choice of ways. A bound on them is then one on all plans."""
        free = (one.max_reroute_share or one.max_reroute_km or one.max_detour_km for one in self._vehicles)
        if any(free) or len(self._sites) > MOST_SITES or any(one.max_drive_minutes < np.inf for one in self._vehicles):
            return None
        streams = self.along(np.zeros(len(self._site_node), dtype=bool))
        return streams if self._took_all else None

    def along(self, preferred: Flags) -> Streams:
        """Each journey keeps to its best way over the `preferred` sites."""
        order = np.lexsort((np.random.default_rng(0).random(len(self._sites)), ~preferred[self._sites]))
        sites, parts = np.sort(self._sites[order[: max(MOST_SITES, preferred[self._sites].sum())]]), []
        self._took_all = True
        for kind, cuts in enumerate(self._cuts(sites)):
            cuts.measure_from(np.ones(len(sites), dtype=bool))
            begin, end = stretches(cuts.atlas, cuts.journeys, cuts.near, cuts.km, preferred[sites])
            self._took_all &= bool(end.all())
            vehicle, journey = self._vehicles[kind], cuts.near.owners
            need_km = np.maximum(cuts.km - (vehicle.start_charge - vehicle.end_charge) * vehicle.range_km, 0)
            part = np.maximum(need_km / np.bincount(cuts.trip, need_km + 1e-12)[cuts.trip], _LEAST_PART)
            part /= np.bincount(cuts.trip, part)[cuts.trip]
            is_out = np.isin(np.arange(len(part)), np.unique(cuts.trip, return_index=True)[1])
            turn = np.bincount(cuts.trip, np.rint(part * WHOLE) * is_out)[cuts.trip]
            low, high = np.where(is_out, 0, turn)[journey], np.where(is_out, turn, WHOLE)[journey]
            begin, end = low + np.ceil(begin * (high - low)), low + np.ceil(end * (high - low))
            parts.append(self._streams(kind, cuts, sites, journey, cuts.near.item, begin, end))
        return one_after_another(parts)

    def relaxed(self) -> Streams:
        """Each cut is a short stretch at the start of the line, and any site on the way may supply all the rest."""
        parts = []
        for kind, cuts in enumerate(self._cuts(self._sites)):
            trip = cuts.trip[cuts.owner]
            order = np.argsort(trip, kind="stable")
            number = np.empty(len(trip), int)
            number[order] = np.arange(len(trip)) - np.searchsorted(trip[order], trip[order])
            cut, rest = cuts.sets.owners, np.bincount(trip, minlength=len(cuts.routed))[cuts.trip[cuts.near.owners]]
            journey, site = np.append(cuts.owner[cut], cuts.near.owners), np.append(cuts.sets.item, cuts.near.item)
            end = np.append(_CUT_STEPS * (number[cut] + 1), np.full(len(rest), WHOLE))
            begin = _CUT_STEPS * np.append(number[cut], rest)
            parts.append(self._streams(kind, cuts, self._sites, journey, site, begin, end))
        return one_after_another(parts)

    def tighten(self, is_open: Flags, served_kwh: Floats) -> float:
        """Adds cuts for the served streams that these sites do not let drive, and returns their kWh."""
        each = zip(self._cuts(self._sites), self._trips, served_kwh.reshape(self._kwh.shape), strict=True)
        return sum(cuts.tighten(is_open[self._sites].astype(float), kwh[trips], 0.0) for cuts, trips, kwh in each)

    def _streams(
        self, kind: int, cuts: Cuts, sites: Ints, journey: Ints, site: np.ndarray, begin: np.ndarray, end: np.ndarray
    ) -> Streams:
        """The links of one site that meet on the line become one."""
        atlas, journeys, speed_kmh = cuts.atlas, cuts.journeys, self._case.settings.service.speed_kmh
        excess = atlas.out[LENGTH, journeys.origin[journey], site] - journeys.length[journey]
        excess += atlas.home[LENGTH, journeys.destination[journey], site]
        minutes = excess.clip(0) / length_per_km(self._vehicles[kind], speed_kmh) / speed_kmh * 60
        stream: Indices = self._trips[kind][cuts.trip[journey]]
        links = Streams(self._kwh[kind], stream, sites[site], begin.astype(np.int32), end.astype(np.int32), minutes)
        kept = np.flatnonzero(links.begin < links.end)
        # NumPy orders complex numbers by both parts, and makes use of the order that they nearly have.
        key = (links.stream.astype(float) * len(self._site_node) + links.pool + 1j * links.begin)[kept]
        links = links.where(kept[np.argsort(key, kind="stable")])
        goes_on = (np.diff(links.stream) == 0) & (np.diff(links.pool) == 0) & (links.begin[1:] <= links.end[:-1])
        first = np.flatnonzero(np.append(True, ~goes_on)[: len(links.pool)])
        return replace(links.where(first), end=np.maximum.reduceat(links.end, first))
