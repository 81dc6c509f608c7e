"""Running a study from the command line or from Python. Dagster and the solvers load only once they are needed."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from evsite_pipeline.report.writing import report_is_current
from evsite_pipeline.store.archive import Manifest
from evsite_pipeline.store.crew import working_ahead
from evsite_pipeline.store.home import Home
from evsite_pipeline.store.publishing import is_as_published, up_to_date
from evsite_pipeline.study.load import open_study


class Outcome(NamedTuple):
    manifest: Manifest
    is_new: bool


def run_study(
    study: str | Path, scenario: str, home: Home, overrides: dict[str, Any] | None = None, *, cluster: bool = False
) -> Outcome:
    opened = open_study(study, scenario, overrides)
    unchanged = is_as_published(home, opened)
    with nullcontext() if cluster or unchanged else working_ahead(opened, home):
        if not unchanged:
            _ = opened.settings  # mistakes in study.toml show before the home is touched
        if cluster:
            from evsite_pipeline.orchestration.cluster import require_services

            require_services()
        home.create().check_name(opened.name, opened.folder)
        if opened.name not in home.studies():  # a known name changes its folder only when a version is published
            home.remember(opened.name, opened.folder)
        if (newest := up_to_date(home, opened)) and report_is_current(home, newest):
            from evsite_pipeline.orchestration.confirming import confirm

            if confirm(home, newest):
                home.remember(opened.name, opened.folder)
                return Outcome(newest, False)
        from evsite_pipeline.orchestration.materialising import materialise

        return Outcome(*materialise(opened, home, overrides or {}, cluster=cluster))
