"""The Mesa model of a state-transition scenario: the agents solver's people, a step at a time."""

import heapq
import os
from collections import Counter
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import mesa
import numpy as np

from hepabm._core.streams import key
from hepabm.agents.overriding import Fact
from hepabm.agents.stepping import SteppedModel
from hepabm.files.errors import InputError, known_name
from hepabm.files.warnings import warn
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.scenario import Scenario
from hepabm.states.solvers.agents import AgentsSolver, Records
from hepabm.states.solvers.individuals import Individuals, People

MAX_AGENTS = 1_000_000


class Person(mesa.Agent):
    """One member of a cohort. The dead stay in the model, in the state that they ended in."""

    model: "StateModel"

    def __init__(self, model: "StateModel", individuals: Individuals, row: People) -> None:
        super().__init__(model)
        self.group: str = individuals.group
        self.history: list[tuple[float, str]] = []  # when each state was entered
        self._spans = [row]  # a new one begins whenever the user intervenes
        self._future: list[tuple[float, str]] = []  # last first

    state = Fact(lambda self: self.history[-1][1], "use move_to(state)")

    @property
    def _individuals(self) -> Individuals:
        return self.model._solver.parts[self.model.strategy, self.group][0]

    def remove(self) -> None:
        if self.alive and not self.model.finished:
            warn("remove() only hides a person from Mesa, and their life goes on; use move_to")
        super().remove()

    @property
    def alive(self) -> bool:
        return not self._individuals.cohort.states[self.state].dead

    @property
    def time_in_state(self) -> float:
        return self.model.now - self.history[-1][0]

    @property
    def age(self) -> float:
        """The age now, or at death."""
        lived = self.model.now if self.alive else self.history[-1][0]
        return float(self._individuals.ages[self._spans[0].ages[0]]) + lived

    def move_to(self, state: str) -> None:
        """Put this person in a state now, with its entry payoffs, and draw a future from there."""
        number = self._individuals.number
        known_name("state", state, number)
        if not self.alive or self.model.finished:
            raise InputError("only the living can be moved, and only before the run has ended")
        last, now = self._spans[-1], np.array([self.model.now])
        fresh = np.array([key(int(last.keys[0]), 1)], np.uint64)
        states = np.array([number[state]], np.intc)
        self._spans[-1:] = [
            replace(last, until=now),
            replace(last, keys=fresh, paths=np.array([-1], np.intc), states=states, since=now),
        ]
        self.model._foresee([self])
        self.model._move(self)

    def on_move(self, left: str) -> None:
        """Called after each move, at its own time. A subclass may override it."""


class StateModel(SteppedModel):
    """A state-transition scenario under one strategy, the first unless named.

    With `rng=S` and `replication=R`, it has the people of replication R of the agents solver with
    seed S. Any other keyword sets a parameter of the scenario. It stops at the horizon.
    """

    kind = "states"
    person_class: type[Person] = Person

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "sick-sicker",
        strategy: str | None = None,
        rng: Any = None,
        *,
        replication: int = 0,
        step_days: float = 365.25 / 12,
        step_agents: bool | None = None,
        person_class: type[Person] | None = None,
        **values: float,
    ) -> None:
        super().__init__(scenario, strategy, rng, replication, step_days, step_agents, values)
        person_class = person_class or self.person_class
        self.register_class(person_class, Person)
        definition = self.scenario.definitions[self.strategy]
        if definition.cohort_size * len(definition.cohorts) > MAX_AGENTS:
            raise InputError(f"a Mesa model may have {MAX_AGENTS:,} people; lower cohort_size")
        self.now = 0.0  # in years
        self.horizon: float = definition.horizon
        self._counts: Counter[tuple[str, str]] = Counter()
        self._agenda: list[tuple[float, int, Person, list[tuple[float, str]]]] = []
        self._turns = 0
        self._members: dict[str, list[Person]] = {}
        for (_, group), (individuals, _) in self._solver.parts.items():
            drawn = individuals.draw(self.seed, self.replication, 0, definition.cohort_size)
            members = [person_class(self, individuals, drawn[i : i + 1]) for i in range(len(drawn))]
            self._members[group] = members
            self._foresee(members)
            for person in members:
                self._move(person)
        shares = {state: partial(_share, state) for state in self._solver.states}
        self.datacollector = mesa.DataCollector({"year": "now"} | shares)
        self.datacollector.collect(self)

    def share_in(self, state: str) -> float:
        """The share of the cohort that is in a state now, with each group at its own weight."""
        known_name("state", state, self._solver.states)
        definition = self.scenario.definitions[self.strategy]
        weighted = (share * self._counts[g, state] for g, share in definition.shares.items())
        return float(sum(weighted) / definition.cohort_size)

    def advance(self, until: float) -> bool:
        while self._agenda and self._agenda[0][0] <= until + 1e-9:
            time, _, person, future = heapq.heappop(self._agenda)
            if future is person._future:  # or else the user has intervened since
                self.now = max(self.now, time)
                self._move(person)
        self.now = self.horizon if until >= self.horizon - 1e-9 else max(self.now, until)
        return self.now == self.horizon

    def result(self) -> Result:
        """The outcomes of a finished run, as `hepabm.run` gives them, interventions included."""
        scenario = self.strategy_alone().with_changes({"solver": "agents"})
        records = Records(self._solver, range(self.replication, self.replication + 1), False)
        self._record(records, 0)
        return assemble(scenario, self._solver, self.seed, [records.arrays()])

    def _record(self, records: Records, row: int) -> None:
        for group, members in self._members.items():
            spans = [span for person in members for span in person._spans]
            places = np.repeat(np.arange(len(members)), [len(p._spans) for p in members])
            records.follow(self.strategy, group, _together(spans), row * len(members) + places)

    @cached_property
    def _solver(self) -> AgentsSolver:
        return AgentsSolver(self.without_other_strategies())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def _foresee(self, members: list[Person]) -> None:
        """Work out the rest of some lives. People do not interact, so nothing can upset them."""
        individuals = members[0]._individuals
        names, done = list(individuals.number), 0
        for person in members:
            person._future = []
        with self._solver.blaming(self.strategy):
            for some, stays, _ in individuals.live(_together([p._spans[-1] for p in members])):
                for i, start, state in stays[["person", "start", "state"]][::-1].tolist():
                    members[done + i]._future.append((start, names[state]))
                done += len(some)

    def _move(self, person: Person) -> None:
        left = person.state if person.history else None
        person.history.append(person._future.pop())
        self._counts[person.group, person.state] += 1
        if future := person._future:
            self._turns += 1
            heapq.heappush(self._agenda, (future[-1][0], self._turns, person, future))
        if left is not None:
            self._counts[person.group, left] -= 1
            person.on_move(left)


def _share(state: str, model: StateModel) -> float:
    return model.share_in(state)


def _together(spans: list[People]) -> People:
    names = (field.name for field in fields(People))
    return People(*(np.concatenate([getattr(span, name) for span in spans]) for name in names))
