"""The Mesa model: the batch runner's own event loop, a step at a time."""

import os
from collections.abc import Callable, Iterable
from inspect import isfunction, signature
from math import inf
from typing import Any

import mesa

from hepabm._core.agent_records import Event, PatientRecord
from hepabm.agents.bridge import Bridge
from hepabm.agents.journal import Core
from hepabm.agents.overriding import check_subclass, hook
from hepabm.agents.participants import Centre, Donor, Organ, Participant, Patient, _named
from hepabm.agents.stepping import SteppedModel
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.solver import Asked, TransplantSolver

Policy = Callable[[Organ, list[Patient]], Patient | Iterable[Patient] | None]
TALLIES = ("transplants", "retransplants", "waitlist_deaths", "exported")


def _tally(name: str) -> Any:
    return property(
        lambda model: getattr(model._bridge.core, name),
        lambda model, count: model._bridge.core.do("__setattr__", name, count),
        doc="So far, of everyone, whether counted or not.",
    )


class TransplantModel(SteppedModel):
    """A transplant programme under one strategy, the first unless named.

    With `rng=S` and `replication=R`, it has the people and livers of replication R of
    `hepabm.run(scenario, seed=S)`. Any other keyword sets a parameter of the scenario.
    It stops running when the last counted person dies, or at the horizon.
    """

    kind = "transplant"
    _MID_RUN = "make a new model with it, or use set_supply(per_year)"

    # A subclass may set these, in place of the arguments.
    patient_class: type[Patient] = Patient
    donor_class: type[Donor] = Donor
    organ_class: type[Organ] = Organ
    centre_class: type[Centre] = Centre
    policy: Any = None

    transplants, retransplants, waitlist_deaths, exported = map(_tally, TALLIES)
    removals, discarded = _tally("removals"), _tally("discarded")

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "norway",
        strategy: str | None = None,
        rng: Any = None,
        *,
        replication: int = 0,
        step_days: float = 7,
        step_agents: bool | None = None,
        policy: Policy | None = None,
        patient_class: type[Patient] | None = None,
        donor_class: type[Donor] | None = None,
        organ_class: type[Organ] | None = None,
        centre_class: type[Centre] | None = None,
        **values: float,
    ) -> None:
        super().__init__(scenario, strategy, rng, replication, step_days, step_agents, values)
        programme = self.scenario.definitions[self.strategy]
        self.policy = policy or self._own_policy() or programme.allocation.policy
        self._check_policy()
        self.patient_class = patient_class or self.patient_class
        self.donor_class = donor_class or self.donor_class
        self.organ_class = organ_class or self.organ_class
        self.centre_class = centre_class or self.centre_class
        placed = programme.centres or self.centre_class is not Centre
        classes = {Patient: self.patient_class, Donor: self.donor_class, Organ: self.organ_class}
        for base, own in (classes | ({Centre: self.centre_class} if placed else {})).items():
            self.register_class(own, base)
            check_subclass(own, base, self.policy is not None)

        self._bridge = Bridge(self, Core((self.scenario, self.strategy, self.seed, replication)))
        # Without [centres], a class of the user's gets the one place that all are in.
        self.centres = {
            n: _named(self.centre_class, n) for n in programme.centres or [""] if placed
        }
        self._bridge.centres += self.centres.values()
        for name, centre in self.centres.items():
            centre.__init__(self, name)  # type: ignore[misc]
        reporters = {"year": "now", "waiting": "waiting"} | {name: name for name in TALLIES}
        self.datacollector = mesa.DataCollector(reporters)
        self.datacollector.collect(self)

    @property
    def now(self) -> float:
        """Years since the list opened."""
        return self._bridge.core.now

    @property
    def waiting(self) -> int:
        """How many are on the list, the inactive too."""
        return self._bridge.core.waiting

    @property
    def supply(self) -> float:
        """Livers a year, as of now."""
        steps = zip(*self._bridge.actions.supply, strict=True)
        return [rate for start, rate in steps if start <= self.now][-1]

    def set_supply(self, per_year: float) -> None:
        """From now on. It only adds or drops livers: the others keep their dates and their luck."""
        self._bridge.act("set_supply", per_year)

    def queue(self, blood: str) -> list[Patient]:
        """Who would be offered a liver of this blood group, in order.

        Where formulas read the liver, it is the one that `add_liver(blood)` would bring.
        """
        return [self._bridge.agents[case] for case in self._bridge.queue(blood)]

    def add_liver(self, blood: str, centre: Centre | str | None = None, **traits: Any) -> Organ:
        """Bring in an extra liver now. It is allocated at once; see its `recipient`."""
        return self._bridge.arrive("bring", blood, centre, traits)

    def refer(
        self,
        group: str | None = None,
        blood: str | None = None,
        centre: Centre | str | None = None,
        score: float | None = None,
        **traits: Any,
    ) -> Patient:
        """Bring in an extra patient now. Whatever is not given is drawn, as for their group."""
        return self._bridge.arrive("refer", group, blood, centre, score, traits)

    @hook
    def notice(self, agent: Participant, event: Event) -> None:
        """Called for every agent's every event, before its own `on_event`."""

    def advance(self, until: float) -> bool:
        core, programme = self._bridge.core, self._bridge.words.programme
        self._check_policy()
        if self.steps == 2 and not self._bridge.watched:
            self._warn_if_unstepped()
        self._bridge.advance(until)
        if until >= programme.stop - 1e-9:
            self._bridge.advance(programme.stop)
            return True
        if until < programme.counted_until:
            return False
        if core.counted_alive and core.next_time == inf and programme.horizon is None:
            raise InputError("someone will neither die nor be matched; give their clock a cap")
        return not core.counted_alive

    def result(self, people: bool = False, years: bool = False, spells: bool = False) -> Result:
        """The outcomes of a finished run, as `hepabm.run` gives them, interventions included."""
        strategies = self._bridge.core.plans.strategies.only(self.strategy)
        solver = TransplantSolver(self.strategy_alone(), strategies)
        asked = Asked(people, years, spells)
        solver.may_discard |= self._bridge.asking
        batch = range(self.replication, self.replication + 1)
        history = self._bridge.core.history(asked)
        arrays = solver.account([history], solver.new_accumulators(1, asked), batch, asked)
        return assemble(solver.scenario, solver, self.seed, [arrays])

    # Mesa's sets of agents are filled when they are first looked at.

    @property
    def agents(self) -> Any:
        self._bridge.watch()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._bridge.watch()
        return super().agents_by_type

    def register_agent(self, agent: mesa.Agent) -> None:
        if isinstance(agent, Participant) and agent._record.serial:
            agent.unique_id = agent._record.serial
        else:
            self._bridge.enrol(agent, self._bridge.core.do("reserve"))

    def _steppers(self) -> Iterable[mesa.Agent]:
        departed = set(self._bridge.core.departed[self._bridge._gone :])
        return (a for a in self.agents if getattr(a, "_record", None) not in departed)

    def _own_policy(self) -> Any:
        """A subclass's may be a method, or a plain function of organ and patients."""
        plain = type(self).policy
        return plain if isfunction(plain) and len(signature(plain).parameters) == 2 else self.policy

    def _check_policy(self) -> None:
        if self.policy is None:
            return
        if not callable(self.policy):
            raise InputError(
                f"policy is {self.policy!r}, but must be a function of organ and patients"
            )

    def _unchanging(self) -> list[Any]:
        return [*super()._unchanging(), self._bridge.words, self._bridge.words.programme]

    def _check_scores_count(self, case: PatientRecord) -> None:
        plan = self._bridge.core.plan
        read = plan.by_score or plan.high_score < inf or plan.offers or self.policy
        if not (read or case.own_score is not None):
            warn('score: nothing reads it; set allocation.ranking = "score", or give a policy')

    def __getstate__(self) -> dict[str, Any]:
        bridge = self._bridge
        if bridge.deciding or bridge.placing or bridge.core.news or bridge.core.spoilt:
            raise InputError("a model cannot be copied in the midst of an event; do so in `step`")
        return self.__dict__
