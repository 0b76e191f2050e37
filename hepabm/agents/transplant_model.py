"""The Mesa model: the batch runner's own event loop, a step at a time."""

import os
from collections.abc import Callable
from typing import Any

import mesa

from hepabm._core.histories import History
from hepabm.agents.mirror import Mirror
from hepabm.agents.participants import Donor, Organ, Patient
from hepabm.agents.stepping import SteppedModel
from hepabm.files.errors import InputError, unknown
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.scenario import Scenario
from hepabm.transplant import plans
from hepabm.transplant.blood import BLOOD_GROUPS
from hepabm.transplant.solver import Asked, TransplantSolver

Policy = Callable[[Organ, list[Patient]], Patient | None]
TALLIES = ("transplants", "retransplants", "waitlist_deaths", "exported")


class TransplantModel(SteppedModel):
    """A transplant programme under one strategy, the first unless named.

    With `rng=S` and `replication=R`, it has the people and livers of replication R of
    `hepabm.run(scenario, seed=S)`. Any other keyword sets a parameter of the scenario.
    It stops running when the last counted person dies.
    """

    kind = "transplant"

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "norway",
        strategy: str | None = None,
        rng: Any = None,
        *,
        replication: int = 0,
        step_days: float = 7,
        policy: Policy | None = None,
        patient_class: type[Patient] = Patient,
        donor_class: type[Donor] = Donor,
        organ_class: type[Organ] = Organ,
        _plan: plans.Plan | None = None,
        **values: float,
    ) -> None:
        super().__init__(scenario, strategy, rng, replication, step_days, values)
        if not (policy is None or callable(policy)):
            raise InputError(f"policy is {policy!r}, but must be a function of organ and patients")
        programme = self.scenario.definitions[self.strategy]
        self.policy = policy or programme.allocation.policy
        self.patient_class, self.donor_class = patient_class, donor_class
        self.organ_class = organ_class
        for own, base in ((patient_class, Patient), (donor_class, Donor), (organ_class, Organ)):
            self.register_class(own, base)

        # So far, of everyone, whether counted or not.
        self.transplants = self.retransplants = self.waitlist_deaths = self.exported = 0

        origin = f"{self.scenario.name}: under strategy {self.strategy!r}: "
        (simulation,) = plans.simulations([_plan or plans.plan(programme, origin, in_detail=True)])
        simulation.begin(self.seed, self.replication)
        self._mirror = Mirror(self, simulation)
        reporters = {"year": "now", "waiting": "waiting"} | {name: name for name in TALLIES}
        self.datacollector = mesa.DataCollector(reporters)
        self.datacollector.collect(self)

    @property
    def now(self) -> float:
        """Years since the list opened."""
        return self._mirror.core.now

    @property
    def waiting(self) -> int:
        """How many are on the list."""
        return len(self._mirror.listed)

    def queue(self, blood: str) -> list[Patient]:
        """Who would be offered a liver of this blood group, in order."""
        return self._mirror.queue(_known(blood))

    def add_liver(self, blood: str) -> Organ:
        """Bring in an extra liver now. It is allocated at once; see its `recipient`."""
        return self._mirror.offer(_known(blood))

    def advance(self, until: float) -> bool:
        mirror = self._mirror
        while mirror.departed:
            mirror.departed.pop().remove()
        while mirror.next_time <= until:
            mirror.next_event()
        mirror.core.wait_until(until)
        if until < mirror.programme.counted_until:
            return False
        if mirror.counted_alive and mirror.next_time == float("inf"):
            raise InputError("someone will neither die nor be matched; give their clock a cap")
        return not mirror.counted_alive

    def result(self, people: bool = False) -> Result:
        """The outcomes of a finished run, as `hepabm.run` gives them."""
        solver = TransplantSolver(self.strategy_alone())
        batch = range(self.replication, self.replication + 1)
        books = solver.open_books(1, Asked(people))
        arrays = solver.account([self._history()], books, batch, Asked(people))
        return assemble(solver.scenario, solver, self.seed, [arrays])

    def _history(self) -> History:
        history = History(self._mirror.core)
        history.begin(1, True)
        history.record()
        return history


def _known(blood: str) -> str:
    if blood not in BLOOD_GROUPS:
        raise InputError(unknown("blood group", blood, BLOOD_GROUPS))
    return blood
