"""One process of a run's crew: it computes every step that nobody else has in hand, then drafts the report."""

import gc
import json
import logging
import os
import pickle
import signal
import sys
import threading
from pathlib import Path

from evsite_pipeline import notes
from evsite_pipeline.store import crew
from evsite_pipeline.store.home import Home
from evsite_pipeline.study.load import Study


def work(study: Study, home: Home) -> None:
    from evsite_pipeline.report.writing import draft_ahead
    from evsite_pipeline.store.pipeline import Pipeline
    from evsite_pipeline.store.turns import Idle

    gc.freeze()
    gc.enable()
    pipeline, idle = Pipeline(study, home.cache), Idle()
    while pipeline.unsettled():
        idle.rest(unless=pipeline.work_ahead())
    draft_ahead(home, pipeline)


class _ToTheRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"\n{crew.MESSAGE}{json.dumps(record.getMessage())}", flush=True)


def _end_with_the_run() -> None:
    os.read(0, 1)  # the pipe closes however the run ends
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    gc.set_threshold(200_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    notes.log.addHandler(_ToTheRun())
    notes.log.setLevel(logging.INFO)
    study, home, shared = pickle.loads(Path(sys.argv[1]).read_bytes())
    crew.current.set(shared)
    work(study, home)
    os._exit(0)
