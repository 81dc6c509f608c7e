"""Keeping Dagster's SQLite connections open while a run lasts.

Dagster builds a new engine for each query of its event log, and inspects the schema before many of them: thousands of
times in one run. It has no setting for that, so this wraps methods of its storage. pyproject.toml bounds Dagster's
version for that reason, and a test counts the connections of a run.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg
from sqlalchemy import Connection, Engine, Pool, create_engine, event

Connect = Callable[..., AbstractContextManager[Connection]]
_Tags = dict[dg.AssetKey | None, dict[str, Any]]
_BUSY_TIMEOUT_S = 60


@contextmanager
def kept_connections(instance: dg.DagsterInstance | None) -> Iterator[None]:
    """Any other storage, and one that a later Dagster names otherwise, is left as it is."""
    storage = instance and instance.event_log_storage
    tags: _Tags = defaultdict(dict)
    with ExitStack() as undo:
        wrappers: dict[str, Callable[[Any], Any]] = {
            "run_connection": lambda connect: _pooled(connect, undo),
            "index_connection": lambda connect: _pooled(connect, undo),
            "has_table": cache,
            "get_latest_tags_by_partition": lambda look: _until_stored(look, tags),
            "store_event": lambda store: _forgetting(store, tags),
            "has_dynamic_partition": cache,
            "_has_asset_key_col_on_connection": _once_a_column,
        }
        if type(storage).__name__ == "SqliteEventLogStorage":
            for name, wrap in wrappers.items():
                if hasattr(storage, name) and name not in vars(storage):
                    setattr(storage, name, wrap(getattr(storage, name)))
                    undo.callback(delattr, storage, name)
        yield


@contextmanager
def fewer_syncs(folder: Path) -> Iterator[None]:
    """Spare the SQLite files in this folder a wait for the disk after each event and each new table.

    With a write-ahead log, which Dagster turns on anyway, that cannot damage them. A power cut may lose some events.
    """

    def tune(connection: Any, _: object) -> None:
        if isinstance(connection, sqlite3.Connection):
            file = Path(connection.execute("PRAGMA database_list").fetchone()[2])
            if file.is_relative_to(folder):
                connection.execute("PRAGMA synchronous = NORMAL")
                if not file.stat().st_size:
                    connection.execute("PRAGMA journal_mode = WAL")

    event.listen(Pool, "connect", tune)
    try:
        yield
    finally:
        event.remove(Pool, "connect", tune)


def _pooled(connect: Connect, undo: ExitStack) -> Connect:
    @cache
    def engine(*run: str, **named: str) -> Engine:
        with connect(*run, **named) as first:  # Dagster's own connection creates the tables
            pool = create_engine(first.engine.url, connect_args={"timeout": _BUSY_TIMEOUT_S})
        undo.callback(pool.dispose)
        return pool

    return lambda *run, **named: engine(*run, **named).begin()


def _until_stored(look: Callable[..., Any], known: _Tags) -> Callable[..., Any]:
    """Each step asks for the data version of each of its inputs, and most steps share most of them."""

    def look_once(asset_key: dg.AssetKey, *arguments: Any, **named: Any) -> Any:
        if (question := repr((arguments, named))) not in known[asset_key]:
            known[asset_key][question] = look(asset_key, *arguments, **named)
        return known[asset_key][question]

    return look_once


def _forgetting(store: Callable[[dg.EventLogEntry], None], known: _Tags) -> Callable[[dg.EventLogEntry], None]:
    def store_and_forget(event: dg.EventLogEntry) -> None:
        store(event)
        known.pop(event.dagster_event and event.dagster_event.asset_key, None)

    return store_and_forget


def _once_a_column(look: Callable[[Connection, str], bool]) -> Callable[[Connection, str], bool]:
    known: dict[str, bool] = {}
    return lambda connection, name: known[name] if name in known else known.setdefault(name, look(connection, name))
