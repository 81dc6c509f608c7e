"""The exhibits that hold the plans against each other and against today's network."""

from collections.abc import Iterator

import pandas as pd

from evsite_pipeline.report import fields, palette
from evsite_pipeline.report.capacity_exhibits import money_curves
from evsite_pipeline.report.chart import Chart, Series
from evsite_pipeline.report.exhibit import Exhibit, Field, Figure, Listing, known
from evsite_pipeline.report.results import ReportData
from evsite_pipeline.report.text import amount, number, percent, round_percent
from evsite_pipeline.wording import count

_SHARES = {"point_share": ("demand", palette.BLUE), "flow_share": ("trips", palette.VERMILLION)}
_SHARE_FIELDS = (
    Field("point_share", "Demand in reach", percent, bar=True),
    Field("flow_share", "Trips covered", percent, bar=True),
)
_MOST_COMPARISONS = 200


def options(results: ReportData) -> list[Exhibit]:
    if len(results.plans) < 2:
        return []
    plans = pd.DataFrame(
        {
            **plan.row,
            "plan": plan.name,
            "family": plan.family,
            "theta": getattr(plan.settings, "theta", 0.5),
            "quality": plan.quality,
        }
        | {"limit": plan.settings.stations, "for_points": "points" in plan.settings.inputs}
        for plan in results.plans
    )
    solved = plans[plans["status"] != "infeasible"]
    by_money = solved["family"].isin([plan.family for plan in results.plans if plan.settings.plans_capacity])
    return [
        _plans(results, plans),
        *money_curves(results, solved[by_money]),
        *_coverage(solved[~by_money]),
        *_theta(solved[~by_money]),
        *_comparison(results),
    ]


def today(results: ReportData) -> list[Exhibit]:
    return [*_stations(results), *_audit(results)]


def _plans(results: ReportData, plans: pd.DataFrame) -> Exhibit:
    currency = results.settings.economics.currency
    columns = (
        Field("plan", "Plan"),
        Field("model", "Model"),
        Field("new_sites", "New sites", number),
        Field("chargers_to_add", "Chargers to install", number),
        *_SHARE_FIELDS,
        Field("served_share", "Charging served", percent, bar=True),
        Field("simulated_share", "In simulation", percent),
        Field("capital_cost", f"Capital, {currency}", amount),
        Field("investment_cost", f"A year, {currency}", amount),
        Field("net_present_value", f"Net present value, {currency}", amount),
        Field("quality", "Quality"),
    )
    note = "Each plan's shares are measured with its own radius and range."
    return Exhibit("All plans", listings=[Listing(plans, columns, shown=25)], note=note)


def _coverage(plans: pd.DataFrame) -> Iterator[Exhibit]:
    charts, findings = [], []
    for (family, theta), rows in plans.groupby(["family", "theta"], sort=False):
        shares = [share for share in _SHARES if rows[share].notna().all()]
        if len(rows) < 2 or not shares:
            continue
        rows = rows.sort_values("new_sites")
        lines = [
            Series(
                _SHARES[share][0].capitalize(),
                [0, *rows["new_sites"]],
                [rows[f"{share}_today"].iloc[0], *rows[share]],
                _SHARES[share][1],
            )
            for share in shares
        ]
        name = f"{family}, theta {theta:g}" if plans.loc[plans["family"] == family, "theta"].nunique() > 1 else family
        title = f"{' and '.join(line.name for line in lines).capitalize()} covered ({name})"
        charts.append(Chart("New stations", title, lines, y_format=round_percent, whole_x=True))
        share = shares[0] if rows["for_points"].iloc[0] else shares[-1]
        first, last = rows.iloc[0], rows.iloc[-1]
        findings.append(
            f"The plans “{name}” cover {percent(first[share])} of {_SHARES[share][0]} with "
            f"{count(first['new_sites'], 'new station')}, and {percent(last[share])} with {last['new_sites']:,}."
        )
    if charts:
        note = "Each line starts at what is covered today. A larger plan need not contain the sites of a smaller one."
        yield Exhibit("Coverage against the number of stations", " ".join(findings[:3]), charts=charts, note=note)


def _theta(plans: pd.DataFrame) -> Iterator[Exhibit]:
    charts, findings, compared = [], [], []
    for (family, limit), rows in plans.groupby(["family", "limit"], sort=False, dropna=False):
        if len(rows) < 2:
            continue
        rows = rows.sort_values("theta")
        compared.append(rows)
        points = rows.groupby(["point_share", "flow_share"], sort=False)["theta"].agg(
            lambda thetas: "θ " + ", ".join(f"{theta:g}" for theta in thetas)
        )
        name = f"{family}, {count(limit, 'station')}" if pd.notna(limit) else family
        x, y = (points.index.get_level_values(level) for level in (0, 1))
        line = Series(name, x, y, palette.BLUE, labels=list(points))
        charts.append(
            Chart(
                "Demand within reach", f"Trips drivable ({name})", [line], round_percent, round_percent, from_zero=False
            )
        )
        low, high = rows.iloc[0], rows.iloc[-1]
        findings.append(
            f"Raising θ from {low['theta']:g} to {high['theta']:g} in “{family}” takes the demand within reach from "
            f"{percent(low['point_share'])} to {percent(high['point_share'])}, and the drivable trips from "
            f"{percent(low['flow_share'])} to {percent(high['flow_share'])}."
        )
    if charts:
        note = "Theta (θ) is the weight of demand near a station; the rest of the weight goes to trips."
        listing = Listing(pd.concat(compared), (Field("plan", "Plan"), Field("theta", "θ", number), *_SHARE_FIELDS))
        finding = " ".join(findings[:2])
        yield Exhibit("Residents against through traffic", finding, charts=charts, listings=[listing], note=note)


def _comparison(results: ReportData) -> Iterator[Exhibit]:
    pairs = results["plan_comparison"]
    if len(pairs):
        columns = (
            Field("plan", "Plan"),
            Field("other_plan", "Against"),
            Field("common_sites", "Sites in common", number),
            Field("common_share", "Of the larger plan", percent, bar=True),
            Field("common_cluster_share", "Clusters in common", percent),
            Field("seconds", "Solved in, s", number),
            Field("other_seconds", "The other, s", number),
        )
        listing = Listing(pairs.sort_values("common_share", ascending=False), columns, most=_MOST_COMPARISONS)
        yield Exhibit("Sites that plans have in common", listings=[listing], folded=True)


def _stations(results: ReportData) -> Iterator[Exhibit]:
    stations = results.stations.sort_values(["sessions_per_day", "ports"], ascending=False)
    if stations.empty:
        return
    logged = stations["sessions"].notna().sum()
    figures = known(
        Figure(
            number(len(stations)),
            "Stations",
            f"{stations['off_network'].sum():,} not on the road network" * bool(stations["off_network"].any()),
        ),
        Figure(number(stations["ports"].sum(min_count=1)), "Ports"),
        Figure(number(stations["sessions"].sum(min_count=1)), "Sessions logged", f"at {count(logged, 'station')}"),
        Figure(number(stations["energy_kwh"].sum(min_count=1)), "kWh logged"),
    )
    finding = ""
    if stations["utilisation"].notna().any():
        finding = (
            f"The median logged station is in use for {percent(stations['utilisation'].median())} of the time. "
            f"{_some(stations['saturated'].sum()).capitalize()} saturated in the busiest hour, and "
            f"{_some(stations['idle'].sum())} idle."
        )
    yield Exhibit("Existing stations", finding, figures, listings=[Listing(stations, fields.STATION, most=500)])


def _some(stations: int) -> str:
    return f"{stations:,} stations are" if stations > 1 else f"{'one' if stations else 'no'} station is"


def _audit(results: ReportData) -> Iterator[Exhibit]:
    audit = results["network_audit"]
    audit = audit[audit["stations_today"].fillna(0) > 0]
    if audit.empty:
        return
    columns = (
        Field("plan", "Plan"),
        Field("stations_today", "Stations that count", number),
        Field("point_share_today", "Demand they reach", percent),
        Field("point_share_best", "If placed freely", percent),
        Field("flow_share_today", "Trips they cover", percent),
        Field("flow_share_best", "If placed freely", percent),
        Field("efficiency", "Efficiency", percent, bar=True),
        Field("overlap", "Plan's sites with a station", percent),
        Field("near_overlap", "With one nearby", percent),
        Field("cluster_overlap", "Clusters with a station", percent),
    )
    finding = ""
    if len(rated := audit.dropna(subset="efficiency")):
        row = rated.iloc[0]
        finding = (
            f"For the plan “{row['plan']}”, {row['stations_today']:,} of today's stations count. They achieve "
            f"{percent(row['efficiency'])} of what as many could in the best places found."
        )
    note = "A station counts if it meets the plan's conditions on power and ports."
    yield Exhibit("Audit of the existing network", finding, listings=[Listing(audit, columns, shown=5)], note=note)
