"""Simulate the past that dated strategies share, and keep it for later runs that share it too."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from hashlib import blake2b
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from hepabm._core.batch import run_past
from hepabm.results.solver import stop_if_unwanted
from hepabm.transplant.accounting.accumulator import Accumulator
from hepabm.transplant.plan import build

MOST_BYTES = 400_000_000  # of the snapshots that are kept, in one process
PLAIN = {int, float, bool, str, type(None), np.float64}  # a list of these is hashed by its repr


class Past(NamedTuple):
    """A batch of replications, up to a date."""

    snapshots: list[tuple[bytes, dict[str, bytes]]]
    sums: list[Any]  # its accounts so far

    @property
    def size(self) -> int:
        return sum(len(state) + sum(map(len, seen.values())) for state, seen in self.snapshots)


class Pasts:
    """A cache of the pasts last used. A sweep or a search meets the same ones many times."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._kept: OrderedDict[Hashable, Past] = OrderedDict()
        self._making: dict[Hashable, Lock] = {}

    def get(self, key: Hashable, make: Callable[[], Past]) -> Past:
        with self._lock:
            making = self._making.setdefault(key, Lock())
        with making:  # another thread may be simulating the same past
            past = self._kept.get(key) or make()
            with self._lock:
                self._kept[key] = past
                self._kept.move_to_end(key)
                self._making.pop(key, None)
                while sum(each.size for each in self._kept.values()) > MOST_BYTES:
                    self._kept.popitem(last=False)
        return past

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()


PASTS = Pasts()


def pasts_at(
    dates: Sequence[float],
    plan: build.Plan,
    key: Hashable,
    seed: int,
    batch: range,
    new_accumulator: Callable[[], Accumulator | None],
) -> dict[float, Past]:
    """The past at each date. `key` must tell apart all plans and accounts that differ."""

    def simulate(date: float, earlier: Past | None) -> Past:
        (simulation,), accumulator = build.simulations([plan]), new_accumulator()

        def post() -> None:
            stop_if_unwanted()
            if accumulator:
                accumulator.post(simulation.log)

        if accumulator and earlier:
            accumulator.continue_from(earlier.sums)
        simulation.on_pause = post
        try:
            snapshots = run_past(simulation, seed, batch, date, earlier and earlier.snapshots)
        finally:
            simulation.on_pause = None
        post()
        return Past(snapshots, deepcopy(accumulator.sums()) if accumulator else [])

    pasts: dict[float, Past] = {}
    past = None
    for date in sorted(set(dates)):
        past = pasts[date] = PASTS.get((key, seed, batch, date), partial(simulate, date, past))
    return pasts


def fingerprint(*parts: Any) -> bytes:
    """A hash of nested arrays, mappings and plain values, which is equal for equal plans."""
    hasher = blake2b(digest_size=16)

    def add(part: Any) -> None:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode() + part.tobytes())
        elif isinstance(part, Mapping):
            add(list(part.items()))
        elif isinstance(part, list | tuple) and not set(map(type, part)) <= PLAIN:
            hasher.update(b"(")
            for item in part:
                add(item)
            hasher.update(b")")
        elif not callable(part):  # a function only words an error, or is one of SciPy's
            hasher.update(repr(part).encode() + b",")

    add(parts)
    return hasher.digest()
