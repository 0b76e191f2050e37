"""Cost and QALYs by category, state and year. Each category is solved alone, on the same people."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from math import ceil, prod
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.breakdown import COST, ITEMS, QALYS
from hepabm.experiments.execution.jobs import Job
from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError
from hepabm.files.warnings import heard, warn
from hepabm.results.result import EVERYONE, Result
from hepabm.results.solver import Solver, solver_for
from hepabm.scenario.language.units import SAME_TIME
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.costs import counting

NUMBERS_AT_ONCE = 4_000_000
MAX_NUMBERS = 50_000_000  # for one replication


class BreakdownSolver:
    """Solves a scenario for its breakdown over periods that begin at `starts`. It can be sent."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        starts: np.ndarray,
        model: Any = None,
        split: bool = True,
    ) -> None:
        self.scenario, self.seed, self.starts, self.model = scenario, seed, starts, model
        self.categories = scenario.categories if split else ()

    @cached_property
    def solvers(self) -> list[Solver]:
        solvers = []
        for category in self.categories:
            with counting([category]):
                solvers.append(solver_for(self.scenario.at({}), self.model))
        return solvers or [solver_for(self.scenario, self.model)]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "solvers"}

    def chunks(self, replications: range) -> list[range]:
        solver = self.solvers[0]
        axes = self.scenario.strategies, solver.groups, self.starts, solver.components, ITEMS
        if (size := prod(map(len, axes)) * len(self.solvers)) > MAX_NUMBERS:
            raise InputError(
                f"{self.scenario.origin}: a breakdown would have over {MAX_NUMBERS:,} figures; "
                "take fewer years, longer periods or fewer strategies"
            )
        step = max(min(solver.chunk, NUMBERS_AT_ONCE // size), 1)
        return [replications[i : i + step] for i in range(0, len(replications), step)]

    def __call__(self, replications: range) -> np.ndarray:
        """By category, replication, strategy, group, period, line and item."""
        solve: list[Any] = [solver.solve for solver in self.solvers]
        return np.stack(
            [f(self.seed, replications, starts=self.starts)["breakdown"] for f in solve]
        )


def as_asked(breakdown: bool | None) -> dict[str, bool]:
    """The setting that a saved run keeps."""
    return {} if breakdown is None else {"breakdown": bool(breakdown)}


def with_breakdown(result: Result, simulator: Simulator, job: Job, asked: bool | None) -> Result:
    """Add the two tables, if they were asked for, or unless refused, if costs have categories."""
    scenario, solver = simulator.scenario, simulator.solver
    if not (scenario.categories if asked is None else asked):
        return result
    if EVERYONE in solver.components:
        raise InputError(
            f"{scenario.origin}: a breakdown keeps 'all' for totals; rename that state"
        )
    years = np.arange(max(ceil(solver.span - SAME_TIME), 1))
    breakdown_solver = BreakdownSolver(scenario, simulator.seed, years * 1.0, simulator.model)
    tasks = [("breakdown", chunk) for chunk in breakdown_solver.chunks(range(result.replications))]
    moments = {name: _Moments() for name in ("group", "year")}
    for (_, chunk), part in zip(
        tasks, job.map(partial(_summed, breakdown_solver), tasks), strict=True
    ):
        for name, accumulated in moments.items():
            accumulated.add(len(chunk), *part[name])

    labels = {"group": [*solver.groups, EVERYONE][-(len(solver.groups) == 1) :], "year": years}
    tables = {}
    for name, axis in (("breakdown", "group"), ("breakdown_by_year", "year")):
        levels = {"strategy": scenario.strategies, axis: labels[axis]}
        levels |= {
            "state": [*solver.components, EVERYONE],
            "category": [*breakdown_solver.categories, EVERYONE],
        }
        tables[name] = moments[axis].table(levels | {"outcome": ITEMS}, solver.stochastic)
    _check_sums(result, moments["group"].mean[:, -1, -1, -1])
    return replace(result, tables={**result.tables, **tables}, noted=heard())


def _summed(breakdown_solver: BreakdownSolver, task: tuple[str, range]) -> Arrays:
    """Means over some replications, and sums of squares about them, with each axis's totals."""
    sums, moments = breakdown_solver(task[1]), {}
    by_group = sums.sum(axis=4)
    by_group = _with_total(by_group, 3) if by_group.shape[3] > 1 else by_group
    for name, samples in (("group", by_group), ("year", sums.sum(axis=3))):
        samples = _with_total(samples, 4)
        if breakdown_solver.categories:
            health = samples[0, ..., QALYS::2].copy()  # which is the same whatever costs count
            samples[..., QALYS::2] = 0
            samples = _with_total(samples, 0)
            samples[-1, ..., QALYS::2] = health
        mean = samples.mean(axis=1, keepdims=True)
        both = np.concatenate([mean, ((samples - mean) ** 2).sum(axis=1, keepdims=True)], axis=1)
        moments[name] = np.moveaxis(both, 0, -2)
    return moments


def _with_total(values: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)


class _Moments:
    """Means and spreads, joined chunk by chunk, as the replications are too large to keep."""

    count = 0
    mean: Any = 0.0
    squares: Any = 0.0

    def add(self, count: int, mean: np.ndarray, squares: np.ndarray) -> None:
        gap, share = mean - self.mean, count / (self.count + count)
        self.squares = self.squares + squares + gap**2 * self.count * share
        self.mean, self.count = self.mean + gap * share, self.count + count

    def table(self, levels: Mapping[str, Any], stochastic: bool) -> pd.DataFrame:
        """Leave out what is 0 under every strategy, and the years after the last payment."""
        se = np.sqrt(self.squares / (self.count * (self.count - 1) or np.nan))
        paid = self.mean != 0
        wanted = paid.any(axis=(0, 1), keepdims=True)
        wanted[..., -1, -1, :] = True
        last = np.flatnonzero(paid.any(axis=(0, 2, 3, 4))).max(initial=0)
        if "year" in levels:
            wanted = wanted & (np.arange(paid.shape[1]) <= last)[:, None, None, None]
        places = np.nonzero(np.broadcast_to(wanted, paid.shape))
        labels = {name: np.take(levels[name], at) for name, at in zip(levels, places, strict=True)}
        figures = {"mean": self.mean[places], "se": se[places] if stochastic else 0.0}
        return pd.DataFrame(labels | figures)


def _check_sums(result: Result, sums: np.ndarray) -> None:
    """They fail only if a user's own Python reads costs, or draws numbers of its own."""
    for item in (COST, COST + 2):
        totals = result.samples(ITEMS[item]).mean(axis=0)
        if not np.allclose(sums[:, item], totals, 1e-6, 1e-6):
            warn(
                "the breakdown does not add up to the totals, as a second run on the same people "
                "went otherwise; let your policy or model depend on nothing but its seed"
            )
