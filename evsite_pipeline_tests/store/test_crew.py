"""Workers on other cores change how long a run takes, and nothing else."""

import pytest
from filelock import FileLock, Timeout

from evsite_pipeline.report import page, writing
from evsite_pipeline.steps import MAKER, STEPS
from evsite_pipeline.store import crew, publishing
from evsite_pipeline.store.home import Home
from evsite_pipeline.store.pipeline import Pipeline
from evsite_pipeline.store.turns import turn_to_search
from evsite_pipeline.study.load import load_study
from evsite_pipeline_tests.processes import CLOCKS, contents, evsite, wait_for
from evsite_pipeline_tests.store.runs import publish

pytestmark = pytest.mark.fresh_steps


def test_a_worker_passes_over_a_plan_that_another_has_in_hand(study, pipeline):
    step = MAKER["solutions"]
    (entry,) = pipeline(study).entries(step, "homes")
    entry.path("solutions").unlink()
    worker = pipeline(study)
    with FileLock(entry.folder.with_suffix(".lock")):
        while worker.work_ahead():
            pass
        assert {plan for _, plan in worker.unsettled()} == {"homes", None}
    assert worker.table("solutions")["plan"].tolist() == ["homes", "through"]


def test_no_more_searches_run_at_once_than_there_are_turns(tmp_path):
    shared = crew.Crew(tmp_path, searches=2)
    with turn_to_search(shared):
        with turn_to_search(shared), pytest.raises(Timeout), turn_to_search(shared):
            pass
        with turn_to_search(shared):
            pass


@pytest.mark.slow
@pytest.mark.parametrize("foreseen", [True, False])
def test_a_workers_draft_is_the_report_if_it_is_of_the_version_published(study, tmp_path, monkeypatch, foreseen):
    home = Home.at(tmp_path / "home").create()
    run, render, rendered = Pipeline(load_study(study), home.cache), page.undated_report, []
    monkeypatch.setattr(page, "undated_report", lambda *given: rendered.append(given[3]) or render(*given))
    token = crew.current.set(crew.Crew(tmp_path, searches=1))
    try:
        writing.draft_ahead(home, run)
        if not foreseen:
            publishing.publish(home, Pipeline(load_study(study, "base", {"description": "In between"}), home.cache))
        publishing.publish(home, run)
        drafted = (path := writing.write_report(home, run)).read_text(encoding="utf-8")
    finally:
        crew.current.reset(token)
    assert rendered == ([1] if foreseen else [1, 2])
    path.unlink()
    assert writing.write_report(home, run).read_text(encoding="utf-8") == drafted
    assert "\0" not in drafted


@pytest.mark.slow
def test_workers_alone_compute_every_step(study, tmp_path, monkeypatch):
    monkeypatch.setenv("EVSITE_CORES", "4")
    loaded = load_study(study)
    with crew.working_ahead(loaded, Home.at(tmp_path)):
        entries = sum(len(loaded.settings.plans) if step.per_plan else 1 for step in STEPS)
        wait_for("the workers", lambda: len(list(tmp_path.glob("cache/*/*/manifest.json"))) >= entries)
        run = Pipeline(loaded, tmp_path / "cache")
        run.table("notes")
        assert not any(run.was_cached(step) for step in STEPS)
    assert run.computed == set()


@pytest.mark.slow
def test_the_tables_are_the_same_on_any_number_of_cores(study, tmp_path):
    publish(study, tmp_path / "1")
    for cores in ("2", "8"):
        assert evsite("run", study, "--home", tmp_path / cores, env={"EVSITE_CORES": cores}).returncode == 0
        assert contents(tmp_path / cores, "history", CLOCKS) == contents(tmp_path / "1", "history", CLOCKS)
