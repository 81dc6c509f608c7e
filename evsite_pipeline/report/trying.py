"""What `templates/trying.js` needs to score a reader's own choice of sites."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from evsite_pipeline.report.answer import SHARES, trips_do
from evsite_pipeline.report.results import PlanResult, ReportData


def trying(results: ReportData) -> dict[str, Any]:
    """The sites and needs of each section, and where each plan starts; None for a plan that cannot be changed."""
    families = {}
    for family, sites in results["trial_sites"].groupby("family", sort=False):
        needs = results["trial_needs"][results["trial_needs"]["family"] == family].drop(columns="family")
        families[family] = {
            "ids": sites["site"].tolist(),
            "names": sites["name"].tolist(),
            "existing": sites["existing"].astype(int).tolist(),
            "places": [
                place if np.isfinite(place).all() else None
                for place in sites[["lat", "lon"]].round(5).to_numpy().tolist()
            ],
            "shares": [_packed(row) for row in needs.to_dict("records")],
        }
    return {"families": families, "plans": [_start(plan, families.get(plan.family)) for plan in results.plans]}


def _packed(row: dict[str, Any]) -> dict[str, Any]:
    return {key: base64.b64encode(value).decode() if isinstance(value, bytes) else value for key, value in row.items()}


def _start(plan: PlanResult, family: dict[str, Any] | None) -> dict[str, Any] | None:
    if not (family and plan.feasible and plan.sites_to("build")["site"].isin(family["ids"]).all()):
        return None
    known = {one["share"] for one in family["shares"]}
    labels = {share: label.format(trips_do(plan)) for share, label in SHARES.items()}
    return {
        "labels": labels,
        "family": plan.family,
        "open": np.flatnonzero(
            pd.Index(family["ids"]).isin(plan.sites["site"][plan.sites["action"] != "retire"])
        ).tolist(),
        "mustBuild": list(plan.settings.must_build),
        "mustNotBuild": list(plan.settings.must_not_build),
        "unknown": [label for share, label in labels.items() if pd.notna(plan.row[share]) and share not in known],
    }
