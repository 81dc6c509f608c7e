"""The `evsite` command. Commands import what they need when they run, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from evsite_pipeline.cli import results, running, studies
from evsite_pipeline.cli.terminal import complain
from evsite_pipeline.errors import EvsiteError, InputError, from_system

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    studies.init,
    studies.check,
    running.run,
    running.run_all,
    running.ui,
    results.sql,
    results.versions,
    results.diff,
    results.export,
    results.restore,
    results.prune,
    running.worker,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"evsite {version('evsite')}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Decide where to build EV charging stations. Try: evsite run demo"""


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 3 for a published plan that is infeasible, and 1 otherwise."""
    gc.set_threshold(200_000)  # at Python's 700, it searches the libraries' objects for cycles again and again
    atexit.register(gc.freeze)  # and on its way out it would spend a second on that
    for stream in (sys.stdout, sys.stderr):  # in a pipe, Windows would use a code page that lacks most letters
        if isinstance(stream, io.TextIOWrapper) and not os.environ.get("PYTHONIOENCODING"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        app(prog_name="evsite")
    except InputError as error:
        for problem in error.problems:
            complain(problem)
        sys.exit(2)
    except (EvsiteError, OSError) as error:
        complain(str(from_system(error) if isinstance(error, OSError) else error))
        sys.exit(1)
