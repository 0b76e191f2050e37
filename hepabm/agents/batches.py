"""Batches in which some strategy's policy is written in Python."""

from hepabm._core.histories import History, run_batch
from hepabm.agents.transplant_model import TransplantModel
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plans import Plan
from hepabm.transplant.solver import Asked, TransplantSolver


class SolverWithAgents(TransplantSolver):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.chunk = 1

    def _simulate(
        self, compiled: list[History], seed: int, batch: range, asked: Asked
    ) -> list[History]:
        plain = [h for h, p in zip(compiled, self.programmes, strict=True) if not p.needs_agents]
        run_batch(plain, seed, batch, asked.people)
        return [
            history if history in plain else self._with_agents(strategy, plan, seed, batch.start)
            for strategy, plan, history in zip(
                self.scenario.strategies, self.plans_for(asked), compiled, strict=True
            )
        ]

    def _with_agents(self, strategy: str, plan: Plan, seed: int, replication: int) -> History:
        """The agents are needed only until the list is settled."""
        model = TransplantModel(self.scenario, strategy, seed, replication=replication, _plan=plan)
        core = model._mirror.core
        try:
            while not core.settled and core.next_time < float("inf"):
                model.advance(core.next_time)
        finally:
            model.release()
        return model._history()
