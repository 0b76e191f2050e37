from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

MAX_STAYS: int
STAY: np.dtype

class Tally(IntEnum):
    TAKEN = ...
    TAKEN_BY_COST = ...
    POSITIVE = ...
    POSITIVE_BY_COST = ...
    POSITIVE_BY_HEALTH = ...
    FALSE_POSITIVE = ...

def people(
    seed: int, group: int, replication: int, first: int, count: int, size: int
) -> np.ndarray: ...
def draws(keys: np.ndarray, purpose: int) -> np.ndarray: ...

class Lives:
    def __init__(
        self,
        moves: Sequence[Sequence[Any]],
        tests: Sequence[Any],
        distributions: list[Any],
        ages: int,
        step: float,
    ) -> None: ...
    def live(
        self,
        keys: np.ndarray,
        ages: np.ndarray,
        states: np.ndarray,
        since: np.ndarray,
        until: np.ndarray,
        rows: np.ndarray | None = None,
        rounds: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]: ...
