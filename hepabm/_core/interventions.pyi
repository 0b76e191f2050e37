from collections.abc import Callable
from typing import Any

from hepabm._core.cases import Case, Event, Graft, Record
from hepabm._core.simulation import Simulation

# Its methods that change anything are called by name, through a journal.
class Interventions:
    simulation: Simulation
    records: list[Record | None]
    departed: list[Record]
    news: list[tuple[Record, Event]]
    changes: int
    counted_alive: int
    decide: Callable[..., bool] | None
    now: float
    next_time: float
    waiting: int
    def __init__(self, simulation: Simulation, names: Any) -> None: ...
    def on_list(self) -> list[Case]: ...
    def settled(self, whom: int) -> bool: ...
    def queue(self, blood: int, liver: Graft | None = None) -> list[Case]: ...
    def terms(self, liver: Graft, case: Case, centre: bool) -> tuple[float, float]: ...
