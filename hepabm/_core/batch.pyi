import numpy as np

from hepabm._core.simulation import Simulation

FATES: int
Snapshot = tuple[bytes, dict[str, bytes]]

class ClockLives:
    def columns(self) -> dict[str, np.ndarray]: ...

class History:
    patients: list[ClockLives]
    donors: list[ClockLives]
    livers: np.ndarray
    simulation: Simulation
    snapshots: list[Snapshot] | None
    withdrawals: int
    def __init__(self, simulation: Simulation, spent: History | None = None) -> None: ...
    def begin(self, replications: int, in_detail: bool) -> None: ...
    def record(self) -> None: ...

def run_batch(
    histories: list[History], seed: int, replications: range, in_detail: bool
) -> None: ...
def run_past(
    simulation: Simulation,
    seed: int,
    replications: range,
    date: float,
    snapshots: list[Snapshot] | None = None,
) -> list[Snapshot]: ...
