"""Processes that compute a run's steps ahead of it, on the other cores.

They share only the cache. Whoever locks an entry first computes it, and the run computes whatever they leave, so it
gives the same tables and the same errors with any number of them.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

from evsite_pipeline import notes
from evsite_pipeline.cores import cores
from evsite_pipeline.store.home import Home
from evsite_pipeline.study.load import Study

MESSAGE = "evsite-progress "
_CORES_FOR_A_SEARCH = 2  # the least that a solver counts on
_MOST_WORKERS = 7  # each holds the roads and a plan in memory


@dataclass(frozen=True)
class Crew:
    """What the processes of one run have in common."""

    folder: Path
    """Holds the locks of the searches' turns, a file for each step that any of them computed, and the report's
    draft."""
    searches: int
    """How many searches may run at once."""


current: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def working_ahead(study: Study, home: Home) -> Iterator[None]:
    """Start the workers. A `Pipeline` that is opened inside takes turns with them, and they end on the way out."""
    plans = study.document.get("plans")
    workers = min(cores() - 1, max(len(plans) if isinstance(plans, dict) else 0, 1), _MOST_WORKERS)
    with ExitStack() as stack:
        if workers:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="evsite-", ignore_cleanup_errors=True))
            crew = Crew(Path(folder), max(cores() // _CORES_FOR_A_SEARCH, 1))
            stack.callback(current.set, None)
            current.set(crew)
            order = (replace(study), home, crew)  # without its settings, which a worker checks for itself
            (crew.folder / "order").write_bytes(pickle.dumps(order))
            for _ in range(workers):
                with suppress(OSError):  # with no room for another process, the run does the work
                    stack.enter_context(_worker(crew))
        yield


@contextmanager
def _worker(crew: Crew) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", "evsite_pipeline.orchestration.worker", str(crew.folder / "order")]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, **pipes) as process:
        relay = threading.Thread(target=_relay, args=(cast(IO[bytes], process.stdout),), daemon=True)
        relay.start()
        try:
            yield
        finally:
            cast(IO[bytes], process.stdin).close()
            process.kill()
            relay.join()


def _relay(lines: IO[bytes]) -> None:
    for line in lines:
        with suppress(Exception):  # progress is not worth a failed run
            if line.startswith(MESSAGE.encode()):
                notes.progress(json.loads(line[len(MESSAGE) :]))
