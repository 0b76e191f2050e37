"""The core of a Mesa model, with a journal of all that Python has told it.

Draws are keyed, so a new core that is told the same comes to the same state. That is how a model
is copied, pickled and forked, and how its result is drawn up without disturbing it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from hepabm._core.histories import History
from hepabm._core.interventions import Interventions
from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plan import build
from hepabm.transplant.schema.blood import BLOOD_GROUPS

Call = tuple[Any, ...]  # a method's name, then its arguments


@lru_cache(maxsize=8)  # a batch makes a model for each replication
def _plan(scenario: Scenario, identity: int, strategy: str) -> build.Plan:
    """Equal scenarios may differ in their names, or in the order of their keys."""
    place = f"{scenario.name}: under strategy {strategy!r}: "
    return build.plan(scenario.definitions[strategy], place)


class Core(Interventions):
    spoilt = False

    def __init__(
        self,
        origin: tuple[Scenario, str, int, int],  # with a strategy, a seed and a replication
        journal: Sequence[Call] = (),
        answers: bytes = b"",
        plan: build.Plan | None = None,
    ) -> None:
        scenario, strategy, seed, replication = self.origin = origin
        programme = scenario.definitions[strategy]
        self.plan = plan or _plan(scenario, id(scenario), strategy)
        (simulation,) = build.simulations([self.plan])
        simulation.begin(seed, replication)
        diagnoses = [name or None for g in programme.groups.values() for name in g.prognoses()]
        states = self.plan.courses.state_names if self.plan.courses else []
        super().__init__(simulation, ([*BLOOD_GROUPS], [*programme.groups], diagnoses, states))

        self.journal = list(journal)
        self.answers = bytearray(answers)  # of agents, to the offers that the core made
        told = iter(answers)
        self.decide = lambda *_: bool(next(told))
        for method, *arguments in journal:
            getattr(self, method)(*arguments)
        self.news.clear()

    def do(self, *call: Any) -> Any:
        if self.spoilt:
            raise InputError("an error has left an event half done; make a new model")
        try:
            outcome = getattr(self, call[0])(*call[1:])
        except BaseException:
            self.spoilt = True
            raise
        self.journal.append(call)
        return outcome

    def history(self, plan: build.Plan) -> History:
        """What has happened, in as much detail as a plan asks for."""
        return Core(self.origin, self.journal, bytes(self.answers), plan).close()

    def close(self) -> History:
        """Write the history down. Nothing may be done after this."""
        history = History(self.simulation)
        history.begin(1, True)
        history.record()
        return history

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.origin, self.journal, bytes(self.answers))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Core":
        return Core(self.origin, self.journal, bytes(self.answers), self.plan)
