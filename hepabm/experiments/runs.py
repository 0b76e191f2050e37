"""Run a scenario."""

import os
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from hepabm.errors import InputError, whole_number
from hepabm.experiments.executors import in_order, thread_count
from hepabm.experiments.progress import progress_bar
from hepabm.kinds import Solver, solver_for
from hepabm.result import Result
from hepabm.scenario.files import as_scenario
from hepabm.scenario.scenario import Scenario

MAX_SEED = 2**64 - 1
MAX_TOTALS = 10**9  # 8 GB


def run(
    scenario: Scenario | str | os.PathLike[str],
    replications: int = 1000,
    seed: int = 1,
    threads: int | None = None,
    *,
    people: bool = False,
    progress: bool | None = None,
) -> Result:
    """Run every strategy of a scenario on the same people.

    The numbers depend on `seed` and `replications`, never on `threads`, which by default uses
    every processor. `people=True` adds `result.people`, a row for each person.
    """
    scenario = as_scenario(scenario)
    solver = solver_for(scenario)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    totals_each = len(scenario.strategies) * len(solver.groups) * len(solver.outcomes)
    count = whole_number("replications", replications, 1, MAX_TOTALS // totals_each)
    everything = range(count if solver.stochastic else 1)
    chunks = (everything[first : first + solver.chunk] for first in everything[:: solver.chunk])

    parts = []
    with progress_bar("replications", len(everything), progress) as advance:
        solve = partial(solver.solve, seed, people=people)
        for part in in_order(solve, chunks, thread_count(threads)):
            parts.append(part)
            advance(len(part["totals"]))
            if people and len(parts) == 1:
                _check_room(part, len(everything))
    return assemble(scenario, solver, seed, parts)


def assemble(
    scenario: Scenario, solver: Solver, seed: int, parts: Iterable[Mapping[str, np.ndarray]]
) -> Result:
    """Join what a solver returned for consecutive replications."""
    parts = list(parts)
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    totals, tables = arrays["totals"], solver.tabulate(arrays)
    return Result(scenario, seed, solver.groups, solver.outcomes, totals, solver.stochastic, tables)


def _check_room(first_part: Mapping[str, np.ndarray], replications: int) -> None:
    bytes_each = sum(array.nbytes for array in first_part.values()) / len(first_part["totals"])
    if (most := int(4e9 / bytes_each)) < replications:
        raise InputError(
            f"a row for each person would take over 4 GB; ask for at most {most:,} replications"
        )
