"""Runs that die are failed and tried again."""

import os
import signal
import socket
import time

import dagster as dg
import psutil
import pytest

from evsite_pipeline.orchestration import abandoned
from evsite_pipeline.orchestration.abandoned import PROCESS_TAG, close_abandoned_runs, should_retry
from evsite_pipeline.orchestration.instance import open_instance
from evsite_pipeline.store.home import Home
from evsite_pipeline_tests.processes import EVSITE, free_port, listens, query, running, stop, wait_for

Status = dg.DagsterRunStatus
NO_SUCH_PID = 2**22 + 1


@pytest.fixture
def instance():
    with dg.instance_for_test() as opened:
        yield opened


def add_run(instance, status=Status.STARTED, process=None):
    tags = {"dagster/partition": "a/base"} | ({PROCESS_TAG: process} if process else {})
    return instance.add_run(dg.DagsterRun("plan_study", status=status, tags=tags)).run_id


def test_only_a_run_whose_process_is_known_to_be_gone_is_failed(instance):
    here = socket.gethostname()
    runs = [add_run(instance, process=f"{host} {pid}") for host, pid in [(here, os.getpid()), ("far", NO_SUCH_PID)]]
    runs += [add_run(instance, process=f"{here} {NO_SUCH_PID}"), add_run(instance, Status.STARTING)]

    def failed(**how):
        close_abandoned_runs(instance, **how)
        return [instance.get_run_by_id(run).status == Status.FAILURE for run in runs]

    assert failed() == failed(launcher=True) == [False, False, True, False]
    assert failed(launcher=True, restarted=True) == [False, False, True, True]


def test_a_number_that_a_later_process_took_is_not_the_runs():
    assert abandoned._lives(os.getpid(), time.time())
    assert not abandoned._lives(os.getpid(), psutil.Process().create_time() - 60)


def test_a_run_that_keeps_dying_is_retried_at_once_then_later_then_not(instance, monkeypatch):
    def dies():
        add_run(instance, process=f"{socket.gethostname()} {NO_SUCH_PID}")
        close_abandoned_runs(instance)
        return should_retry(instance, "a/base")

    assert [dies(), dies()] == [True, False]
    monkeypatch.setattr(abandoned, "_RETRY_AFTER_S", 0)
    assert [should_retry(instance, "a/base"), dies(), dies()] == [True, True, False]


@pytest.mark.slow
def test_the_daemon_retries_killed_runs_and_its_schedule_fires(study, tmp_path):
    home, port = Home.at(tmp_path / "results [2025]").create(), free_port()
    command = [*EVSITE, "ui", study, "--home", home.root, "--port", port]
    env = {"EVSITE_SENSOR_S": 2, "HOME": tmp_path / "user"}
    with open_instance(home) as instance:

        def runs(status, **tags):
            return instance.get_runs(
                dg.RunsFilter(statuses=[status], tags={f"dagster/{k}": v for k, v in tags.items()})
            )

        with home.lock("publish"), running(command, tmp_path / "first.log", env) as ui:  # the lock keeps runs going
            wait_for("both slots to be taken", lambda: len(runs(Status.STARTED)) == 2)
            stop(ui, signal.SIGKILL)
        with running(command, tmp_path / "second.log", env):  # a scheduled run would make a retry needless
            wait_for("the retries", lambda: len(runs(Status.SUCCESS, sensor_name="changed_studies")) == 2)
            assert len(runs(Status.FAILURE)) == 2
        with running([*command, "--cron", "* * * * *"], tmp_path / "third.log", env) as ui:
            wait_for("the schedule", lambda: runs(Status.SUCCESS, schedule_name="refresh_all"))
            family = psutil.Process(ui.pid).children(recursive=True)
            ui.kill()  # this time the command alone, and what it started must follow
            wait_for("the rest to end", lambda: not any(abandoned._lives(one.pid, time.time()) for one in family))
    assert not listens(port)
    assert query(home.root, "SELECT scenario, version FROM history.versions ORDER BY 1") == [("base", 1), ("bigger", 1)]
    assert not (tmp_path / "user" / ".dagster").exists()
