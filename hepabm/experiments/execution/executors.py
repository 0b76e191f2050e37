"""Do pieces of work side by side, and hand their results back in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from hepabm.files.errors import whole_number
from hepabm.results.solver import heed

MAX_THREADS = 1_024

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count(threads: int | None) -> int:
    """Check the number asked for; None means every processor that we may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], threads: int
) -> Iterator[Outcome]:
    if threads == 1:
        yield from map(work, tasks)
        return
    unwanted = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=heed, initargs=(unwanted,))
    # Few tasks are in hand at once, so memory stays flat and Ctrl-C has little to wait for.
    in_hand: deque[Future[Outcome]] = deque()
    try:
        for task in tasks:
            in_hand.append(pool.submit(copy_context().run, work, task))
            if len(in_hand) > 2 * threads:
                yield in_hand.popleft().result()
        while in_hand:
            yield in_hand.popleft().result()
    finally:
        unwanted.set()
        pool.shutdown(cancel_futures=True)
