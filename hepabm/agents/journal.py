"""The core of a Mesa model, with a journal of all that Python has told it.

Draws are keyed, so a new core that is told the same comes to the same state. That is how a model
is pickled, and how its result is drawn up in more detail than it ran in. A fork is a snapshot.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

from hepabm._core.agent_records import PatientRecord
from hepabm._core.batch import History
from hepabm._core.interventions import Interventions
from hepabm._core.stepped_simulation import SteppedSimulation
from hepabm.agents.copying import is_being_collected
from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plan import build
from hepabm.transplant.plan.strategies import Asked, Strategies
from hepabm.transplant.schema.blood import BLOOD_GROUPS

Call = tuple[Any, ...]  # a method's name, then its arguments
END_OF_LIST = -1


class Plans(NamedTuple):
    strategies: Strategies
    first: build.Plan  # in force at the start
    later: build.Plan  # from the strategy's date; the same, if it has none


@lru_cache(maxsize=8)  # a batch makes a model for each replication
def _plans(scenario: Scenario, identity: int, strategy: str, asked: Asked) -> Plans:
    """`identity` is in the key, as equal scenarios may differ in the order of their keys."""
    strategies = Strategies(scenario)
    plan = strategies.plan(strategy, asked)
    return Plans(
        strategies, strategies.plan_past(asked) if strategy in scenario.starts else plan, plan
    )


class Core(Interventions):
    """One replication in the compiled core. Every change to it goes through `do`."""

    spoilt = False  # whether an error has left an event half done

    def __init__(
        self,
        origin: tuple[Scenario, str, int, int],  # with a strategy, a seed and a replication
        journal: Sequence[Call] = (),
        answers: Sequence[int] = (),
        asked: Asked | None = None,
        original: "Core | None" = None,
    ) -> None:
        scenario, strategy, *_ = self.origin = origin
        self.plans = _plans(scenario, id(scenario), strategy, asked or Asked())
        self.programme = programme = self.plans.strategies.programmes[strategy]
        self.plan: build.Plan = original.plan if original else self.plans.first
        # The supply as Python has set it, if it has
        self._supply: build.LiverPlan | None = original._supply if original else None
        diagnoses = [name or None for g in programme.groups.values() for name in g.prognoses()]
        states = self.plan.multistate.state_names if self.plan.multistate else []
        names = [*BLOOD_GROUPS], [*programme.groups], diagnoses, states
        super().__init__(self._simulation(), names)
        if strategy in scenario.starts:
            self.pause_at = self.plans.strategies.dates[strategy]

        self.journal = list(journal)
        self.answers = list(answers)  # of agents and policies, to what the core asked of them
        if original:
            self.copy_from(original)
            return
        recorded = iter(answers)
        self.decide = lambda *_: bool(next(recorded))
        self.reorder = lambda *_: self._recorded_order(recorded)
        for method, *arguments in journal:
            getattr(self, method)(*arguments)
        self.news.clear()

    def __del__(self) -> None:
        self.unlink_records()  # not in Cython, which drops `__del__` under the limited API

    def _simulation(self) -> SteppedSimulation:
        livers = (self._supply or self.plan.livers[0], *self.plan.livers[1:])
        (simulation,) = build.simulations([self.plan._replace(livers=livers)])
        simulation.begin(*self.origin[2:])
        return simulation

    def _recorded_order(self, recorded: Iterator[int]) -> Iterator[PatientRecord]:
        while (serial := next(recorded)) != END_OF_LIST:
            yield self[serial]

    @property
    def started(self) -> bool:
        """Whether its strategy is in force."""
        return self.pause_at == inf

    def advance(self, until: float, by_hand: bool, to_settle: int) -> Any:
        stopped_for = super().advance(until, by_hand, to_settle)
        if stopped_for is False:
            self.plan, self.pause_at = self.plans.later, inf
            self.carry_on(self._simulation())
        return True if stopped_for is False else stopped_for

    def supply(self, plan: build.LiverPlan) -> None:
        self._supply = plan
        self.take_livers_from((plan, *self.plan.livers[1:]))

    def do(self, *call: Any) -> Any:
        """Call a method by its name, and add the call to the journal."""
        if self.spoilt:
            raise InputError("an error has left an event half done; make a new model")
        try:
            outcome = getattr(self, call[0])(*call[1:])
        except BaseException:
            self.spoilt = True
            raise
        self.journal.append(call)
        return outcome

    def history(self, asked: Asked) -> History:
        """What has happened, in as much detail as is asked for."""
        return Core(self.origin, self.journal, self.answers, asked).close()

    def close(self) -> History:
        """Write the history down. Nothing may be done after this."""
        history = History(self.simulation)
        history.begin(1, True)
        history.record()
        return history

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.origin, self.journal, self.answers)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Core":
        if is_being_collected():
            return self
        return Core(self.origin, self.journal, self.answers, original=self)
