"""The kinds of model, and what each must provide for every experiment to work on it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hepabm.scenario.language.fields import Section

# Given by name, so that a kind is imported only when a scenario asks for it.
DEFINITIONS = {
    "transplant": "hepabm.transplant.schema.programme:Programme",
    "states": "hepabm.states.schema.definition:StateDefinition",
    "partitioned": "hepabm.partitioned.definition:Partitioned",
    "tree": "hepabm.states.tree:DecisionTree",
}
# Each yields the lints of one strategy's definition, under a solver.
LINTS = {
    "transplant": "hepabm.transplant.lint.keys:lints",
    "states": "hepabm.states.lint.keys:lints",
    "partitioned": "hepabm.partitioned.lint:lints",
    "tree": "hepabm.states.tree:lints",
}
# Finds a key by which two strategies differ in the burn-in.
HEAD_STARTS = {"transplant": "hepabm.transplant.lint.burn_in:first_difference"}
WITH_AGENTS = {
    "transplant": "hepabm.agents.batches:SolverWithAgents",
    "states": "hepabm.agents.batches:SolverWithPeople",
}
# A kind's first solver is its default.
SOLVERS = {
    "transplant": {"agents": "hepabm.transplant.solver:TransplantSolver"},
    "states": {
        "cohort": "hepabm.states.solvers.cohort:CohortSolver",
        "sojourn": "hepabm.states.solvers.sojourn:SojournSolver",
        "agents": "hepabm.states.solvers.agents:AgentsSolver",
    },
    "partitioned": {"cohort": "hepabm.partitioned.solver:PartitionedSolver"},
    "tree": {"tree": "hepabm.states.tree:TreeSolver"},
}


class Definition(Section):
    """The model's own sections of a scenario, as one strategy leaves them."""

    @classmethod
    def assemble(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Copy into a whole scenario what it takes from others."""
        return data

    @classmethod
    def inherit(
        cls, strategy: str, changes: Mapping[str, Any], body: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """Add to a strategy's changes those that come with what `assemble` took.

        The past of the dated strategies has the empty name.
        """
        return changes

    @classmethod
    def expand(cls, strategy: Mapping[str, Any], body: Mapping[str, Any]) -> Mapping[str, Any]:
        """Spell out a strategy's shorthand as changes to the scenario's `body`."""
        return strategy

    def check(self) -> None:
        """Raise ValueError if sections that are valid alone cannot be run together."""

    def check_start(self, past: Any, starts: float) -> None:
        """Raise ValueError unless the model `past` can turn into this one after `starts` years."""
        raise ValueError(
            "starts: only a transplant programme has a past to start from; to change a value "
            "later on, let a formula read `time`"
        )

    @classmethod
    def check_together(cls, definitions: Mapping[str, Any]) -> None:
        """Raise ValueError for a fault that shows only when every strategy is looked at."""

    @property
    def spare(self) -> set[str]:
        """Names that came from another scenario, and are no slip if they are left idle."""
        return set()

    @property
    def needs_agents(self) -> bool:
        """Whether some rule is written in Python, and so must be shown Mesa agents."""
        return False
