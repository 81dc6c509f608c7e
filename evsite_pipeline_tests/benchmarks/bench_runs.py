"""Whole runs of the command line, from raw files to the report."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import tomlkit

from evsite_pipeline.study.load import examples
from evsite_pipeline_tests.benchmarks.harness import Result, measure
from evsite_pipeline_tests.processes import evsite
from evsite_pipeline_tests.support import shared

LATER_PLANS = ("invest", "journeys", "nearest", "farthest", "newcomer")
"""The demo had the other seven when its targets were set."""


def command(env, *arguments):
    done = evsite(*arguments, env={"EVSITE_CORES": ""} | (env or {}))  # all of them, which tests do not use
    assert done.returncode == 0, done.stderr


def import_libraries():
    subprocess.run([sys.executable, "-c", "import dagster, pandas, geopandas, duckdb"], check=True)


def timed(case, most_s, *arguments, most_gb=None, env=None):
    _, seconds, peak_gb = measure(command, env, *arguments)
    target = ", ".join(text for limit, text in ((most_s, f"{most_s} s"), (most_gb, f"{most_gb} GB")) if limit)
    met = most_s and seconds <= most_s and peak_gb <= (most_gb or peak_gb)
    return Result(case, f"{seconds:.1f} s, {peak_gb:.1f} GB", target, met)


def copy_of_demo(folder, without=()):
    settings = Path(shutil.copytree(examples()["demo"], folder), "study.toml")
    document = tomllib.loads(settings.read_text())
    document["plans"] = {name: plan for name, plan in document["plans"].items() if name not in without}
    settings.write_text(tomlkit.dumps(document))
    return folder


def run():
    seconds = statistics.median(measure(command, None, "--help").seconds for _ in range(5))
    yield Result("`evsite --help`", f"{seconds:.2f} s", "0.5 s", seconds <= 0.5)
    with tempfile.TemporaryDirectory() as scratch:
        env = {"NUMBA_CACHE_DIR": f"{scratch}/compiled"}
        seven, twelve = copy_of_demo(Path(scratch, "7"), LATER_PLANS), copy_of_demo(Path(scratch, "12"))

        def seconds_of(study, home):
            return measure(command, env, "run", study, "--home", f"{scratch}/homes/{home}").seconds

        first, new = seconds_of(seven, "first"), statistics.median(seconds_of(seven, home) for home in "abc")
        yield Result("seven of the demo's plans, into a new home", f"{new:.1f} s", "9.4 s", new <= 9.4)
        against = f"{first:.1f} s, {first / new:.1f} times a later one"
        yield Result("the same as the first run ever, which compiles", against, "1.8 times", first <= 1.8 * new)
        seconds_of(twelve, "compiling")
        yield Result("the whole demo, into a new home", f"{seconds_of(twelve, 'whole'):.1f} s")
        unchanged = statistics.median(seconds_of(twelve, "whole") for _ in range(3))
        imports = statistics.median(measure(import_libraries).seconds for _ in range(3))
        against = f"{unchanged:.1f} s, {unchanged / imports:.1f} times the import of its four main libraries"
        yield Result("the same, unchanged", against, "2 times", unchanged <= 2 * imports)
        settings = twelve / "study.toml"
        settings.write_text(settings.read_text().replace("radius_km = 25", "radius_km = 22"))
        yield Result("the same with one plan's radius changed", f"{seconds_of(twelve, 'whole'):.1f} s")
        paris = ("run", shared("regions/paris"), "--home", f"{scratch}/3")
        yield timed("Paris, into a new home", 90, *paris, most_gb=2, env=env)
        yield timed("Paris, unchanged", 10, *paris, env=env)
