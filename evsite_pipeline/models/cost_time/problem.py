"""The model as arrays. Loads are in Erlang: the chargers that they keep busy over the opening hours."""

from typing import NamedTuple

import numpy as np

from evsite_pipeline.costs.capital import DAYS, cost_of
from evsite_pipeline.costs.queues import sessions_per_charger
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.siting.case import Case
from evsite_pipeline.siting.reach import Pairs, minutes_of, within
from evsite_pipeline.siting.roles import Roles, terms_of
from evsite_pipeline.solvers.csr import Ints, Items
from evsite_pipeline.solvers.incumbent import PRECISION
from evsite_pipeline.study.plans import Plan

SHORTEST_MINUTES = 1.0
"""For the split, no site is nearer than this: one at no distance would pull without limit."""


class Links(NamedTuple):
    """The ways of each point to its sites, or of each site from its points: `start[n]:start[n + 1]`, nearest first."""

    start: Ints
    other: Items
    minutes: Floats
    pull: Floats
    """1 / minutes. A point splits its load in proportion to the pulls of its open sites."""


class Congested(NamedTuple):
    """A facility location problem with queues. Sites are the rows of `Case.sites`, and points those planned ones that
    some candidate reaches."""

    point_row: Indices
    """Each point's row of `Case.points`."""
    load: Floats
    by_point: Links
    by_site: Links
    forced: Flags
    """The sites that must be open."""
    free: Flags
    """The sites that may be open or not."""
    fewest: Ints
    most: Ints
    investment: Floats
    """For each site, a year: the part that is fixed, that of each charger and that of each pair's land."""
    spends: Floats
    """For each site, what it takes of `limits`."""
    limits: Floats
    """The number of new sites, and the budget."""
    travel_value: float
    """A year, of one Erlang that comes from one minute away."""
    queue_value: float
    """A year, of one car that is always waiting."""
    reserve: float
    outage: bool


def build(case: Case, roles: Roles, plan: Plan) -> Congested:
    """With phases, the problem is that of the last year."""
    assert plan.reach
    sites, terms, charging = case.sites, terms_of(case), case.charging
    service, economics = case.settings.service, case.settings.economics
    forced, pairs = roles.opened & ~roles.retirable, within(case, plan.reach)
    keep = (roles.opened | roles.free)[pairs.site] & case.planned[pairs.point]
    pairs = Pairs(pairs.point[keep], pairs.site[keep], pairs.length[keep])
    minutes, reached = minutes_of(case, plan.reach, pairs), np.bincount(pairs.point, minlength=len(case.points)) > 0
    rows, point = np.flatnonzero(reached), (np.cumsum(reached) - 1)[pairs.point]
    sessions = case.weight[rows] * charging.sessions_per_weight * charging.growth(max(plan.sites_by_year, default=None))
    none, one, two = (cost_of(terms, np.full(len(sites), count), economics).investment for count in range(3))
    hour_value, by_site = DAYS * economics.value_of_time, _links(pairs.site, point, minutes, len(sites))
    return Congested(
        point_row=rows,
        load=sessions / sessions_per_charger(service),
        by_point=_links(point, pairs.site, minutes, len(rows)),
        by_site=by_site,
        forced=forced,
        free=~forced & (np.diff(by_site.start) > 0),
        fewest=terms["fewest"].to_numpy().astype(np.int64),
        most=terms["most"].to_numpy().astype(np.int64),
        investment=np.column_stack([none, two - one, 2 * one - none - two]),
        spends=np.column_stack([~case.existing, roles.cost]),
        limits=np.array([np.inf if plan.most_sites is None else plan.most_sites, plan.most_cost * (1 + PRECISION)]),
        travel_value=float(hour_value * sessions_per_charger(service) / 60),
        queue_value=float(hour_value * service.open_hours),
        reserve=float(service.reserve),
        outage=service.survive_outage,
    )


def _links(owner: Indices, other: Indices, minutes: Floats, owners: int) -> Links:
    order = np.argsort(owner * (2 * minutes.max(initial=1)) + minutes, kind="stable")  # lexsort is slower
    start, minutes = np.append(0, np.cumsum(np.bincount(owner, minlength=owners))), minutes[order]
    return Links(start, other[order].astype(np.uint32), minutes, 1 / np.maximum(minutes, SHORTEST_MINUTES))
