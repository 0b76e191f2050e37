"""Do tasks on a Dask cluster. Only where they run differs from threads."""

import logging
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import Any

import hepabm
from hepabm.files.errors import InputError, Outage

CONNECT_SECONDS = 10
LOOK_SECONDS = 1.0
NO_WORKER = "Waiting for a worker: start one with `dask worker ADDRESS`."


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a client for an address, or the caller's own client, which stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install hepabm's extra `dask`") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}, but must be an address or a Dask client")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({fault}); start one with `dask scheduler`"
        ) from None
    try:
        yield client
    finally:
        # If its scheduler is gone, the client logs a traceback as it stops looking for it.
        log = logging.getLogger("distributed.client")
        disabled, log.disabled = log.disabled, True
        with suppress(OSError, RuntimeError):
            client.close()
        log.disabled = disabled


def on_cluster(work: Callable[[Any], Any], tasks: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield outcomes in order. The scheduler gives a lost worker's tasks to the others."""
    in_hand: deque[Any] = deque()
    Thread(target=_watch, args=(client, ended := Event()), daemon=True).start()
    try:
        for number, task in enumerate(tasks):
            with _blaming_cluster(client):
                if number % 32 == 0:  # workers come and go
                    room = 4 * max(sum(client.nthreads().values()), 1)
                in_hand.append(client.submit(_checked, hepabm.__version__, work, task, pure=False))
            while len(in_hand) > room:
                yield _outcome(in_hand.popleft(), client)
        while in_hand:
            yield _outcome(in_hand.popleft(), client)
    finally:
        ended.set()
        in_hand.clear()  # a future that nobody holds is cancelled


def _outcome(future: Any, client: Any) -> Any:
    from distributed import KilledWorker

    with _blaming_cluster(client):
        fault = future.exception()
        if fault is None or isinstance(fault, KilledWorker | CancelledError):
            return future.result()
        trace = future.traceback()
    raise fault.with_traceback(trace)  # the task's own, as it would be on a thread


def _watch(client: Any, ended: Event) -> None:
    """Say so whenever no worker is left, for Dask would wait for one in silence."""
    staffed = True
    with suppress(Exception):  # a lost scheduler is reported by whoever waits for a task
        while not ended.wait(LOOK_SECONDS):
            was_staffed, staffed = staffed, bool(client.nthreads())
            if was_staffed and not staffed:
                print(NO_WORKER, file=sys.stderr)


@contextmanager
def _blaming_cluster(client: Any) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except Exception as fault:
        # A client that has lost its scheduler raises errors of many kinds.
        lost = isinstance(fault, KilledWorker | CancelledError | OSError | RuntimeError)
        if not lost and client.status == "running":
            raise
        cause = str(fault).partition("\n")[0] or type(fault).__name__
        raise Outage(f"the cluster failed ({cause}); restart it and try again") from None


def _checked(version: str, work: Callable[[Any], Any], task: Any) -> Any:
    if hepabm.__version__ != version:
        raise Outage(f"a worker has hepabm {hepabm.__version__}; install {version} on it")
    return work(task)
