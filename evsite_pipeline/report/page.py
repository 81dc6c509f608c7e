"""The report: one HTML file that loads nothing."""

import re
from collections.abc import Mapping
from importlib.resources import files

from markupsafe import Markup

from evsite_pipeline.report import comparison, demand_exhibits, plan_exhibits, record_exhibits, study_exhibits
from evsite_pipeline.report.answer import answer, overview
from evsite_pipeline.report.layers import Tables
from evsite_pipeline.report.map import map_of
from evsite_pipeline.report.map_shapes import zipped
from evsite_pipeline.report.results import ReportData
from evsite_pipeline.report.sheets import sheets
from evsite_pipeline.report.templating import render
from evsite_pipeline.report.text import DAY, MINUTE, dated
from evsite_pipeline.report.trying import trying


def render_report(
    tables: Tables, study: str, scenario: str, version: int, others: Mapping[str, Tables] | None = None
) -> str:
    """`tables` holds one version's published tables, and `writing.UNPUBLISHED`. `others` are shown beside it."""
    return dated(undated_report(tables, study, scenario, version, others), tables["versions"]["created_at"].iloc[0])


def undated_report(tables: Tables, study: str, scenario: str, version: int, others: Mapping[str, Tables] | None) -> str:
    results = ReportData(tables)
    chapters = {
        "Options": study_exhibits.options(results),
        "Demand": demand_exhibits.demand(results),
        "Existing network": study_exhibits.today(results),
        "Data quality": record_exhibits.data_quality(results),
        "Assumptions": record_exhibits.assumptions(results),
    }
    return str(
        render(
            "report.html.j2",
            study=study,
            scenario=scenario,
            version=version,
            record=tables["versions"].iloc[0],
            day=Markup(DAY),
            minute=Markup(MINUTE),
            description=results.settings.description,
            plans=results.plans,
            first=next((index for index, plan in enumerate(results.plans) if plan.feasible), 0),
            answers=[answer(results, plan) for plan in results.plans] or [overview(results)],
            warnings=len(results.notes("warning")),
            map=map_of(results),
            details=[plan_exhibits.details(results, plan) for plan in results.plans],
            sheets=sheets(results),
            trying=trying(results),
            compared=[comparison.of_plan(results, plan, others) for plan in results.plans] if others else [],
            differences=comparison.differences(results, others) if others else None,
            chapters={title: exhibits for title, exhibits in chapters.items() if exhibits},
            inline=_inline,
            leaflet=_leaflet,
            zipped=zipped,
        )
    )


def _inline(name: str) -> Markup:
    return Markup(files(__package__).joinpath("templates", name).read_text(encoding="utf-8"))


def _leaflet(name: str) -> Markup:
    text = files("xstatic.pkg.leaflet").joinpath("data", name).read_text(encoding="utf-8")
    return Markup(re.sub("//# sourceMappingURL=.*", "", text))
