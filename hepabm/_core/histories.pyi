import numpy as np

from hepabm._core.simulation import Simulation

FATES: int

class Lives:
    def columns(self) -> dict[str, np.ndarray]: ...

class History:
    patients: list[Lives]
    donors: list[Lives]
    livers: np.ndarray
    simulation: Simulation
    def __init__(self, simulation: Simulation, spent: History | None = None) -> None: ...
    def begin(self, replications: int, in_detail: bool) -> None: ...
    def record(self) -> None: ...

def run_batch(
    histories: list[History], seed: int, replications: range, in_detail: bool
) -> None: ...
