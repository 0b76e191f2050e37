"""Do tasks on a Dask cluster. Only where they run differs from threads."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import hepabm
from hepabm.files.errors import InputError

CONNECT_SECONDS = 10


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
    with client:
        yield client


def on_cluster(work: Callable[[Any], Any], tasks: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield outcomes in order. The scheduler gives a lost worker's tasks to the others."""
    from distributed import KilledWorker

    in_hand: deque[Any] = deque()
    try:
        if not client.nthreads():
            print("Waiting for a worker: start one with `dask worker ADDRESS`.", file=sys.stderr)
            client.wait_for_workers(1)
        for number, task in enumerate(tasks):
            if number % 32 == 0:  # workers come and go
                room = 4 * max(sum(client.nthreads().values()), 1)
            in_hand.append(client.submit(_checked, hepabm.__version__, work, task, pure=False))
            while len(in_hand) > room:
                yield in_hand.popleft().result()
        while in_hand:
            yield in_hand.popleft().result()
    except (KilledWorker, CancelledError, OSError) as fault:
        raise InputError(f"the cluster failed ({fault}); restart it and try again") from None
    finally:
        in_hand.clear()  # a future that nobody holds is cancelled


def _checked(version: str, work: Callable[[Any], Any], task: Any) -> Any:
    if hepabm.__version__ != version:
        raise InputError(f"a worker has hepabm {hepabm.__version__}; install {version} on it")
    return work(task)
