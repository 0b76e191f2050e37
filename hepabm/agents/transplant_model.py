"""The Mesa model: the batch runner's own event loop, a step at a time."""

import os
from collections.abc import Callable, Iterable
from inspect import isfunction, signature
from math import inf
from typing import Any

import mesa

from hepabm._core.agent_records import Event, PatientRecord
from hepabm.agents.assignments import check_subclass
from hepabm.agents.bridge import Bridge
from hepabm.agents.centre import Centre, blank_centre
from hepabm.agents.journal import Core
from hepabm.agents.overriding import hook
from hepabm.agents.participants import Donor, Organ, Participant, Patient
from hepabm.agents.stepping import SteppedModel
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.solver import Asked, TransplantSolver

Policy = Callable[[Organ, list[Patient]], Patient | Iterable[Patient] | None]
TALLIES = ("transplants", "retransplants", "waitlist_deaths", "exported")
AGENT_CLASSES = {
    "patient_class": Patient,
    "donor_class": Donor,
    "organ_class": Organ,
    "centre_class": Centre,
}


def _tally(name: str, what: str) -> Any:
    return property(
        lambda model: getattr(model._bridge.core, name),
        lambda model, count: model._bridge.core.do("__setattr__", name, count),
        doc=f"How many {what} so far, whether they count towards the results or not.",
    )


class TransplantModel(SteppedModel):
    """A transplant programme under one strategy, the first unless named.

    With `rng=S` and `replication=R`, it has the people and livers of replication R of
    `hepabm.run(scenario, seed=S)`. It stops running when the last counted person dies, or at the
    horizon.

    Args:
        scenario: A shipped scenario's name, a path, or a `Scenario`.
        strategy: The name of one of its strategies.
        rng: The seed. Without one, it is drawn at random.
        replication: Which replication of that seed to run, from 0.
        step_days: The length of a step. It changes no event.
        step_agents: Whether each step ends by calling the agents' own `step`.
        policy: A function of a liver and its queue of patients. It returns one of them, a list of
            them in the order of offering, or None.
        patient_class, donor_class, organ_class, centre_class: Your subclasses of the agents.
            Those that a strategy gives under `agents` come first.
        **values: New values for the scenario's parameters.

    Example:
        >>> import hepabm
        >>> class Nearby(hepabm.Centre):
        ...     def considers(self, offer):
        ...         return offer.distance < 400
        >>> model = hepabm.TransplantModel("centres", "national", rng=1, centre_class=Nearby)
        >>> model.run_until(2)
        >>> model.transplants > model.discarded > 0
        True
    """

    kind = "transplant"
    _MID_RUN = "make a new model with it, or use set_supply(per_year)"
    _CLASSES = tuple(AGENT_CLASSES)
    _KEYS = (
        *("burn_in", "counted_years", "horizon", "count_existing"),
        *("allocation.ranking", "allocation.abo", "allocation.high_score"),
    )

    # A subclass may set these, in place of the arguments.
    patient_class: type[Patient] = Patient
    donor_class: type[Donor] = Donor
    organ_class: type[Organ] = Organ
    centre_class: type[Centre] = Centre
    policy: Any = None

    transplants = _tally("transplants", "patients have had a first transplant")
    retransplants = _tally("retransplants", "later transplants there have been")
    waitlist_deaths = _tally("waitlist_deaths", "patients have died in their first wait")
    removals = _tally("removals", "patients have been removed in their first wait")
    exported = _tally("exported", "livers have found nobody on the list")
    discarded = _tally("discarded", "livers have been offered in vain")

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
        self._choose_classes([patient_class, donor_class, organ_class, centre_class])
        placed = programme.centres or self.centre_class is not Centre
        classes = {base: getattr(self, name) for name, base in AGENT_CLASSES.items()}
        for base, agent_class in classes.items():
            if placed or base is not Centre:
                self.register_class(agent_class, base)

        self._bridge = Bridge(self, Core((self.scenario, self.strategy, self.seed, replication)))
        for base, agent_class in classes.items():
            if agent_class is not base:
                slips = self._bridge.slips[agent_class]
                check_subclass(agent_class, base, slips, ["score"] if self.policy else [])
        # Without [centres], a class of the user's gets the one place that all are in.
        names = (programme.centres or [""]) if placed else []
        self.centres = {name: blank_centre(self.centre_class, name) for name in names}
        self._bridge.centres += self.centres.values()
        for name, centre in self.centres.items():
            centre.__init__(self, name)  # type: ignore[misc]
        reporters = {"year": "now", "waiting": "waiting"} | {name: name for name in TALLIES}
        self.datacollector = mesa.DataCollector(reporters)
        self.datacollector.collect(self)
        self._finish_setup(TransplantModel, self._helpers())

    def _choose_classes(self, arguments: list[type | None]) -> None:
        """The strategy's own come first, then the arguments, then a subclass's attributes."""
        every = [programme.agents for programme in self.scenario.definitions.values()]
        agents = self.scenario.definitions[self.strategy].agents
        for (name, base), argument in zip(AGENT_CLASSES.items(), arguments, strict=True):
            ours, theirs = argument or getattr(self, name), getattr(agents, name, None)
            if ours not in (base, theirs) and all(getattr(each, name, None) for each in every):
                warn(f"{name}: has no effect, as every strategy has its own under `agents`")
            setattr(self, name, theirs or ours)
        if agents and agents.step_agents is not None:
            self.step_agents = agents.step_agents

    def _helpers(self) -> list[str]:
        """The agents' hooks that the model may define too, since its agents may call them."""
        placement = self._bridge.placement
        hears = any(self._bridge.listening)
        return ["accepts", "considers"] * placement.asking + ["on_event"] * hears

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
        """Change the supply from now on. Livers that still come keep their dates and their luck.

        Args:
            per_year: The new mean number of livers a year, apart from any extra streams.
        """
        self._bridge.act("set_supply", per_year)

    def queue(self, blood: str) -> list[Patient]:
        """List who would be offered a liver now.

        Args:
            blood: The liver's blood group. Where formulas read the liver, it is the one that
                `add_liver(blood)` would bring.

        Returns:
            The patients, in order.
        """
        return [self._bridge.agents[record] for record in self._bridge.queue(blood)]

    def add_liver(self, blood: str, centre: Centre | str | None = None, **traits: Any) -> Organ:
        """Bring in an extra liver now, and allocate it at once.

        Args:
            blood: Its blood group.
            centre: Where it arises. If left out, it is drawn.
            **traits: Its traits. Those left out are drawn.

        Returns:
            The liver, whose `recipient` says who got it.
        """
        return self._bridge.arrive("bring", blood, centre, traits)

    def refer(
        self,
        group: str | None = None,
        blood: str | None = None,
        centre: Centre | str | None = None,
        score: float | None = None,
        **traits: Any,
    ) -> Patient:
        """Bring in an extra patient now. Whatever is not given is drawn, as for their group.

        Args:
            group: The name of their group, which may be left out if there is only one.
            blood: Their blood group.
            centre: Where they are listed.
            score: Their first score.
            **traits: Their traits.

        Returns:
            The patient, whose `person` is negative.
        """
        return self._bridge.arrive("refer", group, blood, centre, score, traits)

    @hook
    def notice(self, agent: Participant, event: Event) -> None:
        """Hear of every agent's every event, before its own `on_event`. Override it to react.

        Args:
            agent: The patient, donor or organ.
            event: Has the `time` in years, and the `kind`.
        """

    def advance(self, until: float) -> bool:
        core, programme = self._bridge.core, self._bridge.vocabulary.programme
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
        """The outcomes of a finished run, as `hepabm.run` gives them, interventions included.

        Args:
            people, years, spells: Whether to add each of these tables.

        Returns:
            The result of this one strategy and replication.
        """
        strategies = self._bridge.core.plans.strategies.only(self.strategy)
        solver = TransplantSolver(self.strategy_alone(), strategies)
        asked = Asked(people, years, spells)
        solver.may_discard |= self._bridge.placement.asking
        batch = range(self.replication, self.replication + 1)
        history = self._bridge.core.history(asked)
        arrays = solver.account([history], solver.new_accumulators(1, asked), batch, asked)
        return assemble(solver.scenario, solver, self.seed, [arrays])

    # Mesa's sets of agents are filled when they are first looked at.

    @property
    def agents(self) -> Any:
        """Mesa's set of all agents. Those who have left stay in it until the next step."""
        self._bridge.watch()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """Mesa's set of the agents of each class, such as `Patient`."""
        self._bridge.watch()
        return super().agents_by_type

    def register_agent(self, agent: mesa.Agent) -> None:
        """Give a new agent its `unique_id`. Mesa's `Agent` calls this itself.

        Args:
            agent: One of ours, or of any other class.
        """
        if isinstance(agent, Participant) and agent._record.serial:
            agent.unique_id = agent._record.serial
        else:
            self._bridge.register(agent, self._bridge.core.do("reserve"))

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
        return [*super()._unchanging(), self._bridge.vocabulary, self._bridge.vocabulary.programme]

    def _check_scores_count(self, patient: PatientRecord) -> None:
        plan = self._bridge.core.plan
        read = plan.by_score or plan.high_score < inf or plan.offers or self.policy
        if not (read or patient.own_score is not None):
            warn('score: nothing reads it; set allocation.ranking = "score", or give a policy')

    def __getstate__(self) -> dict[str, Any]:
        placement, core = self._bridge.placement, self._bridge.core
        if placement.deciding or placement.placing or core.news or core.spoilt:
            raise InputError("a model cannot be copied in the midst of an event; do so in `step`")
        return self.__dict__
