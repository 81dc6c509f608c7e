"""This version beside the study's other scenarios and its own earlier versions."""

from collections.abc import Mapping

import pandas as pd

from evsite_pipeline.report.exhibit import Exhibit, Field, Listing
from evsite_pipeline.report.layers import Tables
from evsite_pipeline.report.results import PlanResult, ReportData
from evsite_pipeline.report.text import MISSING, amount, number, percent, shorten
from evsite_pipeline.store.changes import changes
from evsite_pipeline.wording import count

THIS = "This report"
_FIGURES = (
    Field("status", "Status"),
    Field("new_sites", "New sites", number),
    Field("chargers_to_add", "Chargers to install", number),
    Field("point_share", "Demand within reach", percent),
    Field("flow_share", "Trips that can be driven", percent),
    Field("served_share", "Charging served", percent),
    Field("capital_cost", "Capital", amount),
)


def of_plan(results: ReportData, plan: PlanResult, others: Mapping[str, Tables]) -> list[Exhibit]:
    runs = {THIS: results.tables, **others}
    rows = {name: own.iloc[0] for name, run in runs.items() if len(own := _own(run["plans"], plan))}
    if len(rows) < 2:
        return [Exhibit(f"Plan {plan.name}", "No other scenario or version has this plan.")]
    columns = [Field(name, name) for name in rows]
    figures = pd.DataFrame(
        {"": field.header} | {name: field.text(row[field.column]) for name, row in rows.items()}
        for field in _FIGURES
        if pd.notna(plan.row[field.column])
    )
    columns_read = ["plan", "site", "name", "action", "chargers"]
    built = pd.concat(runs[name]["plan_sites"][columns_read].assign(run=name) for name in rows)
    built = built[(built["plan"] == plan.name) & (built["action"] == "build")]
    built["cell"] = [count(chargers, "charger") if pd.notna(chargers) else "built" for chargers in built["chargers"]]
    sites = built.pivot(index="site", columns="run", values="cell").reindex(built["site"].unique(), columns=list(rows))
    sites = (
        sites.astype(object)
        .fillna(MISSING)
        .assign(
            times=sites.notna().sum(axis=1),
            name=built.groupby("site")["name"].first().fillna(sites.index.to_series()),
            number=plan.sites.set_index("site")["number"],
        )
    )
    shared = int((sites["times"] == len(rows)).sum())
    every = "both" if len(rows) == 2 else f"all {len(rows)}"
    finding = f"{every.capitalize()} build at {count(shared, 'site')}, of the {len(sites):,} that any of them builds."
    if not shared:
        finding = f"No site is built in {every}."
    first = [Field("number", "No.", number), Field("name", "Site"), Field("times", "Built in", number)]
    listings = [
        Listing(figures, [Field("", "Figure"), *columns]),
        Listing(sites.sort_values("times", ascending=False, kind="stable"), [*first, *columns], max(shared, 10), 200),
    ]
    return [Exhibit(f"Plan {plan.name}", finding, listings=listings)]


def differences(results: ReportData, others: Mapping[str, Tables]) -> Exhibit:
    rows: dict[str, dict[str, str]] = {}
    for name, run in others.items():
        found = changes(run, results.tables)
        for topic in ("Settings", "Inputs", "Software"):
            for what, *values in found[topic].to_numpy() if topic in found else ():
                there, here = (shorten(str(value), 60) if pd.notna(value) else MISSING for value in values)
                rows.setdefault(what, {"": what, THIS: here} | dict.fromkeys(others, "the same"))[name] = there
    if not rows:
        return Exhibit("What differs", "The settings, the input files and the software's version numbers are the same.")
    columns = [Field("", "Setting, file or software"), *(Field(name, name) for name in (THIS, *others))]
    return Exhibit("What differs", listings=[Listing(pd.DataFrame(rows.values()), columns, most=100)])


def _own(frame: pd.DataFrame, plan: PlanResult) -> pd.DataFrame:
    return frame[frame["plan"] == plan.name]
