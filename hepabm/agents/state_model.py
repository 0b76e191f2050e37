"""The Mesa model of a state-transition scenario: the agents solver's people, a step at a time."""

import heapq
import os
from collections import Counter
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import mesa
import numpy as np

from hepabm._core.streams import key
from hepabm.agents.assignments import Fact, check_assignment, check_subclass, usual_slips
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
    """One member of a cohort. The dead stay in the model, in the state that they ended in.

    The model makes its people: subclass this, and give the subclass as `person_class`.

    Args:
        model: The model that they belong to.
        individuals, row: Their group and their draws. A subclass passes these on unchanged.
    """

    model: "StateModel"
    _READ_BY_CORE: ClassVar = {"state": "use move_to(state)"}

    def __init__(self, model: "StateModel", individuals: Individuals, row: People) -> None:
        super().__init__(model)
        self._group: str = individuals.group
        self._history: list[tuple[float, str]] = []
        self._spans = [row]  # a new one begins whenever the user intervenes
        self._future: list[tuple[float, str]] = []  # last first

    state = Fact(lambda self: self._history[-1][1], "Their state now.", "use move_to(state)")
    group = Fact(lambda self: self._group, "The name of their group.", "it is set by the scenario")
    history = Fact(
        lambda self: list(self._history),
        "When each state was entered, as pairs of a year and a name.",
        "use move_to(state)",
    )

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and (advice := _person_slips().get(name)):
            check_assignment(self, name, value, advice)
        object.__setattr__(self, name, value)

    @property
    def _individuals(self) -> Individuals:
        return self.model._solver.parts[self.model.strategy, self.group][0]

    def remove(self) -> None:
        """Take them out of Mesa's sets. That ends no life, so for the living it warns."""
        if self.alive and not self.model.finished:
            warn("remove() only hides a person from Mesa, and their life goes on; use move_to")
        super().remove()

    @property
    def alive(self) -> bool:
        """Whether their state is a living one."""
        return not self._individuals.cohort.states[self.state].dead

    @property
    def time_in_state(self) -> float:
        """The years since they entered their state."""
        return self.model.now - self._history[-1][0]

    @property
    def age(self) -> float:
        """The age now, or at death."""
        lived = self.model.now if self.alive else self._history[-1][0]
        return float(self._individuals.ages[self._spans[0].ages[0]]) + lived

    def move_to(self, state: str) -> None:
        """Put this person in a state now, with its entry payoffs, and draw a future from there.

        Args:
            state: Its name.
        """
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
        self.model._simulate_ahead([self])
        self.model._move(self)

    def on_move(self, left: str) -> None:
        """Hear of each move, at its own time. Override it to react.

        Args:
            left: The state that they have just left.
        """

    on_move.is_default = True  # type: ignore[attr-defined]


def _person_slips() -> dict[str, str]:
    return usual_slips(Person, "state", "alive")


class StateModel(SteppedModel):
    """A state-transition scenario under one strategy, the first unless named.

    With `rng=S` and `replication=R`, it has the people of replication R of the agents solver with
    seed S. It stops at the horizon.

    Args:
        scenario: A shipped scenario's name, a path, or a `Scenario`.
        strategy: The name of one of its strategies.
        rng: The seed. Without one, it is drawn at random.
        replication: Which replication of that seed to run, from 0.
        step_days: The length of a step. It changes no event.
        step_agents: Whether each step ends by calling the people's own `step`.
        person_class: Your subclass of `Person`.
        **values: New values for the scenario's parameters.

    Example:
        >>> import hepabm
        >>> states = {"well": {"to": {"dead": {"rate": 0.1}}}, "dead": {"dead": True}}
        >>> keys = {"model": "states", "solver": "agents", "horizon": 20, "cohort_size": 1000}
        >>> scenario = hepabm.Scenario({**keys, "start": "well", "states": states})
        >>> model = hepabm.StateModel(scenario, rng=1)
        >>> model.run_for(10)
        >>> round(model.share_in("well"), 1)  # exp(-1) is 0.37
        0.4
    """

    kind = "states"
    _CLASSES = ("person_class",)
    _KEYS = ("horizon", "cohort_size")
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
        self.person_class = person_class = person_class or self.person_class
        self.register_class(person_class, Person)
        check_subclass(person_class, Person, _person_slips())
        definition = self.scenario.definitions[self.strategy]
        if definition.cohort_size * len(definition.cohorts) > MAX_AGENTS:
            raise InputError(f"a Mesa model may have {MAX_AGENTS:,} people; lower cohort_size")
        self.now = 0.0  # in years
        self.horizon: float = definition.horizon
        self._counts: Counter[tuple[str, str]] = Counter()
        self._event_queue: list[tuple[float, int, Person, list[tuple[float, str]]]] = []
        self._scheduled = 0
        self._members: dict[str, list[Person]] = {}
        for (_, group), (individuals, _) in self._solver.parts.items():
            drawn = individuals.draw(self.seed, self.replication, 0, definition.cohort_size)
            members = [person_class(self, individuals, drawn[i : i + 1]) for i in range(len(drawn))]
            self._members[group] = members
            self._simulate_ahead(members)
            for person in members:
                self._move(person)
        shares = {state: partial(_share, state) for state in self._solver.states}
        self.datacollector = mesa.DataCollector({"year": "now"} | shares)
        self.datacollector.collect(self)
        self._finish_setup(StateModel, ["on_move"] * (person_class is not Person))

    def share_in(self, state: str) -> float:
        """Count who is in a state now.

        Args:
            state: Its name.

        Returns:
            Their share of the cohort, with each group at its own weight.
        """
        known_name("state", state, self._solver.states)
        definition = self.scenario.definitions[self.strategy]
        weighted = (share * self._counts[g, state] for g, share in definition.shares.items())
        return float(sum(weighted) / definition.cohort_size)

    def advance(self, until: float) -> bool:
        while self._event_queue and self._event_queue[0][0] <= until + 1e-9:
            time, _, person, future = heapq.heappop(self._event_queue)
            if future is person._future:  # or else the user has intervened since
                self.now = max(self.now, time)
                self._move(person)
        horizon = self.scenario.definitions[self.strategy].horizon
        self.now = horizon if until >= horizon - 1e-9 else max(self.now, until)
        return bool(self.now == horizon)

    def result(self) -> Result:
        """The outcomes of a finished run, as `hepabm.run` gives them, interventions included.

        Returns:
            The result of this one strategy and replication.
        """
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

    def _simulate_ahead(self, members: list[Person]) -> None:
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
        left = person.state if person._history else None
        person._history.append(person._future.pop())
        self._counts[person.group, person.state] += 1
        if future := person._future:
            self._scheduled += 1
            heapq.heappush(self._event_queue, (future[-1][0], self._scheduled, person, future))
        if left is not None:
            self._counts[person.group, left] -= 1
            person.on_move(left)


def _share(state: str, model: StateModel) -> float:
    return model.share_in(state)


def _together(spans: list[People]) -> People:
    names = (field.name for field in fields(People))
    return People(*(np.concatenate([getattr(span, name) for span in spans]) for name in names))
