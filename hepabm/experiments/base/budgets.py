"""Budget impact: what a payer spends each year, with and without a strategy, undiscounted.

Each batch of entrants goes through the model from its beginning, and keeps the strategy that it
entered on. So a year's cost is a sum, over batches, of a stretch of one person's mean cost.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.breakdown import COST
from hepabm.economics.estimates import mean_and_se
from hepabm.experiments.base.breakdowns import BreakdownSolver
from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.warnings import noting, warn
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE
from hepabm.scenario.files import as_scenario
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.budget import Budget

MAX_STRETCHES = 500_000  # years times batches
REPLICATIONS = 100
MAX_SAMPLES = 1_000_000
FIGURES = ("cost_without", "cost_with", "impact")


@dataclass(frozen=True, eq=False, repr=False)
class BudgetImpact(Findings):
    """What `hepabm.budget_impact` returns. Years are counted from 0.

    Attributes:
        strategy: The strategy that is taken up.
        versus: The one that it replaces.
        costs: An array by replication, category, year, and without or with the strategy.
        drawn: The same by draw from the priors, if any, and with no categories.
    """

    scenario: Scenario
    strategy: str
    versus: str
    seed: int
    replications: int | None
    costs: np.ndarray
    drawn: np.ndarray

    @property
    def budget(self) -> Budget:
        """The population and uptake that were used."""
        assert self.scenario.economics.budget
        return self.scenario.economics.budget

    @cached_property
    def years(self) -> pd.DataFrame:
        """Who enters in each year, how many of them take up the strategy, and what is spent."""
        marks, (times, people, uptake) = self.budget.marks(), self.budget.batches()
        year = (times + 1e-9).astype(int)
        columns = {"year": np.arange(len(marks) - 1), "until": marks[1:]}
        for name, counts in (("entrants", people), ("taking_up", people * uptake)):
            columns[name] = np.bincount(year, counts, len(marks) - 1)
        return pd.DataFrame(columns | self.figures(self.costs.sum(axis=1), self.drawn))

    @cached_property
    def total(self) -> pd.DataFrame:
        """One row, for all the years together."""
        people = self.years[["entrants", "taking_up"]].sum().to_dict()
        samples = self.costs.sum(axis=(1, 2))[:, None], self.drawn.sum(axis=1, keepdims=True)
        return pd.DataFrame(people | self.figures(*samples))

    @cached_property
    def by_category(self) -> pd.DataFrame:
        """Each year's costs and impact, by category of cost."""
        levels = [self.scenario.categories or [EVERYONE], self.years.year]
        rows = pd.MultiIndex.from_product(levels, names=["category", "year"]).to_frame(index=False)
        return rows.assign(**self.figures(self.costs.reshape(len(self.costs), -1, 2)))

    def figures(self, costs: np.ndarray, drawn: np.ndarray | None = None) -> dict[str, Any]:
        """Summarise costs without and with the strategy.

        Args:
            costs: An array by replication, row, and without or with.
            drawn: The same by draw from the priors, if any.

        Returns:
            The columns of a table: each mean, its error and, with draws, its middle 95%.
        """
        columns = {}
        for name, samples in _with_impact(costs):
            columns[name], se = mean_and_se(samples)
            columns[f"{name}_se"] = se if self.replications else np.zeros_like(se)
        for name, samples in _with_impact(drawn) if drawn is not None and len(drawn) else ():
            columns[f"{name}_mean"], columns[f"{name}_mean_se"] = mean_and_se(samples)
            columns[f"{name}_low"], columns[f"{name}_high"] = np.quantile(
                samples, [0.025, 0.975], 0
            )
        return columns

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("years", "total", "by_category")

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("strategy", "versus") | {"draw_count": len(self.drawn)}


def _with_impact(costs: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    return zip(FIGURES, (costs[..., 0], costs[..., 1], costs[..., 1] - costs[..., 0]), strict=True)


@noting
def budget_impact(
    scenario: ScenarioSource,
    strategy: str | None = None,
    versus: str | None = None,
    *,
    population: float | str | None = None,
    entrants: float | str | Sequence[float] | None = None,
    uptake: float | str | Sequence[float] | None = None,
    years: float | str | None = None,
    every: float | str | None = None,
    draws: int = 0,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    **options: Unpack[Options],
) -> BudgetImpact:
    """The yearly cost of a population under `versus`, and as it takes up `strategy`.

    The arguments from `strategy` to `every` replace those in the scenario's `[budget]`.

    Args:
        scenario: A Scenario, a shipped name or a path.
        strategy: The new strategy; by default the second, if there are two.
        versus: The one that it replaces; by default, the first.
        population: The people who enter at time 0.
        entrants: Those who enter each year: a number, a list by year, or a formula of `time`.
        uptake: The share of those entering who get `strategy`, in any of the same forms.
        years: How many years the budget covers.
        every: Entrants come together, at the start of each period of this length.
        draws: How many to draw from the priors, for each figure's mean and middle 95%.
        replications: How many times to simulate, if the solver simulates.
        seed: The same seed gives the same people and draws.
        threads: By default, every processor. It changes no number.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A BudgetImpact, with the tables `years` and `total`.

    Example:
        >>> import hepabm
        >>> budget = hepabm.budget_impact("oncology", entrants=100, uptake=0.5, years=3, every=1)
        >>> budget.years.taking_up.round().tolist()
        [50.0, 50.0, 50.0]
    """
    scenario = as_scenario(scenario)
    if scenario.model == "transplant":
        raise InputError(
            f"{scenario.origin}: a programme has its own population; `hepabm run --years` gives "
            "its yearly cost under each strategy"
        )
    overrides = {"strategy": strategy, "versus": versus, "population": population, "years": years}
    overrides |= {"entrants": entrants, "uptake": uptake, "every": every}  # type: ignore[dict-item]
    overrides = {
        key: x.to_numpy() if isinstance(x, pd.Series) else x for key, x in overrides.items()
    }
    scenario = scenario.with_changes(
        {"budget": {k: x for k, x in overrides.items() if x is not None}}
    )
    names = _compared(scenario)
    simulator = Simulator(scenario, seed)
    draws = whole_number("draws", draws, 0, MAX_SAMPLES)
    if replications is None:
        replications = min(scenario.replications or REPLICATIONS, REPLICATIONS)
    if whole_number("replications", replications, 1, MAX_SAMPLES) > 1:
        simulator.needs_no("replications", replications, default=REPLICATIONS)
    if not draws:
        simulator.needs_no("seed", seed, default=1)
    count = int(replications) if simulator.solver.stochastic else 1
    base = Spending(scenario, simulator.seed, names)
    warn(*(f"{scenario.origin}: budget: {warning}" for warning in base.extra_warnings()))
    inputs = scenario.draw(draws, simulator.seed) if draws else {}
    if draws and not inputs:
        raise InputError(f"{scenario.origin}: no parameter has a prior to draw from; give one")

    settings = {"draws": draws, "replications": count, "seed": simulator.seed}
    size = ("draws", draws) if draws else simulator.unit(count)
    with Job("budget_impact", scenario, settings, size, threads, options) as job:
        costs, drawn = [], []
        for part in job.map(base, base.breakdown_solver.chunks(range(count))):
            costs.append(part["costs"])
            job.advance(0 if draws else len(part["costs"]))
        points = ((i, {name: float(x[i]) for name, x in inputs.items()}) for i in range(draws))
        for part in job.map(partial(_at_a_draw, base, count), points):
            drawn.append(part["costs"])
            job.advance(1)
        arrays = np.concatenate(costs), np.reshape(drawn, (draws, len(base.places) - 1, 2))
        simulated = simulator.simulated(count)
        return job.finish(BudgetImpact(scenario, *names, simulator.seed, simulated, *arrays))


def _compared(scenario: Scenario) -> tuple[str, str]:
    budget, strategies = scenario.economics.budget, scenario.strategies
    assert budget
    if len(strategies) < 2:
        raise InputError(f"{scenario.origin}: has one strategy, so nothing to compare; add another")
    usual = next(name for name in strategies if name != budget.strategy)
    versus = known_name("strategy", budget.versus or usual, strategies)
    others = [name for name in strategies if name != versus]
    if budget.strategy is None and len(others) > 1:
        raise InputError(f"{scenario.origin}: say which strategy is taken up: {', '.join(others)}")
    strategy = known_name("strategy", budget.strategy or others[0], strategies)
    if strategy == versus:
        raise InputError(f"strategy and versus are both {versus!r}; name two")
    return strategy, versus


class Spending:
    """Works out the budget of some replications. `names` are the new strategy and the old."""

    def __init__(
        self, scenario: Scenario, seed: int, names: tuple[str, str], split: bool = True
    ) -> None:
        budget = scenario.economics.budget
        assert budget
        self.scenario, self.names, self.end = scenario, names, budget.end
        try:
            times, self.people, self.uptake = budget.batches()
        except ValueError as fault:
            raise InputError(f"{scenario.origin}: budget: {fault}") from None
        if not self.people.any():
            raise InputError(
                f"{scenario.origin}: budget: has nobody; give a population or entrants"
            )
        if len(times) * len(marks := budget.marks()) > MAX_STRETCHES:
            raise InputError(f"{scenario.origin}: budget: has too many batches; lengthen `every`")
        # How long each batch has been in the model, at each year's beginning and end.
        so_far = np.maximum(marks[:, None] - times, 0)
        starts, places = np.unique(so_far.round(12), return_inverse=True)
        self.places = places.reshape(so_far.shape)
        self.breakdown_solver = BreakdownSolver(scenario, seed, starts, split=split)

    def extra_warnings(self) -> Iterator[str]:
        if np.ptp(self.uptake) and not self.people[1:].any():
            yield (
                "uptake: only its first value is used, as people keep the strategy that they "
                "enter on, and all enter at time 0; give those who start later as entrants"
            )
        horizon = min(getattr(self.scenario.definitions[n], "horizon", np.inf) for n in self.names)
        if horizon < self.end - 1e-9:
            yield (
                f"runs for {self.end:g} years, but the horizon is {horizon:g}, so people cost "
                "nothing after that; lengthen the horizon, if they should"
            )

    def __call__(self, replications: range) -> Arrays:
        new, old = map(self.scenario.strategies.index, self.names)
        by_period = self.breakdown_solver(replications)[..., COST].sum(axis=(3, 5))
        so_far = np.cumsum(by_period, axis=-1) - by_period
        each = np.diff(so_far[..., self.places], axis=-2)  # by year and batch, for one person
        without = each[:, :, old] @ self.people
        change = (each[:, :, new] - each[:, :, old]) @ (self.people * self.uptake)
        return {"costs": np.stack([without, without + change], axis=-1).swapaxes(0, 1)}


def _at_a_draw(base: Spending, count: int, task: tuple[int, Mapping[str, float]]) -> Arrays:
    draw, values = task
    try:
        at_draw = Spending(
            base.scenario.at(values), base.breakdown_solver.seed, base.names, split=False
        )
        if at_draw.end != base.end:
            raise InputError("budget.years: follows an uncertain parameter")
        chunks = at_draw.breakdown_solver.chunks(range(draw * count, (draw + 1) * count))
        return {
            "costs": np.concatenate([at_draw(chunk)["costs"] for chunk in chunks]).mean(axis=(0, 1))
        }
    except InputError as fault:
        raise InputError(f"{fault}. That is in a draw from the priors: change them") from None
