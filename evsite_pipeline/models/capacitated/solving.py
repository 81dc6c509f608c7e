"""Putting a `capacitated` plan to its solver, and the answer into words and tables."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evsite_pipeline.costs.pools import building_and_land, capacity_kwh, pools_of
from evsite_pipeline.models.capacitated.tracing import segment_rows, streams_of
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.siting.case import Case, Solution
from evsite_pipeline.siting.grid import cable_costs, connections
from evsite_pipeline.siting.roles import Roles, terms_of
from evsite_pipeline.solvers.capacity.allocation import GroupFloors
from evsite_pipeline.solvers.capacity.greedy import filled
from evsite_pipeline.solvers.capacity.problem import (
    CAPITAL,
    SHORTFALL,
    Buildout,
    Capacities,
    Options,
    SiteLimits,
)
from evsite_pipeline.solvers.capacity.search import Result, solve
from evsite_pipeline.solvers.capacity.streams import Streams, ranges
from evsite_pipeline.solvers.clock import Deadline

if TYPE_CHECKING:
    from evsite_pipeline.models.capacitated.model import Capacitated

_SIDE_SHARE = 0.15
"""Of the time limit: for the earlier phases together, and for the plan without floors."""


@dataclass(frozen=True, eq=False)
class CapacityCase:
    """What the plans of one section share."""

    case: Case
    roles: Roles
    section: "Capacitated"
    trips: Streams | None = None
    """The links of journeys to sites, where they have been chosen."""

    @cached_property
    def pools(self) -> pd.DataFrame:
        """Those that have chargers or may get some."""
        pools = pools_of(self.case.sites, self.case.charging, self.section.types(self.case))
        if self.section.sites is not None and self.section.budget is None:  # a list is all that is built
            pools["most"] = pools["most"].where(self.case.named(self.section.named_sites)[pools["row"]], pools["today"])
        allowed = (self.roles.opened | self.roles.free)[pools["row"]]
        return pools[allowed & ((pools["today"] > 0) | (pools["most"] >= pools["fewest"]))].reset_index(drop=True)

    @cached_property
    def unlimited(self) -> Capacities:
        """In the forecast year, with no budget, count, floor or target."""
        case, pools, charging = self.case, self.pools, self.case.charging
        streams = streams_of(case, self.section, self.section.wanted(case), pools, self.trips)
        today = pools["today"].to_numpy()
        today_kwh = capacity_kwh(pools, today, charging)
        pool, counts = ranges(
            pools["fewest"].to_numpy(int), np.maximum(pools["most"] + 1, pools["fewest"]).to_numpy(int)
        )
        chargers = counts.astype(float)
        each, added = pools.iloc[pool], chargers - today[pool]
        kwh = capacity_kwh(each, chargers, charging) - today_kwh[pool]
        capital = np.add(*building_and_land(each, chargers))
        options = Options(pool, added, kwh, added * each["kw"].to_numpy(), capital)

        row, fixed = pools["row"].to_numpy(), case.sites["fixed_chargers"].notna().to_numpy()
        grid, standing = connections(case), np.bincount(row, today * (pools["label"] == pools["type"]), len(fixed))
        spare_kw = (case.sites["grid_kw"].fillna(np.inf) - terms_of(case)["today_kw"]).clip(lower=0)
        spare = (case.sites["max_chargers"].astype(float).fillna(np.inf) - standing).clip(lower=0)
        forced = self.roles.flags(self.roles.required) | (fixed & np.isin(np.arange(len(fixed)), row[pool]))
        sites = SiteLimits(
            ~case.existing, forced, cable_costs(case), spare_kw.to_numpy(float), spare.to_numpy(float), grid.substation
        )
        headroom_kw = case.tables["substations"]["headroom_kw"].fillna(np.inf).to_numpy(dtype=float)
        # No substation can be asked for more than all options together, and the bound needs a finite figure.
        headroom_kw = np.minimum(headroom_kw, options.kw.sum())
        return Capacities(streams, today_kwh, row, options, sites, headroom_kw, GroupFloors.none(streams))

    def problem(self, plan: "Capacitated") -> Capacities:
        """That of the last year."""
        case, base = self.case, self.unlimited
        streams = base.streams.scaled(case.charging.growth(max(plan.phases or [None])))  # type: ignore[type-var]
        floors, group = plan.floors(case).values(), np.full(len(case.points), -1)
        for number, (points, _) in enumerate(floors):
            group[points] = number
        grouped = GroupFloors(
            np.append(
                np.tile(group, len(plan.point_segments)),
                np.full(len(streams.kwh) - len(group) * len(plan.point_segments), -1),
            ),
            np.array([share for _, share in floors], float),
        )
        return replace(
            base,
            streams=streams,
            floors=grouped._replace(least_kwh=grouped.least_kwh * grouped.sums(streams.kwh)),
            count=math.inf if plan.most_sites is None else plan.most_sites,
            budget=plan.most_cost * (1 + 1e-9),
            target_kwh=None if plan.target_share is None else plan.target_share * streams.kwh.sum(),
        )

    def solution(self, plan: "Capacitated", deadline: Deadline) -> Solution:
        whole = self.problem(plan)
        problem, sides = whole.narrowed(), bool(plan.phases) + bool(plan.min_group_share)
        result = solve(problem, deadline.part(1 - _SIDE_SHARE * sides), plan.seed)
        if result.plan is None:
            return Solution.none(
                "The sites that must be built do not fit the limits: check the budget, and each one's grid_kw, "
                "max_chargers and types, and its substation's headroom_kw.",
                proven=result.proven,
            )
        if result.plan.score[SHORTFALL]:
            return Solution.none(self._advice(plan, whole, problem, result), proven=result.proven)

        objective, free = _objective(problem, result.plan), None
        if plan.min_group_share:
            unfloored = replace(problem, floors=GroupFloors.none(problem.streams))
            other = solve(unfloored, deadline.part(1 / sides), plan.seed).plan
            better = max if plan.maximises else min
            free = (
                objective
                if other is None or other.score[SHORTFALL]
                else better(objective, _objective(unfloored, other))
            )
        years = self._years(plan, problem, result.plan, deadline)
        rows = {year: self._tables(plan, *stage) for year, stage in years.items()}
        tables = {
            name: pd.concat(rows[year][name].assign(year=year) for year in rows)
            for name in ("chosen_chargers", "chosen_deliveries")
        }

        built = problem.built(result.plan.chosen)
        load = np.bincount(problem.site, result.plan.sent.sum(axis=0), len(self.case.sites))
        is_open = built | (self.roles.standing & ~(self.roles.retirable & (load == 0) & (not plan.phases)))
        tables["chosen_chargers"] = tables["chosen_chargers"][
            tables["chosen_chargers"]["site"].isin(self.case.ids(is_open))
        ]
        opened = {
            site: year
            for year, (stage, found) in reversed(years.items())
            if year
            for site in self.case.ids(stage.built(found.chosen) & ~self.case.existing)
        }
        if plan.phases:
            tables["plan_phases"] = pd.DataFrame(
                {
                    "year": year,
                    "new_sites": sum(first <= (year or 0) for first in opened.values()),
                    "objective": _objective(replace(stage, target_kwh=problem.target_kwh), found),
                }
                for year, (stage, found) in years.items()
            )
            tables["plan_phases"].loc[len(years) - 1, ["free_objective", "loss"]] = objective, 0.0
        ids = self.case.ids(is_open)
        bound = objective if result.proven else (max if plan.maximises else min)(result.bound, objective)
        return Solution(
            objective,
            bound,
            ids,
            result.proven,
            0,
            opened,
            dict(zip(ids, load[is_open].tolist(), strict=True)),
            free,
            tables=tables,
        )

    def _years(
        self, plan: "Capacitated", problem: Capacities, found: Buildout, deadline: Deadline
    ) -> dict[int | None, tuple[Capacities, Buildout]]:
        """Backwards from the last year, each builds the part of the next that serves its own demand best."""
        phases = plan.phases or {}
        earlier, last = [*phases][:-1], max(phases, default=None)
        years: dict[int | None, tuple[Capacities, Buildout]] = {last: (problem, found)}
        for left, year in reversed(list(enumerate(earlier, 1))):
            options, budget = problem.options, min(phases[year] * (1 + 1e-9), problem.budget)
            problem = problem.keeping(options.chargers <= problem.by_pool(found.chosen, options.chargers)[options.pool])
            cheapest = np.full(len(self.case.sites), np.inf)
            np.minimum.at(cheapest, problem.option_site, problem.options.capital)
            required = self.roles.required
            forced = self.roles.flags(required[np.cumsum((cheapest + problem.sites.cable_cost)[required]) <= budget])
            streams = self.unlimited.streams.to(problem.usable).scaled(self.case.charging.growth(year))
            problem = replace(
                problem, streams=streams, budget=budget, target_kwh=None, floors=GroupFloors.none(streams)
            )
            problem = replace(problem, sites=problem.sites._replace(forced=forced)).narrowed()
            result = solve(problem, deadline.part(1 / left), plan.seed).plan
            found = result or problem.buildout(np.zeros(len(problem.options.pool), dtype=bool), nearest=True)
            years[year] = problem, found
        return dict(reversed(years.items()))

    def _tables(self, plan: "Capacitated", problem: Capacities, found: Buildout) -> dict[str, pd.DataFrame]:
        pools, sent = self.pools, found.sent.tocoo()
        named = pd.DataFrame({"site": self.case.sites["site"].to_numpy()[pools["row"]], "type": pools["label"]})
        chargers = named.assign(chargers=pools["today"] + problem.by_pool(found.chosen, problem.options.chargers))
        streams = segment_rows(self.case, plan.point_segments, problem.streams).iloc[sent.row].reset_index(drop=True)
        deliveries = streams.join(named.iloc[sent.col].reset_index(drop=True)).assign(kwh=sent.data)
        return {"chosen_chargers": chargers[chargers["chargers"] > 0], "chosen_deliveries": deliveries}

    def _advice(self, plan: "Capacitated", whole: Capacities, problem: Capacities, result: Result) -> str:
        """The most that can be reached, and the limit whose removal would help most."""
        assert result.plan
        served, sites = result.plan.sent.sum(axis=1), whole.sites
        shares = [("all kWh", plan.target_share or 0, np.ones(len(served), dtype=bool))]
        shares += [
            (f"the kWh of {name}", share, whole.floors.group == at)
            for at, (name, (_, share)) in enumerate(plan.floors(self.case).items())
        ]

        def share_of(kwh: np.ndarray, streams: Flags) -> float:
            return float(kwh[streams].sum() / (whole.streams.kwh[streams].sum() or 1))

        what, wanted, streams = max(shares, key=lambda one: one[1] - share_of(served, one[2]))
        reached = share_of(served, streams)
        in_reach = share_of(whole.streams.kwh * (np.diff(whole.streams.to(whole.usable).start) > 0), streams)
        freed = {
            "the budget": replace(whole, budget=math.inf),
            "stations": replace(whole, count=math.inf),
            "the substations' headroom_kw": replace(whole, headroom_kw=whole.headroom_kw + whole.options.kw.sum()),
            "the sites' grid_kw": replace(whole, sites=sites._replace(spare_kw=sites.spare_kw + np.inf)),
        }
        gains = {name: share_of(_greedy(other).sent.sum(axis=1), streams) for name, other in freed.items()}
        gains = {
            name: share
            for name, share in gains.items()
            if share > max(reached, share_of(_greedy(whole).sent.sum(axis=1), streams)) + 1e-6
        }
        if gains:
            limit = max(gains, key=gains.__getitem__)
            why = f"What stops it is {limit}: without that limit a plan serves {gains[limit]:.1%}. Raise it"
        elif reached < in_reach - 1e-6:
            why = "What stops it is the room at the sites. Raise max_chargers, add candidates"
        else:
            why = (
                "What stops it is the reach: no candidate can serve the rest. Raise radius_km or range_km, add "
                "candidates"
            )
        if gains or reached < in_reach - 1e-6:
            why = f"Only {in_reach:.1%} is within reach of any candidate. {why}" if in_reach < wanted else why
        most = (
            "The most that can be served"
            if result.proven and problem.options.pool.size < 1000
            else "The most that any plan found serves"
        )
        return f"The plan asks for {wanted:.1%} of {what}. {most} is {reached:.1%}. {why}, or ask for less."


def _greedy(problem: Capacities) -> Buildout:
    problem = problem.narrowed()
    return problem.buildout(filled(problem, problem.buildout(np.zeros(len(problem.options.pool), dtype=bool))))


def _objective(problem: Capacities, found: Buildout) -> float:
    return float(found.sent.sum() if problem.target_kwh is None else found.score[CAPITAL])
