"""What the benchmarks share. Each module has `run()`, which yields one `Result` for each figure."""

import multiprocessing
import resource
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import psutil


class Result(NamedTuple):
    case: str
    measured: str
    target: str = ""
    met: bool | None = None


class Measured(NamedTuple):
    value: Any
    seconds: float
    peak_gb: float


def measure(function, *arguments):
    """Call a module-level function in a new process, so that its peak memory is its own. That of the processes
    which it starts is added up."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_timed, function, *arguments).result()


def _timed(function, *arguments):
    together, over = [0], threading.Event()

    def watch():
        while not over.wait(0.1):
            with suppress(psutil.Error):
                together.append(sum(child.memory_info().rss for child in psutil.Process().children(recursive=True)))

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    value = function(*arguments)
    seconds = time.perf_counter() - started
    over.set()
    alone = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return Measured(value, seconds, max(alone * (1 if sys.platform == "darwin" else 1024), *together) / 1e9)
