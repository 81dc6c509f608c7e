"""`cost_time`: how many sites and chargers are worth their cost?

The model of Liu, Tang, Yang, Dou and Wang (2019), their formulas 22 to 31:

    minimise cost_weight · investment + (1 − cost_weight) · the value of drivers' travel and waiting time,

where each point splits its sessions over the open sites within the radius by 1 / travel time, and each site is an
M/M/c queue with a reserve. `solver.py` leads the search; the check adds the costs up again in plain NumPy.
"""

from itertools import product
from typing import Self

import numpy as np

from evsite_pipeline.costs.capital import DAYS
from evsite_pipeline.costs.queues import mean_wait, sessions_per_charger
from evsite_pipeline.models.base import RADIUS, Checked, Model
from evsite_pipeline.models.cost_time import solver
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.replay.coverage import Replay
from evsite_pipeline.replay.loads import by_travel_time, outage_surge
from evsite_pipeline.replay.money import added_area_m2, land_prices, yearly
from evsite_pipeline.replay.points import Ways, ways_to
from evsite_pipeline.replay.rules import all_of, broken_limits, cover_exists, point_sets, required_sites
from evsite_pipeline.siting.case import Case, Layout, Solution
from evsite_pipeline.siting.roles import Roles, terms_of
from evsite_pipeline.study.plans import Reach, Share

EMERGENCY_SHARE = 0.2
"""The part of the range that is left when drivers look for a charger (formula 35)."""
_MOST_TRIED_SITES = 12
"""Up to this many, a claim that there is no plan is checked by trying every set of sites."""


class CostTime(Model):
    """The least weighted sum of investment and drivers' time. The radius is by default 20% of `range_km`."""

    required_keys = ((*RADIUS, "range_km"),)
    methods = ("auto", "exact", "enumerate", "genetic")
    chooses_chargers = True
    even_arrivals = True

    cost_weight: Share = 0.5
    """The weight of investment against drivers' time."""
    tradeoff: bool = True
    """Whether to trace the curve of investment against time too, in `plan_tradeoffs`."""

    @property
    def reach(self) -> Reach:
        return super().reach or Reach(EMERGENCY_SHARE * (self.range_km or 0), on_foot=self.mode == "walk")

    def solve(self, case: Case, roles: Roles) -> Solution:
        return solver.solve(case, roles, self, self.cost_weight, self.deadline, self.tradeoff and self.sites is None)

    def as_trial(self, radius_factor: float = 1) -> Self:
        return super().as_trial(radius_factor).changed(tradeoff=False)

    def loss(self, replay: Replay, ours: Layout, rival: Layout, best: Solution) -> float:
        return solver.regret(replay.case, self.roles(replay.case), self, self.cost_weight, ours.is_open, best.objective)

    def check(self, replay: Replay, layout: Layout) -> Checked:
        case, is_open = replay.case, layout.is_open
        service = case.settings.service
        economics = case.settings.economics
        terms = terms_of(case)
        fewest, most, today = (terms[key].to_numpy() for key in ("fewest", "most", "today"))
        chargers = most
        if layout.chargers is not None:
            chargers = case.sites["site"].map(layout.chargers.set_index("site")["chargers"]).to_numpy(float, na_value=0)
        ways = self._ways(case, is_open)
        load, needed, travel_hours, exposed = self._loads(case, ways)
        wrong = is_open & ((chargers < np.maximum(needed, fewest)) | (chargers > most))
        faults = [
            *replay.uncovered(layout),
            *(f"site {site} has too few chargers or too many" for site in case.ids(wrong)[:1]),
        ]
        faults += [f"{exposed:,} points reach only one site"] if exposed else []

        opening = case.sites["cost"].to_numpy(float, na_value=economics.station_cost) * ~case.existing
        build = opening + (chargers - today) * economics.charger_cost
        land = land_prices(case) * added_area_m2(case.existing, today, chargers)
        queue_hours = (load * mean_wait(load, chargers))[is_open].sum() * service.open_hours
        time = DAYS * economics.value_of_time * (travel_hours + queue_hours)
        return Checked(
            self.cost_weight * yearly(case, land, build)[is_open].sum() + (1 - self.cost_weight) * time, faults
        )

    def has_plan(self, replay: Replay) -> bool | None:
        assert replay.possible.points is not None
        case, wanted = replay.case, replay.possible.points & replay.case.planned
        terms, required = terms_of(case), required_sites(case, self)
        widest = ~case.named(self.must_not_build) & (required | (terms["fewest"] <= terms["most"]).to_numpy())
        ways = self._ways(case, widest)

        def overloaded(is_open: Flags) -> Flags | None:
            """None where a point has too few sites."""
            _, needed, _, exposed = self._loads(case, ways.to(is_open))
            reached = np.isin(np.flatnonzero(wanted), ways.to(is_open).point).all()
            return (
                is_open & (np.maximum(needed, terms["fewest"]) > terms["most"]).to_numpy()
                if reached and not exposed
                else None
            )

        # Closing a site only adds to the others' loads, so one that is overloaded with all open is in no plan.
        while (over := overloaded(widest)) is not None and over.any() and not (over & required).any():
            widest &= ~over
        if not wanted.any() or over is None or over.any():
            return False
        if len(free := np.flatnonzero(widest & ~required)) > _MOST_TRIED_SITES:
            room = terms["most"].to_numpy()[widest & ~case.existing]
            spare = (
                self._loads(case, ways)[0].sum() * (1 + case.settings.service.reserve)
                - terms["most"][case.existing].sum()
            )
            too_few = self.most_sites is not None and np.sort(room)[::-1][: self.most_sites].sum() < spare
            no_cover = (
                too_few or cover_exists(case, self, point_sets(case, self, self.reach), [all_of(wanted)]) is False
            )
            return False if no_cover else None
        for choice in product((False, True), repeat=len(free)):
            is_open = required.copy()
            is_open[free] = choice
            within_limits = not any(broken_limits(case, self, [Layout("", None, is_open)]))
            if within_limits and (over := overloaded(is_open)) is not None and not over.any():
                return True
        return False

    def _ways(self, case: Case, sites: Flags) -> Ways:
        ways = ways_to(case, sites, self.reach)
        return ways.where(case.planned[ways.point])

    def _loads(self, case: Case, ways: Ways) -> tuple[Floats, Floats, float, int]:
        """Each site's load in Erlang and the chargers that it needs, the hours driven, and the points with no second
        site."""
        service, sites = case.settings.service, len(case.sites)
        sessions = (
            case.weight
            * case.charging.sessions_per_weight
            * case.charging.growth(max(self.sites_by_year, default=None))
        )
        sent = sessions[ways.point] * by_travel_time(ways)
        load = np.bincount(ways.site, sent, sites) / sessions_per_charger(service)
        surge = outage_surge(ways, sessions, sites) / sessions_per_charger(service) if service.survive_outage else 0
        needed = np.maximum(np.maximum((1 + service.reserve) * load, load + surge) * (1 - 1e-8), load * (1 + 1e-9))
        exposed = int((np.bincount(ways.point) == 1).sum()) if service.survive_outage else 0
        return load, needed, float(sent @ ways.minutes / 60), exposed

    def load_range_km(self, case: Case) -> None:
        return None

    def aim(self) -> str:
        return "The best balance of investment against drivers' travel and waiting time"

    def result(self, row: dict[str, float], currency: str) -> str:
        return f"Drivers' travel and waiting time is worth {currency} {row['time_cost']:,.0f} a year."
