"""Turns for searches. One that shared its cores with another would find a worse plan within its time limit."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from filelock import FileLock, Timeout
from numba.core import event

from evsite_pipeline.store.crew import Crew

_SHORTEST_REST_S, _LONGEST_REST_S = 0.02, 0.5


class Idle:
    """Waiting for another process: the longer it has taken, the less often it is disturbed by a look."""

    def __init__(self) -> None:
        self._since = time.monotonic()

    def rest(self, *, unless: bool = False) -> None:
        if unless:
            self._since = time.monotonic()
        else:
            pa.default_memory_pool().release_unused()  # the other process may need it
            time.sleep(min(max((time.monotonic() - self._since) / 10, _SHORTEST_REST_S), _LONGEST_REST_S))


@contextmanager
def turn_to_search(crew: Crew) -> Iterator[None]:
    """Raises filelock's Timeout if every turn is taken."""
    turn = _Turn(crew)
    turn.take(wait=False)
    try:
        with event.install_listener("numba:compile", turn):
            yield
    finally:
        turn.give_up()


class _Turn(event.Listener):
    """It is given up while Numba compiles, when time limits stand still, so that a first run compiles on all cores."""

    def __init__(self, crew: Crew) -> None:
        self._locks = [FileLock(crew.folder / f"turn-{n}.lock", thread_local=False) for n in range(crew.searches)]
        self._compiling = 0
        self._over = False

    def take(self, wait: bool = True) -> None:
        while not self._over:
            for lock in self._locks:
                with suppress(Timeout):
                    lock.acquire(blocking=False)
                    return
            if not wait:
                raise Timeout("turn")
            time.sleep(_SHORTEST_REST_S)

    def give_up(self) -> None:
        self._over = True
        self._release()

    def on_start(self, event: event.Event) -> None:
        self._compiling += 1
        self._release()

    def on_end(self, event: event.Event) -> None:
        self._compiling -= 1
        if not self._compiling:
            self.take()

    def _release(self) -> None:
        for lock in self._locks:
            lock.release(force=True)
