"""What every siting model is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from evsite_pipeline.costs.charging import Charging
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices, RoadGraph
from evsite_pipeline.study.plans import WALK_KMH, Reach
from evsite_pipeline.study.settings import Settings

Status = Literal["optimal", "feasible", "infeasible"]


@dataclass(frozen=True, eq=False)
class Case:
    """The places and trips of one plan."""

    graph: RoadGraph | None
    sites: pd.DataFrame
    """Every site that the plan may use: the columns of `candidate_sites`, and

    - `station`, `ports`: the existing station at the site, if any, and its ports that are strong enough for the plan;
    - `existing`: it counts as open today (never under `existing = "ignore"`);
    - `fixed_chargers`: those that the plan's `sites` gives it.
    """
    points: pd.DataFrame
    """`demand_points`, and `planned`: false outside the plan's `top_zones`."""
    flows: pd.DataFrame
    """`od_flows`, and `planned`: false where neither end is in the plan's `top_zones`."""
    distances: pd.DataFrame | None = None
    """`given_distances`, where they replace computed ones."""
    settings: Settings = field(default_factory=Settings)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """With `settings`, whatever else of the study the step declared."""

    @cached_property
    def existing(self) -> Flags:
        return self.sites["existing"].to_numpy(dtype=bool)

    @cached_property
    def weight(self) -> Floats:
        return self.points["weight"].fillna(0).to_numpy(dtype=float)

    @cached_property
    def planned(self) -> Flags:
        """The points that the plan is made for."""
        return self.points["planned"].to_numpy(dtype=bool)

    @cached_property
    def one_way(self) -> Flags:
        """The trips that have no way back."""
        return self.flows.reindex(columns=["one_way"])["one_way"].astype("boolean").to_numpy(bool, na_value=False)

    @cached_property
    def groups(self) -> dict[str, Flags]:
        """The points of each group that has any weight."""
        group = self.points["group"] if "group" in self.points else pd.Series(dtype="str")
        names = group[self.weight > 0].dropna().unique() if len(group) else []
        return {name: (group == name).to_numpy(dtype=bool) for name in sorted(names, key=lambda one: (len(one), one))}

    @cached_property
    def charging(self) -> Charging:
        return Charging(self.settings, self.tables)

    @cached_property
    def site_node(self) -> Indices:
        """The number of each site's road node, or -1."""
        assert self.graph is not None
        return self.graph.index_of(self.sites["node"])

    @cached_property
    def point_node(self) -> Indices:
        assert self.graph is not None
        return self.graph.index_of(self.points["node"])

    @cached_property
    def snap_km(self) -> Floats:
        """From each point to its road node."""
        return self.points["snap_m"].fillna(0).to_numpy() / 1000

    def named(self, ids: tuple[str, ...]) -> Flags:
        return self.sites["site"].isin(ids).to_numpy() if len(ids) else np.zeros(len(self.sites), dtype=bool)

    def ids(self, sites: Flags) -> tuple[str, ...]:
        return tuple(self.sites["site"].to_numpy()[np.flatnonzero(sites)])

    def speed_kmh(self, reach: Reach) -> float:
        """Off the roads, and on those that have no time."""
        return WALK_KMH if reach.on_foot else self.settings.service.speed_kmh


@dataclass(frozen=True, eq=False)
class Solution:
    """One plan, as its solver sees it."""

    objective: float | None
    """None if there is no plan."""
    bound: float | None
    open_sites: tuple[str, ...]
    """New and kept sites. An existing site that is not here is retired."""
    proven: bool = True
    """The solver claims that no plan is better, or that there is none."""
    seconds: float = 0.0
    years: dict[str, int] = field(default_factory=dict)
    """When each new site is built, in a plan with phases."""
    contributions: dict[str, float] = field(default_factory=dict)
    """What the objective would lose without each open site."""
    free_objective: float | None = None
    """That of the best plan found without the plan's `sites` or `min_group_share`."""
    advice: str | None = None
    """For an infeasible plan, why, and what to relax."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables of this model by name, without their `plan` column."""

    @classmethod
    def none(cls, advice: str, *, proven: bool = True) -> "Solution":
        return cls(None, None, (), proven, advice=advice)

    @property
    def status(self) -> Status:
        return "infeasible" if self.objective is None else "optimal" if self.proven else "feasible"

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        larger = max(abs(self.objective), abs(self.bound))
        return abs(self.bound - self.objective) / larger if larger else 0.0


class Layout(NamedTuple):
    """The open sites of a plan, in one year if it has phases."""

    plan: str
    year: int | None
    is_open: Flags
    chargers: pd.DataFrame | None = None
    """Its rows of `chosen_chargers`, where the model chooses them."""
