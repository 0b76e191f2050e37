"""Batches that need agents: for a policy or agents in Python, or a Mesa model of the user's."""

from collections.abc import Callable, Mapping
from inspect import signature
from math import inf
from typing import Any

import numpy as np

from hepabm._core.batch import History, run_batch
from hepabm._core.simulation import Tally
from hepabm._core.stepper import Settle
from hepabm.agents.gc_tuning import gc_postponed
from hepabm.agents.journal import Core
from hepabm.agents.state_model import StateModel
from hepabm.agents.stepping import SteppedModel
from hepabm.agents.transplant_model import TransplantModel
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted
from hepabm.scenario.scenario import Scenario
from hepabm.states.solvers.agents import AgentsSolver, Records
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.solver import Asked, TransplantSolver

Maker = Callable[..., Any]  # a model's class, or a `partial` of it
KEYWORDS = "scenario, strategy, rng and replication"


class SolverWithAgents(TransplantSolver):
    """Runs a programme, with a Mesa model for each strategy that needs one."""

    shares_lives = False  # an agent may change any of them

    def __init__(self, scenario: Scenario, model: Maker | None = None) -> None:
        super().__init__(scenario)
        self.chunk, self.model = 1, model
        self.may_discard |= model is not None or any(p.agents for p in self.programmes)

    def runs_in_the_core(self, programme: Programme) -> bool:
        past = self.strategies.past
        return not (self.model or programme.needs_agents or (past and past.needs_agents))

    def _simulate(
        self, compiled: list[History], seed: int, batch: range, asked: Asked
    ) -> list[History]:
        pairs = zip(compiled, self.programmes, strict=True)
        plain = [h for h, p in pairs if self.runs_in_the_core(p)]
        run_batch(plain, seed, batch, asked.people)
        return [
            history if history in plain else self._with_agents(strategy, asked, seed, batch.start)
            for strategy, history in zip(self.scenario.strategies, compiled, strict=True)
        ]

    @gc_postponed()
    def _with_agents(self, strategy: str, asked: Asked, seed: int, replication: int) -> History:
        """The agents are needed only until the list is settled."""
        origin = self.scenario, strategy, seed, replication
        model = _made(self.model or TransplantModel, TransplantModel, *origin)
        core: Core = model._bridge.core
        whom = Settle.EVERYONE if asked.years or asked.spells else Settle.COUNTED
        try:
            if model.acts_by_steps:
                _run(model, lambda: core.settled(whom))
            else:
                model._warn_if_unstepped()
            model._bridge.advance(inf, whom)
        finally:
            model.release()
        history = (
            core.history(asked) if asked.years or asked.spells or asked.people else core.close()
        )
        if not (
            model._bridge.placement.asking or any(programme.offers for programme in self.programmes)
        ):
            history.livers[:, Tally.OFFERS_MADE] = 0
        return history

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
        # A user's model has the columns of offers only if its agents answered them.
        livers = arrays["livers"]
        answered = livers[:, :, Tally.DISCARDED_LIVERS :].any()
        if not (answered or any(programme.offers for programme in self.programmes)):
            arrays = {**arrays, "livers": livers[:, :, : Tally.DISCARDED_LIVERS]}
        return super().tabulate(arrays)


class SolverWithPeople(AgentsSolver):
    """Runs a state-transition scenario through a user's `StateModel`."""

    def __init__(self, scenario: Scenario, model: Maker) -> None:
        super().__init__(scenario)
        self.chunk, self.model, self._scenario = 1, model, scenario

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None
    ) -> dict[str, np.ndarray]:
        records = Records(self, replications, people, starts)
        for strategy in self._scenario.strategies:
            for row, replication in enumerate(replications):
                model = _made(self.model, StateModel, self._scenario, strategy, seed, replication)
                try:
                    _run(model, lambda: False)
                finally:
                    model.release()
                model._record(records, row)
        return records.arrays()


def _made(
    maker: Maker, base: type, scenario: Scenario, strategy: str, seed: int, replication: int
) -> Any:
    arguments = {
        "scenario": scenario,
        "strategy": strategy,
        "rng": seed,
        "replication": replication,
    }
    name = getattr(maker, "__name__", repr(maker))
    model_class = getattr(maker, "func", maker)
    wanted = f"model is {name}, but must be a subclass of hepabm.{base.__name__}"
    if not callable(model_class) or (
        isinstance(model_class, type) and not issubclass(model_class, base)
    ):
        raise InputError(f"{wanted}: the class itself, or a functools.partial of it")
    try:
        signature(maker).bind(**arguments)
    except TypeError as fault:
        raise InputError(f"{wanted} that takes the keywords {KEYWORDS} ({fault})") from None
    model = maker(**arguments)
    kept = [getattr(model, key, None) for key in ("scenario", "strategy", "seed", "replication")]
    if not isinstance(model, base) or kept != [*arguments.values()]:
        raise InputError(f"{wanted} that passes on {KEYWORDS} unchanged, and sets no parameter")
    return model


def _run(model: SteppedModel, enough: Callable[[], bool]) -> None:
    if type(model).run_model is not SteppedModel.run_model:
        model.run_model()
    elif type(model).step is SteppedModel.step:
        model._warn_if_unstepped()
    while model.running and not enough():
        stop_if_unwanted()
        model.step()
    if not (model.finished or enough()):
        raise InputError(
            f"{type(model).__name__} stopped running in year {model.now:g}, before the counted "
            "had been followed to their end; leave `running` alone, and give a horizon instead"
        )
