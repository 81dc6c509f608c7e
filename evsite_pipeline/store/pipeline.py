"""Running a study's steps through the cache."""

from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from evsite_pipeline import notes, source
from evsite_pipeline.errors import InputError
from evsite_pipeline.steps import MAKER, STEPS
from evsite_pipeline.steps.step import Frames, Given, Step
from evsite_pipeline.store import cache, crew
from evsite_pipeline.store.fingerprints import fingerprint, source_hash
from evsite_pipeline.store.frames import LazyFrames
from evsite_pipeline.store.interrupts import safe_interrupts
from evsite_pipeline.store.turns import Idle, turn_to_search
from evsite_pipeline.study.load import Study
from evsite_pipeline.tables import TABLES
from evsite_pipeline.tables.schema import to_frame

FILE_TABLES = ("input_files", "rejected_rows")
GATHERED = (*FILE_TABLES, "notes")
"""Tables to which many steps add rows."""
_KEPT_BYTES = 2_000_000


class Pipeline:
    """One study's tables. Asking for one computes, or finds in the cache, all that it depends on."""

    def __init__(self, study: Study, cache_folder: Path) -> None:
        self.study = study
        self._crew = crew.current.get()
        self._has_failed = False
        self.computed: set[str] = set()
        """The steps that were not found in the cache."""
        self._folder = cache_folder
        self._entries: dict[tuple[str, str | None], cache.Entry] = {}
        self._frames: dict[tuple[object, ...], pd.DataFrame] = {}
        self._refusals: dict[tuple[str, str | None], InputError] = {}

    @property
    def visited(self) -> set[str]:
        """The steps that have been asked for so far."""
        return {name for name, _ in self._entries}

    def was_cached(self, step: Step) -> bool:
        """Whether neither this process nor another of its run computed it."""
        return step.name not in self.computed and not (self._crew and (self._crew.folder / step.name).exists())

    def entries(self, step: Step, plan: str | None = None) -> list[cache.Entry]:
        """The step's results: one, or one for each plan unless `plan` names it. Problems of all plans are listed."""
        plans, idle = self._plans(step, plan), Idle()
        while waiting := [name for name in plans if not self._is_settled(step, name)]:
            settled = [self._settle(step, name, wait=not self._crew) for name in waiting]
            idle.rest(unless=any(settled) or self.work_ahead())
        if refusals := [self._refusals[step.name, name] for name in plans if (step.name, name) in self._refusals]:
            raise InputError(*dict.fromkeys(problem for refusal in refusals for problem in refusal.problems))
        return [self._entries[step.name, name] for name in plans]

    def paths(self, table: str, plan: str | None = None) -> list[Path]:
        """The Parquet files that together hold a table."""
        steps = [step for step in STEPS if step.inputs or table == "notes"] if table in GATHERED else [MAKER[table]]
        return [entry.path(table) for step in steps for entry in self.entries(step, plan)]

    def arrow(self, table: str, plan: str | None = None) -> pa.Table:
        return _read(table, self.paths(table, plan))

    def table(self, table: str, plan: str | None = None) -> pd.DataFrame:
        """Small tables are read once. pandas copies on writing, so no reader can change another's."""
        key = (table, *self.paths(table, plan))
        if (frame := self._frames.get(key)) is None:
            frame = to_frame(arrow := self.arrow(table, plan))
            if arrow.nbytes <= _KEPT_BYTES:
                self._frames[key] = frame
        return frame.copy(deep=False)

    def notes(self, step: Step) -> pd.DataFrame:
        return to_frame(_read("notes", [entry.path("notes") for entry in self.entries(step)]))

    def work_ahead(self) -> bool:
        """Do one step that is ready and that no other process has in hand. Returns whether there was any."""
        for step, plan in self.unsettled():
            makers = {MAKER[table] for table in step.needs}
            if all(self._is_settled(maker, name) for maker in makers for name in self._plans(maker, plan)):
                try:
                    if self._settle(step, plan, wait=False):
                        return True
                except Exception:  # it is met again, and told, when the run asks for that step
                    self._has_failed = True
                    break
        return False

    def unsettled(self) -> list[tuple[Step, str | None]]:
        """The work that is left. A run takes each step for all plans from the first, so this takes each plan through
        all steps, from the last. The two then seldom wait for each other, or compile the same kernel."""
        tasks: list[tuple[Step, str | None]] = [(step, None) for step in STEPS if not step.per_plan]
        tasks += [(step, plan) for plan in [*self.study.settings.plans][::-1] for step in STEPS if step.per_plan]
        return [] if self._has_failed else [task for task in tasks if not self._is_settled(*task)]

    def _plans(self, step: Step, plan: str | None = None) -> list[str | None]:
        if not step.per_plan:
            return [None]
        return [plan] if plan else [*self.study.settings.plans]

    def _is_settled(self, step: Step, plan: str | None) -> bool:
        return (step.name, plan) in self._entries or (step.name, plan) in self._refusals

    def _settle(self, step: Step, plan: str | None, wait: bool) -> bool:
        try:
            if not self._is_settled(step, plan):
                self._entries[step.name, plan] = self._entry(step, plan, wait)
        except InputError as error:
            self._refusals[step.name, plan] = error
        except Timeout:
            return False
        return True

    def _entry(self, step: Step, plan: str | None, wait: bool) -> cache.Entry:
        if self.study.settings.skip_unused and not step.wanted(self.study.settings):
            step = _left_out(step)
        ignored = step.ignores(self.study.settings.plans[plan]) if plan else ()
        needs = [table for table in step.needs if table not in ignored]
        keys = [key for key in step.settings if key not in ignored] + [f"inputs.{name}" for name in step.inputs]
        values: dict[str, Any] = {key: reduce(getattr, key.split("."), self.study.settings) for key in keys}
        if plan:
            values["plans"] = {plan: self.study.settings.plans[plan]}
        files = {name: self.study.files.get(name, ()) for name in step.inputs}
        key = fingerprint(
            _code_of(step),
            [source_hash(module) for module in _declared_in(self.study.settings, values)],
            to_jsonable_python(values),
            [(file.name, file.sha256) for group in files.values() for file in group],
            {table: [entry.hashes[table] for entry in self.entries(MAKER[table], plan)] for table in needs},
        )
        folder = self._folder / step.name / key[:32]
        if entry := cache.look_up(folder):
            return entry
        folder.parent.mkdir(parents=True, exist_ok=True)
        # A second process waits for the first instead of repeating its work.
        with ExitStack() as held:
            held.enter_context(FileLock(folder.with_suffix(".lock")).acquire(blocking=wait))
            if entry := cache.look_up(folder):
                return entry
            if self._crew and step.per_plan and step.searches:
                held.enter_context(turn_to_search(self._crew))
            given = Given(
                _only(self.study.settings, values), files, LazyFrames(needs, lambda name: self.table(name, plan))
            )
            return cache.save(folder, self._compute(step, given))

    def _compute(self, step: Step, given: Given) -> dict[str, pa.Table]:
        self.computed.add(step.name)
        if self._crew:
            (self._crew.folder / step.name).touch()
        notes.progress(step.name.replace("_", " ").capitalize())
        try:
            with safe_interrupts(), notes.collect() as said, ExitStack() as copies:
                files = {
                    name: tuple(copies.enter_context(file.for_reading()) for file in group)
                    for name, group in given.files.items()
                }
                frames = step.run(replace(given, files=files))
        finally:  # whatever was read from a moving file, result or error, must not be trusted
            for file in chain(*given.files.values()):
                file.require_unchanged()
        names = [*step.makes, *(FILE_TABLES if step.inputs else ())]
        if unknown := set(frames) - set(names):
            raise ValueError(f"{step.name} does not declare {sorted(unknown)}")
        frames = frames | {"notes": pd.DataFrame(said, columns=["level", "note", "effect"]).assign(step=step.name)}
        return {name: TABLES[name].to_arrow(frames.get(name)) for name in [*names, "notes"]}


@lru_cache
def _left_out(step: Step) -> Step:
    """A step of the same name and tables, which reads nothing and says why they are empty."""

    def run(_given: Given) -> Frames:
        notes.skip(f"No {step.makes[0]}: nothing in this study uses them. Set skip_unused = false to compute them.")
        return {}

    run.__name__ = step.name
    return Step(run, step.group, step.makes)


@lru_cache
def _code_of(step: Step) -> list[str]:
    """The code that the step can reach, the layout of its tables, and the code here that hands it its arguments."""
    handling = [__name__, cache.__name__, to_frame.__module__]
    layouts = [str(TABLES[name].schema) for name in (*step.makes, *GATHERED)]
    own = "" if step.run.__module__ == __name__ else source.function_digest(step.run.__module__, step.name)
    return [own, source.digest(handling), *layouts]


def _declared_in(settings: BaseModel, values: dict[str, Any]) -> list[str]:
    """The modules of the sections that these keys lie in. A step may call a section's methods without importing it."""
    sections = [*(getattr(settings, key.split(".")[0]) for key in values), *values.get("plans", {}).values()]
    return sorted({type(one).__module__.partition(".")[2] for one in sections if isinstance(one, BaseModel)})


def _read(table: str, paths: list[Path]) -> pa.Table:
    parts = (pq.ParquetFile(path).read(use_threads=False) for path in paths)
    return pa.concat_tables([TABLES[table].to_arrow(None), *parts])


def _only(section: Any, values: dict[str, Any]) -> Any:
    """A copy of a section that holds these dotted keys and raises AttributeError for any other."""
    kept = {key: value for key, value in values.items() if "." not in key}
    for name in {key.split(".")[0] for key in values} - set(kept):
        inner = {key.split(".", 1)[1]: value for key, value in values.items() if key.startswith(f"{name}.")}
        kept[name] = _only(getattr(section, name), inner)
    copy: BaseModel = section.model_copy()
    copy.__dict__.clear()
    copy.__dict__.update(kept)
    return copy
