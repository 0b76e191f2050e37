"""Time pieces of work against one another."""

import time
from collections.abc import Callable, Mapping


def best_times(work: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each one's least wall time. They take turns, so that a busy spell slows them all alike."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(rounds):
        for name, call in work.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
