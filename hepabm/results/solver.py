"""What a solver must do for every experiment to work on it."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError
from contextvars import ContextVar
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.results.measures import measures_table
from hepabm.results.result import Result
from hepabm.results.spools import Spool
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.kinds import SOLVERS, WITH_AGENTS

_worker = threading.local()
# A solver whose replications are long tells this of each fraction of one that it has done.
watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


class Solver(Protocol):
    """Turns a Scenario, its constructor's one argument, into numbers. Threads may share one.

    A solver that can work on many draws of the parameters at once also has `solve_draws(known)`.
    It takes an array for each drawn parameter, and returns totals by draw, strategy, group and
    outcome.

    Given `starts=`, the times at which some periods begin, `solve` also returns a "breakdown", by
    replication, strategy, group, period, component and item, as in `economics.breakdown`.
    """

    groups: tuple[str, ...]  # without "all"
    outcomes: tuple[str, ...]
    components: tuple[str, ...]  # what payoffs are for: states, tests and the like
    span: float  # the years that a breakdown should cover
    stochastic: bool  # if not, one replication is the answer
    chunk: int  # how many replications make an efficient call that is still prompt

    def solve(self, seed: int, replications: range, people: bool = False) -> dict[str, np.ndarray]:
        """Return arrays that join along their first axis with those of the next replications.

        "totals" is indexed by replication, strategy, group and outcome. Others are for `tabulate`.
        """

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """Make the tables that are particular to this kind of model."""


def solver_for(scenario: Scenario, model: Any = None) -> Solver:
    """`model` is a Mesa model's class, to run in place of the scenario's solver."""
    if model is not None and scenario.model not in WITH_AGENTS:
        raise InputError(f"model: a {scenario.model} model has no agents; leave it out")
    if model is not None or any(each.needs_agents for each in scenario.definitions.values()):
        return resolve_name(WITH_AGENTS[scenario.model])(scenario, model)
    return resolve_name(SOLVERS[scenario.model][scenario.solver])(scenario)


class Parts:
    """What a solver has returned for consecutive replications."""

    def __init__(self, parts: Iterable[Mapping[str, np.ndarray]] = ()) -> None:
        self._spools: dict[str, Spool] = {}
        for part in parts:
            self.add(part)

    def add(self, part: Mapping[str, np.ndarray]) -> None:
        for name, array in part.items():
            if name not in self._spools:
                # Rows of people will be a DataFrame, so a file would save nothing.
                by_replication = len(array) == len(part["totals"])
                self._spools[name] = Spool(None if by_replication else math.inf)
            self._spools[name].add(array)

    def joined(self) -> dict[str, np.ndarray]:
        return {name: spool.array() for name, spool in self._spools.items()}


def assemble(
    scenario: Scenario,
    solver: Solver,
    seed: int,
    parts: Parts | Iterable[Mapping[str, np.ndarray]],
    tabulating: bool = True,
) -> Result:
    """Join what a solver returned for consecutive replications."""
    arrays = (parts if isinstance(parts, Parts) else Parts(parts)).joined()
    totals, tables = arrays["totals"], solver.tabulate(arrays) if tabulating else {}
    if "measures" in arrays:
        tables = {
            "measures": measures_table(scenario, arrays["measures"], solver.stochastic)
        } | tables
    return Result(scenario, seed, solver.groups, solver.outcomes, totals, solver.stochastic, tables)


def heed(unwanted: threading.Event) -> None:
    """Make `stop_if_unwanted` raise in this thread, once the event is set."""
    _worker.unwanted = unwanted


def stop_if_unwanted() -> None:
    """A long task calls this now and then, so that Ctrl-C need not wait for its end."""
    if hasattr(_worker, "unwanted") and _worker.unwanted.is_set():
        raise CancelledError
