import gc
import os
import shutil
import signal
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from evsite_pipeline.cli import main
from evsite_pipeline.store import cache
from evsite_pipeline.store.pipeline import Pipeline
from evsite_pipeline.study.load import load_study
from evsite_pipeline_tests.browser import browser  # noqa: F401
from evsite_pipeline_tests.store.runs import publish
from evsite_pipeline_tests.support import ROOT, write_files
from evsite_pipeline_tests.village import village

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith(("EVSITE_", "DAGSTER_")) and name != "EVSITE_DATA"]:
    del os.environ[name]  # no test may reach the home or the services of whoever runs it
os.environ["EVSITE_CORES"] = "1"  # the tests keep the cores busy themselves
# Copies of the package, such as the wheel's, then find the kernels compiled.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "evsite_pipeline" / "__pycache__"))
# A shell's background job ignores interrupts, and the processes that tests start and stop would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(200_000)  # as the command line does


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The browser and the demo are slow. So is a whole study for each of many cases, but for the first three."""
    cases = Counter()
    for item in items:
        cases[test := item.nodeid.partition("[")[0]] += 1
        uses = set(item.fixturenames)
        if uses & {"browser", "demo_home"} or (cases[test] > 3 and uses & {"pipeline", "cli"}):
            item.add_marker(pytest.mark.slow)


@contextmanager
def reusing_steps(known, below):
    """A cache in the folder `below` gets the steps that earlier tests computed. Equal keys mean equal work."""
    look_up, save = cache.look_up, cache.save

    def look_up_or_copy(folder):
        earlier = known.joinpath(*folder.parts[-2:])
        if folder.is_relative_to(below) and earlier.exists() and not folder.exists():
            shutil.copytree(earlier, folder)
        return look_up(folder)

    def save_and_share(folder, tables):
        entry = save(folder, tables)
        if folder.is_relative_to(below):
            shutil.copytree(folder, known.joinpath(*folder.parts[-2:]), dirs_exist_ok=True)
        return entry

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "look_up", look_up_or_copy)
        patch.setattr(cache, "save", save_and_share)
        yield


@pytest.fixture
def known_steps(tmp_path):
    """For tests of what is done with results, not of how they are computed."""
    with reusing_steps(tmp_path.parent / "known-steps", tmp_path):
        yield


@pytest.fixture
def pipeline(tmp_path, request):
    """Opens a study, given as a folder or as {file name: text}, without Dagster. Ask it for `.table(name)`.

    It reuses earlier tests' steps, unless the test patches code, reads the log or is marked `fresh_steps`.
    """

    def open_study(study, scenario="base", overrides=None):
        folder = write_files(tmp_path / "study", study) if isinstance(study, dict) else study
        return Pipeline(load_study(folder, scenario, overrides), tmp_path / "cache")

    fresh = request.node.get_closest_marker("fresh_steps") or {"monkeypatch", "caplog"} & set(request.fixturenames)
    with nullcontext() if fresh else reusing_steps(tmp_path.parent / "known-steps", tmp_path / "cache"):
        yield open_study


@pytest.fixture
def study(tmp_path):
    """The folder of a very small study."""
    return village(tmp_path / "village")


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory):
    """With the demo's twelve plans published."""
    home = tmp_path_factory.mktemp("demo") / "home"
    publish("demo", home)
    return home


class Answer(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(home, monkeypatch, capsys):
    """Runs the command line in this process, which spares its start, on the `home` fixture."""
    monkeypatch.setenv("EVSITE_HOME", str(home))

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["evsite", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Answer(ended.value.code or 0, *capsys.readouterr())

    return call
