"""The check of a `capacitated` plan: every kWh that its solver says it delivers, by the code in `replay/`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array, hstack

from evsite_pipeline.costs.pools import pools_of
from evsite_pipeline.costs.queues import mean_wait
from evsite_pipeline.network.geometry import Floats, great_circle_km
from evsite_pipeline.replay.chains import undrivable
from evsite_pipeline.replay.coverage import Replay
from evsite_pipeline.replay.money import added_area_m2, land_prices
from evsite_pipeline.replay.points import ways_to
from evsite_pipeline.replay.rules import over, required_sites
from evsite_pipeline.siting.case import Case, Layout

if TYPE_CHECKING:
    from evsite_pipeline.models.capacitated.model import Capacitated

_SLACK = 1 + 1e-6
_MOST_PAIRS = 20_000
"""Of pools and streams. Past this, HiGHS would not settle whether there is a plan."""


def faults(replay: Replay, plan: "Capacitated", layout: Layout, *, last: bool) -> tuple[list[str], float, float]:
    """The rules that a year breaks, its kWh and its capital."""
    case = replay.case
    if layout.chargers is None and plan.sites is not None:
        return ["no choice of chargers there keeps the limits"] * (has_plan(replay, plan) is False), 0.0, 0.0
    chargers = case.tables["chosen_chargers"][:0] if layout.chargers is None else layout.chargers
    pools, sent = _pools(case, plan, chargers), deliveries(case, layout)
    spent = _capital(case, plan, pools)
    found = [*_wrong_equipment(case, pools, layout), *_wrong_deliveries(case, plan, pools, sent, layout)]
    if over(spent, budget := min(plan.most_cost, (plan.phases or {}).get(layout.year or 0, np.inf))):
        found.append(f"it spends {spent:,.2f}, over the budget of {budget:,.2f}")
    if last:
        wanted = plan.wanted(case).total * case.charging.growth(layout.year)
        found += plan.floor_faults(case, served_parts(case, plan, layout)[0] + 1e-6)
        if sent["kwh"].sum() < ((plan.target_share or 0) - 1e-6) * wanted:
            found.append(f"it serves {sent['kwh'].sum() / wanted:.2%}, under the target")
    return found, float(sent["kwh"].sum()), spent


def deliveries(case: Case, layout: Layout) -> pd.DataFrame:
    rows = case.tables["chosen_deliveries"]
    return rows[(rows["plan"] == layout.plan) & (rows["year"].fillna(0) == (layout.year or 0))].astype({"row": int})


def served_parts(case: Case, plan: "Capacitated", layout: Layout) -> tuple[Floats, Floats]:
    """Of each point's and each trip's kWh; 1 where it wants none."""
    sent, wanted, growth = deliveries(case, layout), plan.wanted(case), case.charging.growth(layout.year)
    points, trips = (
        np.divide(np.bincount(rows["row"], rows["kwh"], len(kwh)), growth * kwh, out=np.ones(len(kwh)), where=kwh > 0)
        for rows, kwh in (
            (sent[sent["segment"].notna()], wanted.points.sum(axis=0)),
            (sent[sent["segment"].isna()], wanted.trips),
        )
    )
    if len(trips) > len(case.flows):  # a fleet's kinds count with their shares of the flow
        trips = [vehicle.share for vehicle in plan.vehicles] @ trips.reshape(-1, len(case.flows))
    return points, trips


def capital(case: Case, plan: "Capacitated", chargers: pd.DataFrame) -> float:
    return _capital(case, plan, _pools(case, plan, chargers))


def _pools(case: Case, plan: "Capacitated", chargers: pd.DataFrame) -> pd.DataFrame:
    """The pools of these rows of `chosen_chargers`, with their `site` and their `chargers`."""
    rows = np.flatnonzero(case.named(chargers["site"]))
    pools = pools_of(case.sites.iloc[rows], case.charging, plan.types(case))
    pools = pools.assign(row=rows[pools["row"]], site=case.sites["site"].to_numpy()[rows[pools["row"]]])
    pools = pools.merge(chargers[["site", "type", "chargers"]].rename(columns={"type": "label"}), how="left")
    return pools.assign(chargers=pools["chargers"].astype(float).fillna(0))


def _pool_capital(case: Case, plan: "Capacitated", pools: pd.DataFrame) -> Floats:
    """From the study's own prices."""
    own = plan.types(case).loc[pools["type"]].set_index(pools.index)
    sites = case.sites.iloc[pools["row"]].set_index(pools.index)
    station = own["station_cost"].fillna(sites["cost"]).fillna(case.settings.economics.station_cost)
    land = own["land_price"].fillna(pd.Series(land_prices(case)[pools["row"]], pools.index))
    added = pools["chargers"] - pools["today"]
    cost = (
        station * ~pools["stands"]
        + added * own["charger_cost"]
        + land * added_area_m2(pools["stands"], pools["today"], pools["chargers"])
    )
    return np.where(added > 0, cost, 0)


def _capital(case: Case, plan: "Capacitated", pools: pd.DataFrame) -> float:
    built = np.unique(pools["row"][pools["chargers"] > pools["today"]])
    return float(_pool_capital(case, plan, pools).sum() + _feeders(case, built)[1].sum())


def _feeders(case: Case, rows: np.ndarray) -> tuple[np.ndarray, Floats]:
    """For these sites, the row of the substation (-1 for none) and the cost of the cable."""
    substations, feeder, cost = case.tables["substations"], np.full(len(rows), -1), np.zeros(len(rows))
    for at, (name, lon, lat) in enumerate(
        case.sites[["substation", "lon", "lat"]].iloc[rows].to_numpy() if len(substations) else ()
    ):
        km = great_circle_km(lon, lat, substations["lon"], substations["lat"])
        if pd.notna(name) or np.isfinite(km).any():
            feeder[at] = np.argmax(substations["substation"] == name) if pd.notna(name) else np.nanargmin(km)
            cost[at] = np.nan_to_num(km[feeder[at]]) * 1000 * case.settings.economics.cable_cost_per_m
    return feeder, cost


def _wrong_equipment(case: Case, pools: pd.DataFrame, layout: Layout) -> Iterator[str]:
    added = pools["chargers"] - pools["today"]
    if (wrong := (added < 0) | ((added > 0) & ~pools["chargers"].between(pools["fewest"], pools["most"]))).any():
        yield f"site {pools['site'][wrong].iloc[0]} has too few chargers of a type, or too many"
    sums = pools.assign(added_kw=added * pools["kw"], count=pools["chargers"] * (pools["label"] == pools["type"]))
    sums = sums.groupby("row")[["added_kw", "today_kw", "count"]].sum().query("added_kw > 0")
    sites = case.sites.iloc[sums.index].set_index(sums.index)
    if (
        wrong := (sums["added_kw"] + sums["today_kw"] > sites["grid_kw"] * _SLACK)
        | (sums["count"] > sites["max_chargers"].astype(float))
    ).any():
        yield f"site {sites['site'][wrong].iloc[0]} is over its grid_kw or max_chargers"
    if (np.isin(np.arange(len(case.sites)), sums.index) & ~case.existing != layout.is_open & ~case.existing).any():
        yield "its new sites are not those that get chargers"
    substations = case.tables["substations"]
    added_kw = np.bincount(_feeders(case, sums.index.to_numpy())[0] + 1, sums["added_kw"], len(substations) + 1)[1:]
    if (wrong := added_kw > substations["headroom_kw"] * _SLACK).any():
        yield f"substation {substations['substation'][wrong].iloc[0]} is over its headroom"


def _carries(case: Case, pools: pd.DataFrame, kwh: Floats) -> np.ndarray:
    service = case.settings.service
    busy = kwh / pools["session_kwh"] * pools["session_minutes"] / 60 / service.open_hours
    wait_minutes = mean_wait(busy * pools["peak_hour_factor"], pools["chargers"]) * pools["session_minutes"]
    return (
        (wait_minutes <= pools["max_wait_minutes"]) & (busy * (1 + service.reserve) <= pools["chargers"])
    ).to_numpy()


def _wrong_deliveries(
    case: Case, plan: "Capacitated", pools: pd.DataFrame, sent: pd.DataFrame, layout: Layout
) -> Iterator[str]:
    pool = (
        pd.MultiIndex.from_frame(pools[["site", "label"]]).get_indexer(pd.MultiIndex.from_frame(sent[["site", "type"]]))
        if len(sent)
        else np.zeros(0, int)
    )
    if (pool < 0).any():
        yield "it delivers from chargers that it does not have"
        return
    if not (carried := _carries(case, pools, np.bincount(pool, sent["kwh"], len(pools)) / _SLACK)).all():
        yield f"site {pools['site'][~carried].iloc[0]} is loaded past its capacity"
    wanted, growth = plan.wanted(case), case.charging.growth(layout.year)
    sent = sent.assign(
        site=pools["row"].to_numpy()[pool],
        type=pools["type"].to_numpy()[pool],
        for_trips=plan.trip_pools(pools)[pool] if plan.min_trip_kw is not None else True,
    )
    for (name, segment), kwh in zip(plan.point_segments.items(), wanted.points, strict=True):
        assert segment.reach
        rows = sent[sent["segment"] == name]
        ways = ways_to(case, np.isin(np.arange(len(case.sites)), rows["site"]), segment.reach, with_minutes=False)
        near = np.isin(rows["row"] * len(case.sites) + rows["site"], ways.point * len(case.sites) + ways.site)
        if not (near & rows["type"].isin(segment.types or pools["type"])).all():
            yield f"it serves {name} out of reach, or with the wrong type"
        if (np.bincount(rows["row"], rows["kwh"], len(kwh)) > growth * kwh * case.planned * _SLACK).any():
            yield "it gives a point more than it wants"
    if len(stops := sent[sent["segment"].isna()]):
        if (np.bincount(stops["row"], stops["kwh"], len(wanted.trips)) > growth * wanted.trips * _SLACK).any():
            yield "it gives a trip more than it wants"
        if not stops["for_trips"].all():
            yield "a trip stops at a charger under min_trip_kw"
        if wrong := undrivable(case, plan, stops[["row", "site", "kwh"]]):
            yield f"{wrong:,} trips cannot be driven with the energy that they take at their stops"


def has_plan(replay: Replay, plan: "Capacitated") -> bool | None:
    """A plain integer programme for HiGHS, in which a trip that can be driven at all may charge anywhere.

    So "no" is a proof, and "yes" is one only where there are no trips.
    """
    case, allowed = replay.case, ~replay.case.named(plan.must_not_build)
    allowed &= case.existing | case.named(plan.named_sites) | (plan.sites is None)
    pools = pools_of(case.sites, case.charging, plan.types(case))
    pools = pools[allowed[pools["row"]]].reset_index(drop=True)
    wanted, growth = plan.wanted(case), case.charging.growth(max(plan.phases) if plan.phases else None)
    drivable = (
        0.0
        if replay.possible.trips is None
        else (wanted.trips.reshape(-1, len(case.flows)) * (replay.possible.trips > 0)).sum()
    )
    links = [pd.DataFrame({"stream": 0, "pool": np.flatnonzero(plan.trip_pools(pools) & (drivable > 0))})]
    for at, segment in enumerate(plan.point_segments.values()):
        assert segment.reach
        ways = ways_to(case, allowed, segment.reach, with_minutes=False)
        pairs = pd.DataFrame({"stream": 1 + at * len(case.points) + ways.point, "row": ways.site})[
            case.planned[ways.point]
        ]
        links.append(
            pairs.merge(pools[pools["type"].isin(segment.types or pools["type"])][["row"]].reset_index(names="pool"))[
                ["stream", "pool"]
            ]
        )
    stream, pool = pd.concat(links).to_numpy(dtype=int).T
    kwh = growth * np.append(drivable, wanted.points.ravel())
    members = [np.append(False, np.tile(points, len(wanted.points))) for points, _ in plan.floors(case).values()]
    least = [share * kwh[member].sum() for member, (_, share) in zip(members, plan.floors(case).values(), strict=True)]
    members, least = [*members, kwh >= 0], [*least, (plan.target_share or 0) * growth * wanted.total]
    if any(
        kwh[member & np.isin(np.arange(len(kwh)), stream)].sum() * _SLACK < floor
        for member, floor in zip(members, least, strict=True)
    ):
        return False

    sizes = pools.assign(
        pool=pools.index,
        chargers=[
            [today, *range(int(low), int(high) + 1)]
            for today, low, high in pools[["today", "fewest", "most"]].to_numpy()
        ],
    )
    sizes = sizes.explode("chargers", ignore_index=True).astype({"chargers": float})
    low = np.zeros(len(sizes))
    high = (sizes["chargers"] * sizes["session_kwh"] / sizes["session_minutes"] * 1440).to_numpy()
    for _ in range(40):
        carried = _carries(case, sizes, middle := (low + high) / 2)
        low, high = np.where(carried, middle, low), np.where(carried, high, middle)
    added, cost = (sizes["chargers"] - sizes["today"]).to_numpy(), _pool_capital(case, plan, sizes)
    gain = high - high[added == 0][sizes["pool"]]
    if len(stream) > _MOST_PAIRS:  # all that is left is what the budget buys at the best rate
        most_kwh = high[added == 0].sum() + min(
            gain.sum(), plan.most_cost * (gain / np.maximum(cost, 1e-9)).max(initial=1e-300)
        )
        return False if most_kwh < max(least[-1], sum(least[:-1])) else None

    sites, row = len(case.sites), sizes["row"].to_numpy()
    feeder, cable = _feeders(case, np.arange(sites))
    widths = (len(sizes), sites, len(stream))

    def rows(count: int, *parts: tuple | None, lb: object = -np.inf, ub: object = np.inf) -> LinearConstraint:
        """For the sizes, the sites and the links in turn: the row of each, and its coefficient."""
        blocks = [
            csr_array((count, width))
            if part is None
            else csr_array(
                (part[1] * np.ones(width), (part[0] * np.ones(width, int), np.arange(width))), (count, width)
            )
            for part, width in zip(parts, widths, strict=True)
        ]
        return LinearConstraint(hstack(blocks), lb, ub)

    every, own = np.arange(sites), case.sites
    today_kw = np.bincount(pools["row"], pools["today_kw"], sites)
    standing = np.bincount(pools["row"], pools["today"] * (pools["label"] == pools["type"]), sites)
    constraints = [
        rows(len(pools), (sizes["pool"], 1), None, None, lb=1, ub=1),
        rows(sites, (row, added > 0), (every, -len(plan.types(case))), None, ub=0),
        rows(
            sites,
            (row, added > 0),
            None,
            None,
            lb=(required_sites(case, plan) & ~case.existing) | (own["fixed_chargers"] > standing),
        ),
        rows(
            sites,
            (row, added * sizes["kw"]),
            None,
            None,
            ub=(own["grid_kw"].fillna(np.inf) - today_kw).clip(lower=0) * _SLACK,
        ),
        rows(
            sites,
            (row, added),
            None,
            None,
            ub=(own["max_chargers"].astype(float).fillna(np.inf) - standing).clip(lower=0),
        ),
        rows(
            len(case.tables["substations"]) + 1,
            (feeder[row] + 1, added * sizes["kw"]),
            None,
            None,
            ub=np.append(np.inf, case.tables["substations"]["headroom_kw"].fillna(np.inf) * _SLACK),
        ),
        rows(1, None, (0, ~case.existing), None, ub=np.inf if plan.most_sites is None else plan.most_sites),
        rows(1, (0, cost), (0, cable), None, ub=plan.most_cost),
        rows(len(pools), (sizes["pool"], -high), None, (pool, 1), ub=0),
        rows(len(kwh), None, None, (stream, 1), ub=kwh),
        *(rows(1, None, None, (0, member[stream]), lb=floor) for member, floor in zip(members, least, strict=True)),
    ]
    whole = np.repeat([1, 1, 0], widths)
    status = milp(
        0 * whole,
        constraints=[one for one in constraints if one.A.shape[0]],
        integrality=whole,
        bounds=(0, np.where(whole, 1, np.inf)),
        options={"time_limit": max(plan.time_limit_s, 5)},
    ).status
    return False if status == 2 else True if status == 0 and not drivable and plan.sites is None else None
