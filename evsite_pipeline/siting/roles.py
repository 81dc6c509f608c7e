"""What a plan's settings make of each site: open from the start, free to choose, and at what cost."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from evsite_pipeline import notes
from evsite_pipeline.costs.capital import default_site_cost, site_terms
from evsite_pipeline.errors import PlanError
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.siting.case import Case
from evsite_pipeline.solvers.csr import Ints
from evsite_pipeline.solvers.incumbent import PRECISION
from evsite_pipeline.study.plans import Plan


@dataclass(frozen=True, eq=False)
class Roles:
    """All by row of `Case.sites`."""

    cost: Floats
    """What a site takes from a budget: nothing where a station stands."""
    standing: Flags
    """The existing stations that may stay."""
    required: Ints
    """The new sites of `must_build`, in its order."""
    free: Flags
    """The other new sites."""
    retirable: Flags

    @property
    def opened(self) -> Flags:
        return self.standing | self.flags(self.required)

    def flags(self, ids: Ints) -> Flags:
        return np.isin(np.arange(len(self.cost)), ids)

    def room(self, plan: Plan) -> tuple[int, float]:
        """The sites and the budget that are left after the required sites. Either is negative if they do not fit."""
        count = len(self.cost) if plan.most_sites is None else plan.most_sites - len(self.required)
        return min(count, len(self.cost)), plan.most_cost * (1 + PRECISION) - float(self.cost[self.required].sum())

    def limits(self, plan: Plan) -> list[tuple[Floats, float]]:
        """`room`, with what each free site uses of it."""
        return list(zip((self.free.astype(float), self.cost * self.free), self.room(plan), strict=True))

    def excess(self, plan: Plan) -> str | None:
        """Why the required sites alone break the plan's limits, if they do."""
        count, budget = self.room(plan)
        if count < 0:
            return (
                f"must_build names {len(self.required)} new sites, but at most {plan.most_sites} may be built. "
                f"Raise {'phases' if plan.sites_by_year else 'stations'} to {len(self.required)}, or name fewer."
            )
        if budget < 0:
            return (
                f"The sites in must_build cost {self.cost[self.required].sum():,.10g}, but the budget is "
                f"{plan.most_cost:,.10g}. Raise it, or name fewer."
            )
        return None


def roles_of(case: Case, plan: Plan, *, priced: bool) -> Roles:
    """Unless `priced`, the study's prices are not read, and a site with no `cost` counts nothing."""
    allowed, named = ~case.named(plan.must_not_build), case.named(plan.must_build)
    ids = case.sites["site"].to_numpy()
    required = sorted(np.flatnonzero(named & ~case.existing), key=lambda row: plan.must_build.index(ids[row]))
    cost = site_costs(case, ~case.existing) if priced else case.sites["cost"].fillna(0).to_numpy(float) * ~case.existing
    standing = case.existing & allowed
    retirable = standing & ~named & (plan.existing == "optional")
    return Roles(cost, standing, np.array(required, int), allowed & ~case.existing & ~named, retirable)


def site_costs(case: Case, counted: Flags) -> Floats:
    """The cost of opening each `counted` site, and 0 for the others."""
    sites, default = case.sites, default_site_cost(case.sites, case.settings.service, case.settings.economics)
    if (unpriced := sites["cost"].isna().to_numpy() & counted & ~case.existing).any():
        remedy = "Give inputs.candidates a cost, or set economics.station_cost."
        if default <= 0:
            raise PlanError(f"{unpriced.sum():,} candidates have no cost, such as {case.ids(unpriced)[0]}. {remedy}")
        notes.assume(
            f"{unpriced.sum():,} of {len(sites):,} candidates have no cost, so each counts {default:,.10g}. {remedy}"
        )
    return sites["cost"].fillna(default).to_numpy(dtype=float) * counted


_terms: WeakKeyDictionary[Case, pd.DataFrame] = WeakKeyDictionary()


def terms_of(case: Case) -> pd.DataFrame:
    """`site_terms`, worked out once for all the layouts that are tried on a case."""
    if case not in _terms:
        _terms[case] = site_terms(case.sites, case.charging)
    return _terms[case].copy(deep=False)
