from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

class Chain:
    drift: float
    def __init__(
        self,
        states: int,
        ages: int,
        draws: int,
        step_length: float,
        years: np.ndarray,
        before: np.ndarray | None,
        discounts: Sequence[np.ndarray],
    ) -> None: ...
    def count_cycles(self, from_start: bool, weighs_moves: bool) -> None: ...
    def open_ledger(self) -> np.ndarray: ...
    def add_state(
        self,
        cells: int,
        alive: bool,
        hazards: bool,
        start: np.ndarray,
        payoffs: Sequence[np.ndarray],
        moves: Sequence[tuple[Any, ...]],
        ending: tuple[Any, ...],
        twin_of: int | None,
    ) -> int: ...
    def add_test(
        self,
        due: np.ndarray,
        adherence: np.ndarray,
        cost: np.ndarray,
        work_up: Sequence[np.ndarray],
        results: Sequence[tuple[Any, ...]],
    ) -> None: ...
    def run(self, traced: bool, pause: Callable[[], None]) -> tuple[np.ndarray, np.ndarray]: ...
    def snapshots(self, of: int, stride: int) -> np.ndarray: ...
