"""Replay under a policy in Python, whose agents know their rows in the files."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from hepabm.agents.participants import Organ, Patient
from hepabm.agents.transplant_model import TransplantModel
from hepabm.registry.arrivals import UNUSED, Match, Rows
from hepabm.scenario.scenario import Scenario


class Recorded:
    """An agent with the `id` that it has in its file, and the cells of its row as `record`."""

    file: Rows
    place_in_file: Any  # in order of time

    @cached_property
    def id(self) -> str:
        return self.file.frame.id.iat[self.place_in_file]

    @cached_property
    def record(self) -> dict[str, Any]:
        table = self.file.table
        cells = table.grid.rows[table.rows[self.file.frame.index[self.place_in_file]]]
        return {name: cells[position] for name, position in table.positions.items()}


def matches_under_policy(
    scenario: Scenario, policy: Callable[..., Any], candidates: Rows, livers: Rows
) -> list[Match]:
    organs: list[Organ] = []

    class Candidate(Recorded, Patient):
        file = candidates
        place_in_file = property(lambda self: self.person)

    class Liver(Recorded, Organ):
        file = livers

        def __init__(self, model: TransplantModel, blood: str) -> None:
            super().__init__(model, blood)
            self.place_in_file = len(organs)
            organs.append(self)

    model = TransplantModel(
        scenario, rng=0, policy=policy, patient_class=Candidate, organ_class=Liver
    )
    try:
        for time in scenario.definitions[model.strategy].livers.recorded.time:
            model.advance(time)
    finally:
        model.release()
    recipients = (organ.recipient for organ in organs)
    return [(patient.person, patient.score or 0) if patient else UNUSED for patient in recipients]
