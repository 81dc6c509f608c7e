"""Sizing one plan: its demand is assigned to its open sites, year by year, and the sites are sized and costed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evsite_pipeline import notes
from evsite_pipeline.costs.charging import Charging
from evsite_pipeline.evaluation.chargers import SiteLoad, size
from evsite_pipeline.models.base import Model
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.replay.loads import outage_surge
from evsite_pipeline.replay.points import Ways, ways_to
from evsite_pipeline.siting.case import Case, Layout
from evsite_pipeline.siting.grid import cable_costs
from evsite_pipeline.siting.roles import terms_of
from evsite_pipeline.study.plans import Reach


@dataclass(frozen=True, eq=False)
class Sizer:
    """Sizes any layouts of one case that use only the `wanted` sites."""

    case: Case
    plan: Model
    wanted: Flags

    @property
    def demand(self) -> Charging:
        return self.case.charging

    @cached_property
    def terms(self) -> pd.DataFrame:
        terms, ours = terms_of(self.case), self.plan.paid_for(self.case)
        terms.loc[~terms["existing"] & self.case.sites["fixed_chargers"].isna(), "fewest"] = self.plan.fewest_chargers(
            self.case
        )
        cable_cost = 0.0 if self.plan.chooses_chargers else cable_costs(self.case)
        return terms.assign(most=terms["most"].where(ours, terms["today"]), ours=ours, cable_cost=cable_cost)

    @cached_property
    def ways(self) -> Ways:
        reach = self.plan.load_reach
        ways = ways_to(self.case, self.wanted & (reach is not None), reach or Reach())
        return ways.where(self.case.planned[ways.point]) if self.plan.even_arrivals else ways

    def point_sessions(self, year: int | None) -> Floats:
        weight = self.case.points["weight"].to_numpy(dtype=float)
        return (
            weight * self.demand.sessions_per_weight * self.demand.growth(year) if len(self.ways.point) else weight * 0
        )

    def load(self, layout: Layout, traffic: pd.DataFrame | None = None) -> SiteLoad:
        """Of the open sites. `traffic` holds the plan's rows of `site_traffic`."""
        sites, ways = len(self.case.sites), self.ways.to(layout.is_open)
        sessions, on_trips = self.point_sessions(layout.year), np.zeros(sites)
        if traffic is not None and len(traffic) and not self.plan.even_arrivals:
            rows = traffic if layout.year is None else traffic[traffic["year"] == layout.year]
            km = rows.set_index("site")[["within_range_km", "beyond_range_km"]].reindex(self.case.sites["site"])
            on_trips = self.demand.trip_sessions(*km.fillna(0).to_numpy().T) * self.demand.growth(layout.year)
            if sessions.sum() and on_trips.sum():
                notes.assume(
                    "The cars on trips are those of the demand points, so sessions taken on trips are deducted from "
                    "the points' sessions."
                )
                sessions = sessions * max(0, 1 - on_trips.sum() / sessions.sum())
        sent = sessions[ways.point] * self.plan.split(self.case, ways)
        from_points, travel_hours = (
            np.bincount(ways.site, amount, sites).astype(float) for amount in (sent, sent * ways.minutes / 60)
        )
        surge = outage_surge(ways, sessions, sites) if self.demand.settings.service.survive_outage else np.zeros(sites)
        return SiteLoad(*(values[layout.is_open] for values in (from_points + on_trips, on_trips, travel_hours, surge)))

    def years(self, layouts: list[Layout], traffic: pd.DataFrame | None = None) -> list[pd.DataFrame]:
        """The sized sites of each layout. Where the model chose the chargers, the last year has those."""
        built, frames, chosen = np.zeros(len(self.case.sites)), [], None
        if (rows := layouts[-1].chargers) is not None:
            chosen = rows.set_index("site")["chargers"].reindex(self.case.sites["site"]).to_numpy(float, na_value=0)
        terms = self.terms if chosen is None else self.terms.assign(most=chosen)
        for layout in layouts:
            is_open = layout.is_open
            fixed = chosen[is_open] if chosen is not None and layout is layouts[-1] else None
            sized = size(terms[is_open], self.load(layout, traffic), self.demand, built[is_open], fixed)
            built[is_open] = sized["chargers"]
            frames.append(sized.assign(plan=layout.plan, site=self.case.sites.loc[is_open, "site"]))
        return frames

    def exposed_points(self, is_open: Flags) -> int:
        """The points that reach just one open site."""
        return int((np.bincount(self.ways.to(is_open).point) == 1).sum())
