"""A sheet for each new site, short enough to print on one page."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from evsite_pipeline.report.answer import chargers_at, trips_do
from evsite_pipeline.report.exhibit import Figure, known
from evsite_pipeline.report.results import PlanResult, Record, ReportData, records_of
from evsite_pipeline.report.text import MISSING, number, percent, series, tenths, whole
from evsite_pipeline.wording import count

_MOST_SHEETS = 600
"""Of all plans together."""
_MOST_STREETS = 14
_STREET_DEGREES = 0.006
_SHARES = {
    "served_share": "the charging served",
    "point_share": "the demand within reach",
    "flow_share": "the share of trips that {}",
}


class SiteSheet(NamedTuple):
    number: int
    name: str
    place: str
    figures: list[Figure]
    statements: dict[str, str]
    map: dict[str, Any] | None
    """For `templates/sheets.js`. Places are latitude and longitude."""


def sheets(results: ReportData) -> list[list[SiteSheet]]:
    """Those of each plan."""
    landmarks = results["landmarks"]
    streets = landmarks[landmarks["kind"] == "street"]
    names = streets["name"].to_numpy(object)
    tree = shapely.STRtree(shapely.from_wkb(streets["geometry"].to_numpy(object)))
    use = results["site_use"].set_index("site").filter(like="utilisation").add_prefix("expected_")
    found = []
    for plan in results.plans:
        sites = plan.sites_to("build").head(max(_MOST_SHEETS // len(results.plans), 10))
        sites = sites.assign(**{column: sites["site"].map(values) for column, values in use.items()})
        others = results.rows("site_replacements", plan).set_index("site").reindex(sites["site"])
        found.append(
            [
                _sheet(results, plan, site, other, _close_map(site, other, names, tree))
                for site, other in zip(records_of(sites), records_of(others), strict=True)
            ]
        )
    return found


def _sheet(results: ReportData, plan: PlanResult, site: Record, other: Record, map: dict | None) -> SiteSheet:
    place = [
        f"Id {site['site']}" if pd.notna(site["code"]) else None,
        site["position"],
        f"opens in {site['year']}" if pd.notna(site["year"]) else None,
    ]
    figures = known(
        Figure(number(site["chargers"]), "Chargers"),
        Figure(
            whole(site["sessions_per_day"]),
            "Sessions wanted a day" if pd.notna(site["shortfall"]) else "Sessions a day",
        ),
        Figure(whole(site["peak_kw"]), "Connection, kW"),
        Figure(results.money(site["capital_cost"]) if pd.notna(site["capital_cost"]) else MISSING, "Capital"),
    )
    statements = {
        "Why here": _why(results, plan, site, other),
        "Whom it serves": _whom(plan, site, other),
        "Chargers": _chargers(results, plan, site),
        "Grid": _grid(results, plan, site, other),
        "Cost": _cost(results, site),
        "Expected use": _use(site),
        "If it falls through": _replacement(results, plan, other),
    }
    statements = {topic: text for topic, text in statements.items() if text}
    return SiteSheet(site["number"], site["name"], " · ".join(filter(pd.notna, place)), figures, statements, map)


def _changes(plan: PlanResult, other: Record, suffix: str) -> str:
    """How the plan's shares change in a trial; where the model is not about those, what its objective loses."""
    moves = [
        f"{what.format(trips_do(plan))} {'falls' if other[share + suffix] < plan.row[share] else 'rises'} from "
        f"{percent(plan.row[share])} to {percent(other[share + suffix])}"
        for share, what in _SHARES.items()
        if pd.notna(other[share + suffix]) and percent(other[share + suffix]) != percent(plan.row[share])
    ]
    fault, loss = other[f"fault{suffix}"], other[f"loss{suffix}"]
    if pd.notna(fault):
        return series([*moves, f"the plan breaks its rules: {fault}"])
    return series(moves) or (
        f"the plan's objective gets {percent(loss)} worse" if loss > 1e-9 else "the plan loses nothing"
    )


def _why(results: ReportData, plan: PlanResult, site: Record, other: Record) -> str:
    text = "The study asks for it. " * (site["site"] in plan.settings.named_sites)
    text += f"Without it, {_changes(plan, other, '_without')}." if pd.notna(other["loss_without"]) else ""
    for row in results.records("site_robustness", plan):
        if row["site"] == site["site"] and pd.notna(share := row["nearby_share"]):
            text += f" Under other assumptions, {percent(share)} of the plans also build here or nearby."
    return text.strip()


def _whom(plan: PlanResult, site: Record, other: Record) -> str:
    text = ""
    if other["reached_share"] > 0:
        how = f"lies within {plan.settings.reach} of it" if plan.settings.reach else "has it as its nearest station"
        zones = (
            f", above all in {series(other['reached_zones'].split('; '))}" if pd.notna(other["reached_zones"]) else ""
        )
        text = f"Of all demand, {percent(other['reached_share'])} {how}{zones}."
    if site["trip_sessions_per_day"] > 0:
        text += (
            f" Passing trips bring {percent(site['trip_sessions_per_day'] / site['sessions_per_day'])} of its sessions."
        )
    if site["passing_flow"] > 0:
        text += f" About {whole(site['passing_flow'])} vehicles pass it a day."
    return text.strip()


def _chargers(results: ReportData, plan: PlanResult, site: Record) -> str:
    rows = [row for row in results.records("plan_chargers", plan) if row["site"] == site["site"]]
    rows.sort(key=lambda row: -row["chargers_to_add"])
    if not (powers := [number(row["kw"]) for row in rows if row["chargers_to_add"] > 0]):
        return ""
    text = f"Install {chargers_at(results, plan, [site])} of {series(powers)} kW."
    if pd.notna(site["shortfall"]):
        return f"{text} Its load needs {site['chargers_needed']:,}, which {site['limited_by']} does not allow."
    if pd.notna(site["wait_minutes"]):
        when = "with even arrivals" if plan.settings.even_arrivals else "in the peak hour"
        text += f" The mean wait is {tenths(site['wait_minutes'])} minutes {when}."
    return text


def _grid(results: ReportData, plan: PlanResult, site: Record, other: Record) -> str:
    if pd.isna(site["peak_kw"]):
        return ""
    text = f"Its chargers are rated at {whole(site['peak_kw'])} kW in all."
    if pd.notna(site["simulated_peak_kw"]):
        text += f" In the busiest simulated hour, cars draw {whole(site['simulated_peak_kw'])} kW on average."
    fed = results.records("plan_substations", plan)
    for row in (row for row in fed if row["substation"] == other["substation"]):
        text += (
            f" Its substation, {row['substation']}, has {whole(row['headroom_kw'])} kW of headroom, and the whole plan "
            f"adds {whole(row['added_kw'])} kW there."
        )
    return text + " The study lists no substations, so ask the grid operator." * (not fed)


def _cost(results: ReportData, site: Record) -> str:
    if pd.isna(site["capital_cost"]):
        return ""
    once, yearly = (results.money(site[cost]) for cost in ("capital_cost", "investment_cost"))
    text = f"{once} once, or {yearly} a year with interest and operation."
    if pd.notna(site["payback_years"]):
        text += f" It pays back in {tenths(site['payback_years'])} years."
    if pd.notna(site["net_present_value"]):
        text += f" Its net present value is {results.money(site['net_present_value'])}."
    return text


def _use(site: Record) -> str:
    text = ""
    if pd.notna(site["utilisation"]):
        busy = "all the time" if site["utilisation"] >= 1 else f"for {percent(site['utilisation'])} of the open hours"
        text = f"At the planned demand, {whole(site['sessions_per_day'])} sessions a day keep its chargers busy {busy}."
    if pd.notna(site["expected_utilisation"]):
        low, middle, high = (percent(site[f"expected_utilisation{end}"]) for end in ("_low", "", "_high"))
        text += (
            f" Judged by today's stations, a port here would now be busy {middle} of the time (80%: {low} to {high})."
        )
    return text.strip()


def _replacement(results: ReportData, plan: PlanResult, other: Record) -> str:
    again = "Name the site in must_not_build and run the study again"
    if pd.isna(other["replacement"]):
        none = pd.notna(other["candidates"]) and other["candidates"] == 0
        why = "No other candidate fits within the limits" if none else "The plan is too large to try a replacement here"
        return f"{why}. {again}."
    name, code = other["replacement_name"], other["replacement"]
    away = f", {number(other['distance_km'])} km away" if pd.notna(other["distance_km"]) else ""
    every = other["compared"] == other["candidates"]
    among = f"{'the' if every else 'a shortlist of'} {count(other['compared'], 'candidate')}"
    text = (
        f"The best of {among} is {name}{f' (id {code})' * (code != name)}{away}. With it, {_changes(plan, other, '')}."
    )
    if abs(extra := other["added_capital"]) >= 1:
        text += f" The same chargers cost {results.money(abs(extra))} {'more' if extra > 0 else 'less'} there."
    return f"{text} {again} to let the other sites move too."


def _close_map(site: Record, other: Record, names: np.ndarray, streets: shapely.STRtree) -> dict | None:
    if pd.isna(site["lon"]):
        return None
    here = shapely.Point(site["lon"], site["lat"])
    near = streets.query(here, "dwithin", _STREET_DEGREES)
    lines = streets.geometries[near]
    middles = shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))
    labels: dict[str, list[Any]] = {}
    for at in np.argsort(shapely.distance(lines, here)):
        labels.setdefault(names[near[at]], [names[near[at]], *middles[at, ::-1].round(5).tolist()])
    return {
        "site": [round(site["lat"], 6), round(site["lon"], 6)],
        "other": None if pd.isna(other["lon"]) else [round(other["lat"], 6), round(other["lon"], 6)],
        "streets": [*labels.values()][:_MOST_STREETS],
    }
