"""What our Mesa models share: a scenario, one of its strategies, a seed and a clock in years."""

import copy
import math
import os
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import mesa
import numpy as np

from hepabm._core.streams import key
from hepabm.files.errors import InputError, finite_number, known_name, unknown, whole_number
from hepabm.files.warnings import warn
from hepabm.scenario.files import for_agents
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario

MAX_KEY = 2**64 - 1
SETTINGS = ("scenario", "strategy", "replication")
OWN = ("time", "steps", "now", "horizon", "running", "step_days", "finished", "seed")
HAS_CLOCK = hasattr(mesa.Model, "run_until")  # from Mesa 3.5


class SteppedModel(mesa.Model):
    """One replication of one strategy. A subclass has a `now`, and says how to `advance`."""

    kind: str  # of the scenarios that it runs
    scenario: Scenario = None  # type: ignore[assignment]  # hides Mesa's property of this name
    step_agents: bool | None = None  # whether each step calls the agents' own `step`
    _MID_RUN = "make a new model with it"
    _fixed: ClassVar[dict[str, Any]] = {}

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
        if not (isinstance(step_days, Real) and 1e-3 <= float(step_days) <= 1e6):
            raise InputError(f"step_days is {step_days!r}, but must be from 0.001 to 1,000,000")
        if "seed" in values and "seed" not in scenario.parameters:
            raise InputError("give the seed as rng=, as Mesa does")
        seed = whole_number("rng", _as_seed(rng), 0, MAX_KEY)
        replication = whole_number("replication", replication, 0, MAX_KEY)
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
        settings = {name: vars(self)[name] for name in SETTINGS}
        vars(self)["_fixed"] = {**self.scenario.values, **settings}
        if HAS_CLOCK:  # which would take a step to be one unit of time
            self._default_schedule.stop()
            self.step = self._do_step  # type: ignore[method-assign]

    def __repr__(self) -> str:
        where = f"{self.scenario.name!r} under {self.strategy!r}"
        return f"<{type(self).__name__}: {where}, year {self.now:.2f}>"

    def __setattr__(self, name: str, value: Any) -> None:
        # Mesa's own names, and ours, come before a parameter's.
        if name in self._fixed and (name in SETTINGS or not hasattr(type(self), name)):
            if name not in OWN and not np.array_equal(value, self._fixed[name]):
                warn(f"{name}: setting it does not reach a model once made; {self._MID_RUN}")
            if name in SETTINGS:
                return
        super().__setattr__(name, value)

    def parameter(self, name: str) -> float:
        """A parameter's value under this strategy."""
        values, prefix = self.scenario.input_values, f"{self.strategy}."
        own = {key.removeprefix(prefix): x for key, x in values.items() if key.startswith(prefix)}
        values = {**self.scenario.values, **own}
        return values[known_name("parameter", name, values)]

    def fork(self) -> Self:
        """A copy, agents and all, which has the same future until someone intervenes."""
        return copy.deepcopy(self)

    def __copy__(self) -> Self:
        return self.fork()  # two models cannot share one clock

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        memo.update({id(part): part for part in self._unchanging()})
        twin.__dict__.update(copy.deepcopy(self.__getstate__(), memo))
        return twin

    def _unchanging(self) -> list[Any]:
        """What a copy may share."""
        return [self.scenario, *self.scenario.definitions.values()]

    def advance(self, until: float) -> bool:
        """Do all that happens up to a time in years. Return whether the run is then over."""
        raise NotImplementedError

    def step(self) -> None:
        """Move on by `step_days`."""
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
        agents = [agent for agent in self._steppers() if type(agent).step is not mesa.Agent.step]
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
        own = [getattr(type(self), name).__module__ for name in names]
        others = any(not module.startswith("hepabm.agents") for module in own)
        return bool(self.step_agents or others or getattr(self, "_event_list", None))

    def _warn_if_unstepped(self) -> None:
        while self._classes:
            own = self._classes.pop()
            if self.step_agents is None and own.step is not mesa.Agent.step:  # type: ignore[attr-defined]
                warn(f"{own.__name__}.step: nothing calls it; give the model step_agents=True")

    def run_model(self) -> None:
        if type(self).step is SteppedModel.step:
            self._warn_if_unstepped()
        super().run_model()

    def run_until(self, end_time: float) -> None:
        """Step to a time in years, or to the end of the run. The last step may be short."""
        if finite_number("end_time", end_time) < self.now - 1e-9:
            warn(f"run_until: year {end_time:g} is past, as it is now {self.now:g}; see run_for")
        self._last_day = end_time * DAYS_PER_YEAR
        try:
            while self.running and self._days < self._last_day - 1e-6:
                self.step()
        finally:
            self._last_day = math.inf

    def run_for(self, duration: float) -> None:
        """Step on for some years."""
        self.run_until(self.now + finite_number("duration", duration, low=0))

    def retain(self) -> None:
        # Mesa 3.3's sets hold their agents weakly, and would empty if the model were freed.
        if hasattr(mesa.Agent, "_ids"):
            mesa.Agent._ids[self]

    def release(self) -> None:
        # Mesa 3.3 keeps every model that has made an agent, here, for ever.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def register_class(self, own: type, base: type) -> None:
        """Let `agents_by_type` have a class before its first agent, under its base class too."""
        if not (isinstance(own, type) and issubclass(own, base)):
            raise InputError(f"{own!r} must be a subclass of hepabm.{base.__name__}")
        placeholder: Any = object.__new__(own)
        placeholder.unique_id = 0
        mesa.Model.register_agent(self, placeholder)
        self.deregister_agent(placeholder)
        self._agents_by_type[base] = self._agents_by_type[own]
        self._classes.append(own)

    def strategy_alone(self) -> Scenario:
        """The scenario without its other strategies, for the result of a finished run."""
        if not self.finished:
            raise InputError("the model has not run to its end; call run_model() first")
        return self.without_other_strategies()

    def without_other_strategies(self) -> Scenario:
        return self.scenario.alone(self.strategy)


def _as_seed(rng: Any) -> Any:
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng).integers(2**32)
    return int(rng) if isinstance(rng, Integral) and not isinstance(rng, bool) else rng
