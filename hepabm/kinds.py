"""The kinds of model, and what each must provide for every experiment to work on it."""

from __future__ import annotations

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from hepabm.scenario.fields import Section

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from hepabm.scenario.scenario import Scenario

# Given by name, so that a kind is imported only when a scenario asks for it.
DEFINITIONS = {
    "transplant": "hepabm.transplant.definition:Programme",
    "states": "hepabm.states.definition:StateDefinition",
}
# A kind's first solver is its default.
SOLVERS = {
    "transplant": {"agents": "hepabm.transplant.solver:TransplantSolver"},
    "states": {
        "cohort": "hepabm.states.cohort:CohortSolver",
        "sojourn": "hepabm.states.sojourn:SojournSolver",
        "agents": "hepabm.states.agents:AgentsSolver",
    },
}


class Definition(Section):
    """The model's own sections of a scenario, as one strategy leaves them."""

    @classmethod
    def expand(cls, strategy: Mapping[str, Any], body: Mapping[str, Any]) -> Mapping[str, Any]:
        """Spell out a strategy's shorthand as changes to the scenario's `body`."""
        return strategy

    def check(self) -> None:
        """Raise ValueError if sections that are valid alone cannot be run together."""


class Solver(Protocol):
    """Turns a Scenario, its constructor's one argument, into numbers. Threads may share one.

    A solver that can work on many draws of the parameters at once also has `solve_draws(known)`.
    It takes an array for each drawn parameter, and returns totals by draw, strategy, group and
    outcome.
    """

    groups: tuple[str, ...]  # without "all"
    outcomes: tuple[str, ...]
    stochastic: bool  # if not, one replication is the answer
    chunk: int  # how many replications make an efficient call that is still prompt

    def solve(self, seed: int, replications: range, people: bool = False) -> dict[str, np.ndarray]:
        """Return arrays that join along their first axis with those of the next replications.

        "totals" is indexed by replication, strategy, group and outcome. Others are for `tabulate`.
        """

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """Make the tables that are particular to this kind of model."""


def solver_for(scenario: Scenario) -> Solver:
    return resolve_name(SOLVERS[scenario.model][scenario.solver])(scenario)
