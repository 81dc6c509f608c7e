"""The resource that gives every asset its home and its study."""

import logging
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dagster as dg
from pydantic import Field, PrivateAttr

from evsite_pipeline import notes
from evsite_pipeline.errors import EvsiteError, HomeError, InputError, from_system
from evsite_pipeline.orchestration.abandoned import RETRY_TAG
from evsite_pipeline.orchestration.catalogue import catalogue
from evsite_pipeline.orchestration.connections import kept_connections
from evsite_pipeline.store.crew import working_ahead
from evsite_pipeline.store.home import Home
from evsite_pipeline.store.pipeline import Pipeline
from evsite_pipeline.store.publishing import up_to_date
from evsite_pipeline.study.load import load_study

FAILURE_KINDS = {"input": InputError, "home": HomeError, "other": EvsiteError}


class Planner(dg.ConfigurableResource):
    """Opens the partition's study once for each process, so that a run's steps see the same files and settings."""

    overrides: str = Field(default="", description='Settings for this run alone, as TOML: "forecast.ev_share = 0.4".')
    home: str | None = Field(default=None, description="The home. Default: EVSITE_HOME, else ./evsite-results.")
    folder: str | None = Field(default=None, description="The study's folder. Default: that of the partition.")
    _pipelines: dict[str, Pipeline] = PrivateAttr(default_factory=dict)
    _whole_run: ExitStack | None = PrivateAttr(default=None)
    """What lasts as long as a run of all assets that the UI started. The command line starts its own crew."""

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["Planner"]:
        with kept_connections(context.instance if context.run else None), ExitStack() as stack:
            self._pipelines = {}
            self._whole_run = stack if context.run and not (context.run.asset_selection or self.folder) else None
            yield self

    def open_home(self) -> Home:
        return Home.at(self.home).create()

    @contextmanager
    def working_on(self, context: dg.AssetExecutionContext) -> Iterator[Pipeline]:
        """The partition's pipeline. Progress goes to the run's log, and errors for users become readable failures."""
        handler = _RunLog(context)
        notes.log.addHandler(handler)
        notes.log.setLevel(logging.INFO)
        try:
            yield self.pipeline(context.partition_key)
        except (EvsiteError, OSError) as caught:
            error = from_system(caught) if isinstance(caught, OSError) else caught
            kind = next(kind for kind, family in FAILURE_KINDS.items() if isinstance(error, family))
            if kind == "home":
                context.instance.add_run_tags(context.run.run_id, {RETRY_TAG: "true"})
            problems = list(error.problems) if isinstance(error, InputError) else [str(error)]
            metadata: dict[str, Any] = {"kind": kind, "problems": dg.MetadataValue.json(problems)}
            raise dg.Failure(str(error), metadata, allow_retries=False) from None
        finally:
            notes.log.removeHandler(handler)

    def pipeline(self, key: str) -> Pipeline:
        if key not in self._pipelines:
            home = self.open_home()
            if not (folder := self.folder):
                if (listed := catalogue(home).get(key)) is None:
                    raise InputError(f"{key} is no known study and scenario. Start the UI with `evsite ui FOLDER`.")
                folder = str(listed.folder)
            try:
                overrides = tomllib.loads(self.overrides)
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"overrides: {error}. Write them as TOML: forecast.ev_share = 0.4") from None
            study = load_study(folder, key.partition("/")[2], overrides)
            if not self.folder:
                home.check_name(study.name, study.folder)
            if self._whole_run and not up_to_date(home, study):
                self._whole_run.enter_context(working_ahead(study, home))
            self._pipelines[key] = Pipeline(study, home.cache)
        return self._pipelines[key]


class _RunLog(logging.Handler):
    def __init__(self, context: dg.AssetExecutionContext) -> None:
        super().__init__()
        self._log = context.log

    def emit(self, record: logging.LogRecord) -> None:
        self._log.log(record.levelno, record.getMessage())
