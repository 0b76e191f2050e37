"""Time pieces of work against one another."""

import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple


def best_times(
    work: Mapping[str, Callable[[], object]],
    rounds: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Each one's least time. They take turns, so that a busy spell slows them all alike."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(rounds):
        for name, call in work.items():
            start = clock()
            call()
            best[name] = min(best[name], clock() - start)
    return best


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float  # the peak of the whole process
    answer: str

    def __str__(self) -> str:
        return f"{self.wall:.1f} s, {self.cpu:.1f} s of CPU, {self.megabytes:.0f} MB"


def alone(call: Callable[[], object]) -> Cost:
    """Make a call in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, call).result()


def _measure(call: Callable[[], object]) -> Cost:
    cpu, wall = time.process_time(), time.perf_counter()
    answer = str(call())
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    # Unlike `getrusage`, Linux's own count does not inherit the parent's peak.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Cost(cpu, wall, int(peak[0]) / 1024, answer)
