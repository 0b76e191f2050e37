"""What our Mesa models share: a scenario, one of its strategies, a seed and a clock in years."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Integral, Real
from operator import attrgetter
from types import MappingProxyType
from typing import Any, ClassVar, Self

import mesa
import numpy as np

from hepabm._core.streams import key
from hepabm.agents.assignments import check_assignment, check_subclass, is_plain, misspellings
from hepabm.agents.copying import is_being_collected, rebind_functions
from hepabm.files.errors import InputError, finite_number, known_name, unknown, whole_number
from hepabm.files.warnings import warn
from hepabm.scenario.files import for_agents
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario

MAX_KEY = 2**64 - 1
SETTINGS = ("scenario", "strategy", "seed", "replication")
# A parameter may have one of these names, but on a model they are Mesa's or ours.
RESERVED = ("time", "steps", "now", "running", "step_days", "finished")
HAS_CLOCK = hasattr(mesa.Model, "run_until")  # from Mesa 3.5


class SteppedModel(mesa.Model):
    """One replication of one strategy. A subclass has a `now`, and says how to `advance`."""

    kind: str  # of the scenarios that it runs
    scenario: Scenario = None  # type: ignore[assignment]  # hides Mesa's property of this name
    step_agents: bool | None = None  # whether each step calls the agents' own `step`
    _MID_RUN = "make a new model with it"
    _CLASSES: ClassVar[tuple[str, ...]] = ()  # the attributes that name the agents' classes
    _KEYS: ClassVar[tuple[str, ...]] = ()  # of a scenario, which a user may try to set on a model
    _fixed: Mapping[str, Any] = MappingProxyType({})  # what cannot change once the model is made
    _slips: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        strategy: str | None,
        rng: Any,
        replication: int,
        step_days: float,
        step_agents: bool | None,
        values: dict[str, Any],
    ) -> None:
        scenario = for_agents(scenario)
        if scenario.model != self.kind:
            raise InputError(
                f"{scenario.name} is a {scenario.model} scenario, "
                f"but {type(self).__name__} runs {self.kind} scenarios"
            )
        if strategy is not None and strategy not in scenario.strategies:
            raise InputError(unknown("strategy", strategy, scenario.strategies))
        _check_step_days(step_days, 1e-3)
        if "seed" in values and "seed" not in scenario.parameters:
            raise InputError("give the seed as rng=, as Mesa does")
        seed = whole_number("rng", _as_seed(rng), 0, MAX_KEY)
        replication = whole_number("replication", replication, 0, MAX_KEY)
        self._set_early = dict(vars(self))  # by a subclass's constructor, before it called this
        # Mesa's own generators, for agents and policies to use, differ between replications too.
        super().__init__(rng=key(seed, replication) if replication else seed)
        self.scenario = scenario.with_values(**values) if values else scenario
        self.strategy: str = strategy or scenario.strategies[0]
        self.seed: int = seed
        self.replication: int = replication
        self.step_days: float = float(step_days)
        self.finished: bool = False
        self._days: float = 0.0
        self._last_day: float = math.inf  # while `run_until` is under way
        self.time: float = 0.0
        self.step_agents = self.step_agents if step_agents is None else step_agents
        self._classes: list[type] = []
        if HAS_CLOCK:  # which would take a step to be one unit of time
            self._default_schedule.stop()
            self.step = self._do_step  # type: ignore[method-assign]

    def __repr__(self) -> str:
        where = f"{self.scenario.name!r} under {self.strategy!r}"
        return f"<{type(self).__name__}: {where}, year {self.now:.2f}>"

    def _finish_setup(self, base: type, may_define: Iterable[str] = ()) -> None:
        """Note what can no longer change, and warn of what a subclass has set in vain."""
        definition = self.scenario.definitions[self.strategy]
        keys = {key.rpartition(".")[2]: attrgetter(key)(definition) for key in self._KEYS}
        fixed = {**keys, **self.scenario.values}
        fixed = {k: x for k, x in fixed.items() if k not in RESERVED and not hasattr(base, k)}
        fixed |= {name: getattr(self, name) for name in (*SETTINGS, *self._CLASSES)}
        slips = _model_slips(base, self._CLASSES)
        slips = {name: advice for name, advice in slips.items() if name not in fixed}
        check_subclass(type(self), base, slips, may_define)

        early = self.__dict__.pop("_set_early")
        for name in early.keys() & slips.keys():
            check_assignment(self, name, early[name], slips[name])
        in_force = {**fixed, "step_days": self.step_days, "rng": self.seed}
        for name, value in in_force.items():
            written = early.get(name, getattr(type(self), name, None))
            if name == "scenario" and isinstance(written, str) and written in value.origin:
                continue
            if is_plain(written) and written != value:
                warn(
                    f"{type(self).__name__}.{name}: the simulation never reads it; "
                    + (
                        "change the scenario"
                        if name in keys
                        else f"pass {name}= to the constructor"
                    )
                )
        self._fixed, self._slips = fixed, slips

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed:
            is_setting = name in SETTINGS or name in self._CLASSES
            if (is_setting or is_plain(value)) and not np.array_equal(value, self._fixed[name]):
                advice = "make a new model with it" if is_setting else self._MID_RUN
                warn(f"{name}: setting it does not reach a model once made; {advice}")
            if is_setting:
                return
        elif name in self._slips:
            check_assignment(self, name, value, self._slips[name])
        elif name == "step_days":
            _check_step_days(value, 1e-9)
        elif name == "rng" and is_plain(value):
            warn("rng: setting it does not reach a model once made; make a new model with it")
            return
        super().__setattr__(name, value)

    def parameter(self, name: str) -> float:
        """Look up one of the scenario's parameters.

        Args:
            name: Its name under `[parameters]`.

        Returns:
            Its value under this model's strategy.
        """
        inputs, prefix = self.scenario.input_values.items(), f"{self.strategy}."
        overridden = {key.removeprefix(prefix): x for key, x in inputs if key.startswith(prefix)}
        values = {**self.scenario.values, **overridden}
        return values[known_name("parameter", name, values)]

    def fork(self) -> Self:
        """Copy the model, with its agents and what it has collected.

        Returns:
            A model that has the same future, until someone intervenes in one of the two.
        """
        return copy.deepcopy(self)

    def __copy__(self) -> Self:
        return self.fork()  # two models cannot share one clock

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        if is_being_collected():
            warn(
                "a model reporter returns an agent, whose state in earlier rows will follow the "
                "model; report a value instead, such as its name or its unique_id"
            )
            return self
        twin = memo[id(self)] = object.__new__(type(self))
        memo.update({id(part): part for part in self._unchanging()})
        twin.__dict__.update(copy.deepcopy(self.__getstate__(), memo))
        rebind_functions(memo)
        return twin

    def _unchanging(self) -> list[Any]:
        """What a copy may share."""
        return [self.scenario, *self.scenario.definitions.values()]

    def advance(self, until: float) -> bool:
        """Do all that happens up to a time. `step` calls this, and then collects data.

        Args:
            until: The time, in years.

        Returns:
            Whether the run is then over.
        """
        raise NotImplementedError

    def step(self) -> None:
        """Move on by `step_days`, step the agents if `step_agents` is set, and collect data."""
        self._days = min(self._days + self.step_days, self._last_day)
        try:
            self.finished = self.advance(self._days / DAYS_PER_YEAR)
            if self.step_agents and not self.finished:
                self._step_agents()
        except BaseException:
            self.running = False  # an event is half done
            raise
        if HAS_CLOCK and self.now > self.time:
            self._advance_time(self.now)  # does what was scheduled with Mesa
        self.time = self.now
        if self.finished:
            self.running = False
            self.release()
        self.datacollector.collect(self)

    def _step_agents(self) -> None:
        agents = [
            a for a in self._steppers() if getattr(a.step, "__func__", None) is not mesa.Agent.step
        ]
        self.random.shuffle(agents)
        for agent in agents:
            if getattr(agent, "alive", True):
                agent.step()

    def _steppers(self) -> Iterable[mesa.Agent]:
        return self.agents

    @property
    def acts_by_steps(self) -> bool:
        """Whether anything of the user's may happen as it steps, and not only at events."""
        names = "step", "run_model", "advance"
        modules = [getattr(type(self), name).__module__ for name in names]
        others = any(not module.startswith("hepabm.agents") for module in modules)
        return bool(self.step_agents or others or getattr(self, "_event_list", None))

    @property
    def _may_step_agents(self) -> bool:
        return self.step_agents is not None or type(self).step is not SteppedModel.step

    def _warn_if_unstepped(self) -> None:
        while self._classes:
            agent_class = self._classes.pop()
            if self.step_agents is None and agent_class.step is not mesa.Agent.step:  # type: ignore[attr-defined]
                warn(
                    f"{agent_class.__name__}.step: nothing calls it; "
                    "give the model step_agents=True"
                )

    def run_model(self) -> None:
        """Step to the end of the run."""
        if type(self).step is SteppedModel.step:
            self._warn_if_unstepped()
        super().run_model()

    def run_until(self, end_time: float) -> None:
        """Step to a time, or to the end of the run if that is sooner. The last step may be short.

        Args:
            end_time: In years from the start, any burn-in included.
        """
        if finite_number("end_time", end_time) < self.now - 1e-9:
            warn(f"run_until: year {end_time:g} is past, as it is now {self.now:g}; see run_for")
        self._last_day = end_time * DAYS_PER_YEAR
        try:
            while self.running and self._days < self._last_day - 1e-6:
                self.step()
        finally:
            self._last_day = math.inf

    def run_for(self, duration: float) -> None:
        """Step on from now.

        Args:
            duration: In years.
        """
        self.run_until(self.now + finite_number("duration", duration, low=0))

    def retain(self) -> None:
        """Keep the model in memory until `release`. It does so itself when it needs to."""
        # Mesa 3.3's sets hold their agents weakly, and would empty if the model were freed.
        if hasattr(mesa.Agent, "_ids"):
            mesa.Agent._ids[self]

    def release(self) -> None:
        """Let an unfinished model be freed, once nothing refers to it."""
        # Mesa 3.3 keeps every model that has made an agent, here, for ever.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def register_class(self, own: type, base: type) -> None:
        """Let `agents_by_type` have a class before its first agent, under its base class too.

        Args:
            own: The user's subclass.
            base: The class of ours that it must extend.
        """
        if not (isinstance(own, type) and issubclass(own, base)):
            raise InputError(f"{own!r} must be a subclass of hepabm.{base.__name__}")
        placeholder: Any = object.__new__(own)
        object.__setattr__(placeholder, "unique_id", 0)
        mesa.Model.register_agent(self, placeholder)
        self.deregister_agent(placeholder)
        self._agents_by_type[base] = self._agents_by_type[own]
        self._classes.append(own)

    def strategy_alone(self) -> Scenario:
        """Check that the run has finished, before its result is drawn up.

        Returns:
            The scenario with this model's strategy alone.
        """
        if not self.finished:
            raise InputError("the model has not run to its end; call run_model() first")
        return self.without_other_strategies()

    def without_other_strategies(self) -> Scenario:
        """Leave out the strategies that this model does not run.

        Returns:
            The scenario with this model's strategy alone.
        """
        return self.scenario.alone(self.strategy)


@cache
def _model_slips(base: type, classes: tuple[str, ...]) -> dict[str, str]:
    names = [name for name in ("policy", "notice") if hasattr(base, name)]
    slips = misspellings([*classes, *names, "step_agents", "step_days", "datacollector"])
    others = {"agent_class", "person_class", "patient_class", "liver_class"}.difference(classes)
    slips |= dict.fromkeys(others, f"the classes are called {', '.join(classes)}")
    return slips | {"on_event": "it is a method of an agent; a transplant model has notice"}


def _check_step_days(days: Any, shortest: float) -> None:
    if not (isinstance(days, Real) and shortest <= float(days) <= 1e6):
        raise InputError(f"step_days is {days!r}, but must be from 0.001 to 1,000,000")


def _as_seed(rng: Any) -> Any:
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng).integers(2**32)
    return int(rng) if isinstance(rng, Integral) and not isinstance(rng, bool) else rng
