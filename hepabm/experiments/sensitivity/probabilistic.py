"""Probabilistic sensitivity analysis: solve a scenario at draws from its priors."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se
from hepabm.experiments.base.breakdowns import as_asked
from hepabm.experiments.execution.arguments import ScenarioSource, scenario_for
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import MAX_TOTALS, Simulator
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.warnings import noting, warn
from hepabm.results.measures import mean_and_se_where_known, measures_table
from hepabm.results.psa import PSA, checked_wtp
from hepabm.results.research import checked_research
from hepabm.results.result import EVERYONE, MEASURES
from hepabm.results.solver import Parts, Solver, solver_for
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.costs import counting

REPLICATIONS = 100  # of each draw, or the scenario's own number if that is smaller
DRAWS_AT_ONCE = 1_000  # for a solver that takes arrays of draws
DRAWS_IN_TURN = 16  # the most in one task, for any other
MAX_REPLICATIONS = 10**6


@noting
def psa(
    scenario: ScenarioSource,
    draws: int = 1000,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategies: str | Iterable[str] | None = None,
    wtp: float | Iterable[float] | None = None,
    measure: str | None = None,
    fixed: Iterable[str] = (),
    breakdown: bool | None = None,
    model: Any = None,
    research: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> PSA:
    """Draw the parameters from their priors, and solve the scenario at each draw.

    Args:
        scenario: A Scenario, a shipped name or a path.
        draws: How many to draw.
        replications: For each draw, which has people of its own so that their noise averages out;
            by default 100, or the scenario's number if that is fewer.
        seed: The same seed gives the same draws and people.
        threads: By default, every processor. It changes no number.
        strategies: Those to compare, with the comparator first; by default, all.
        wtp: One threshold, or several; by default, the scenario's.
        measure: The health that is valued: "qalys", the default, or "life_years".
        fixed: Parameters that keep their values, whatever their priors.
        breakdown: Whether to add the table `by_category`; by default, only where costs have
            categories and the solver takes all the draws at once.
        model: A Mesa model's class, to be run for each strategy and replication.
        research: The keywords of `PSA.with_research`, so that its tables are saved with the rest.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A PSA, with the draws, acceptability curves, the value of information, and any `measures`.

    Example:
        >>> import hepabm
        >>> len(hepabm.psa("sick-sicker", draws=200))
        200
    """
    scenario = scenario_for(scenario, model, options, strategies)
    simulator = MeasuringSimulator(scenario, seed, model=model)
    solver = simulator.solver
    measures = [name for name in MEASURES if f"{name}_discounted" in solver.outcomes]
    measure = known_name("measure", measure or next(iter(measures), MEASURES[0]), measures)
    thresholds = checked_wtp(wtp)
    if not thresholds and measure == "qalys":
        thresholds = checked_wtp(scenario.willingness_to_pay)
    if replications is None:
        replications = min(scenario.replications or REPLICATIONS, REPLICATIONS)
    if whole_number("replications", replications, 1, MAX_REPLICATIONS) > 1:
        simulator.needs_no("replications", replications, default=REPLICATIONS)
    replications = int(replications) if solver.stochastic else 1
    size = 2 * len(scenario.strategies) * (len(solver.groups) + 1) + len(scenario.inputs)
    draws = whole_number("draws", draws, 1, MAX_TOTALS // (4 * size))
    fixed = [fixed] if isinstance(fixed, str) else fixed
    fixed = sorted({known_name("parameter", name, scenario.inputs) for name in fixed})

    uncertain = scenario.draw(draws, simulator.seed)
    warn(*(f"fixed: {n} has no prior, so it is fixed already" for n in fixed if n not in uncertain))
    inputs = {name: x for name, x in uncertain.items() if name not in fixed}
    if not inputs:
        raise InputError(
            f"{scenario.origin}: no parameter is uncertain; give one a prior, "
            "such as prior = { gamma = { mean = 100, se = 20 } }"
        )
    # A drawn parameter does not follow its formula, so what that names has no say through it.
    formulas = [
        n
        for n, parameter in scenario.inputs.items()
        if n in inputs and isinstance(parameter.value, str)
    ]
    drawn = scenario.at({n: scenario.input_values[n] for n in formulas}) if formulas else scenario
    warn(*drawn.misses(() if model else inputs, "its prior"), *_values_lost(scenario, inputs))
    if _takes_arrays(solver) and not scenario.measures:
        step = DRAWS_AT_ONCE
    else:
        step = min(max(solver.chunk // replications, 1), DRAWS_IN_TURN)
        # A prior that strays out of bounds should be found now, not an hour in.
        for draw in sorted({int(i) for x in inputs.values() for i in (x.argmin(), x.argmax())}):
            _solver_at(simulator, {name: x[draw] for name, x in inputs.items()})
    tasks = [
        (first, {name: x[first : first + step] for name, x in inputs.items()})
        for first in range(0, draws, step)
    ]
    if breakdown and not scenario.categories:
        warn(
            "breakdown: is ignored, as no cost has categories; a run can give it by state and year"
        )
    split = _takes_arrays(solver) if breakdown is None else breakdown
    settings = {"draws": draws, "replications": replications, "seed": simulator.seed}
    choices: dict[str, Any] = {"wtp": thresholds, "measure": measure, "fixed": fixed}
    plan = checked_research(research, inputs, (*solver.groups, EVERYONE), thresholds)
    choices["research"] = dict(plan) or None
    choices |= as_asked(breakdown)

    with Job("psa", scenario, settings | choices, ("draws", draws), threads, options) as job:
        means, measured, noise = [], [], np.zeros(())
        for part in job.map(partial(_solve, simulator, replications, measure), tasks):
            means.append(part["means"])
            measured += [part["measures"]] if scenario.measures else []
            noise = noise + part["noise"] / draws
            job.advance(len(part["means"]))
        cost, effect = np.split(np.concatenate(means), 2, axis=2)
        if hasattr(solver, "warn_of_draws"):
            solver.warn_of_draws(inputs)
        shares = {}
        for category in scenario.categories if split else ():
            solve = partial(_solve_category, simulator, replications, measure)
            parts = job.map(solve, ((category, task) for task in tasks))
            shares[category] = np.concatenate([part["cost"] for part in parts])
        table = (
            measures_table(scenario, np.concatenate(measured), noun="draws") if measured else None
        )
        analysis = PSA(
            scenario,
            scenario.strategies,
            (*solver.groups, EVERYONE),
            thresholds,
            cost,
            effect,
            pd.DataFrame(inputs),
            measure,
            simulator.seed,
            simulator.simulated(replications),
            noise if solver.stochastic else None,
            plan,
            by_category=_by_category(simulator, shares | {EVERYONE: cost}) if shares else None,
            measures=table,
        )
        return job.finish(analysis)


def _values_lost(scenario: Scenario, drawn: Iterable[str]) -> Iterator[str]:
    """A prior that states its own centre takes no notice of a value that the user has set."""
    for name in drawn:
        if (old := scenario.former_values.get(name)) not in (None, scenario.input_values[name]):
            with suppress(InputError):
                if scenario.at({name: old}).draw(1)[name] == scenario.draw(1)[name]:
                    yield (
                        f"{scenario.origin}: {name}: its new value has no effect, as it is drawn "
                        "from a prior that does not follow it; fix it, or change the prior"
                    )


def _takes_arrays(solver: Solver) -> bool:
    return not solver.stochastic and hasattr(solver, "solve_draws")


def _solve(simulator: Simulator, count: int, measure: str, task: tuple[int, Arrays]) -> Arrays:
    """Each draw's mean costs and effects, and the sum over draws of those means' covariances."""
    first, inputs = task
    outcomes = [simulator.solver.outcomes.index(f"{o}_discounted") for o in ("cost", measure)]
    if _takes_arrays(simulator.solver) and not simulator.scenario.measures:
        try:
            totals = simulator.solver.solve_draws(inputs)  # type: ignore[attr-defined]
        except InputError as fault:
            raise _out_of_bounds(fault) from None
        return {"means": _by_perspective(totals[..., outcomes]), "noise": np.zeros(())}

    means, measured, noise = [], [], np.zeros(())
    for draw, values in enumerate(zip(*inputs.values(), strict=True), first):
        scenario, solver = _solver_at(simulator, dict(zip(inputs, values, strict=True)))
        replications = range(draw * count, (draw + 1) * count) if solver.stochastic else range(1)
        chunks = simulator.chunks(replications)
        parts = Parts(simulator.simulate(scenario, solver, chunk) for chunk in chunks).joined()
        samples = _by_perspective(parts["totals"][..., outcomes])
        if "measures" in parts:
            measured.append(mean_and_se_where_known(parts["measures"])[0])
        means.append(samples.mean(axis=0))
        if count > 1:
            spread = samples - means[-1]
            noise = noise + np.einsum("rpi,rpj->pij", spread, spread) / (count * (count - 1))
        elif solver.stochastic:
            noise = np.full((*means[0].shape, means[0].shape[1]), np.nan)
    measures = {"measures": np.array(measured)} if measured else {}
    return {"means": np.array(means), "noise": noise} | measures


def _solve_category(simulator: Simulator, count: int, measure: str, task: Any) -> Arrays:
    with counting([task[0]]):
        return {"cost": np.split(_solve(simulator, count, measure, task[1])["means"], 2, axis=2)[0]}


def _by_category(simulator: Simulator, costs: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """`costs` are discounted, by draw, perspective and strategy."""
    costs = {name: cost for name, cost in costs.items() if cost.any() or name == EVERYONE}
    levels = [simulator.scenario.strategies, [*simulator.solver.groups, EVERYONE], list(costs)]
    rows = pd.MultiIndex.from_product(levels, names=["strategy", "group", "category"])
    samples = np.stack(list(costs.values()), axis=-1).swapaxes(1, 2).reshape(-1, len(rows))
    figures = *mean_and_se(samples), *np.quantile(samples, [0.025, 0.975], axis=0)
    return pd.DataFrame(np.column_stack(figures), rows, ["mean", "se", "low", "high"]).reset_index()


def _by_perspective(totals: np.ndarray) -> np.ndarray:
    """From [row, strategy, group, cost or effect] to [row, perspective, costs then effects]."""
    with_all = np.concatenate([totals, totals.sum(axis=2, keepdims=True)], axis=2)
    return with_all.transpose(0, 2, 3, 1).reshape(len(totals), with_all.shape[2], -1)


def _solver_at(simulator: Simulator, values: Mapping[str, float]) -> tuple[Scenario, Solver]:
    try:
        scenario = simulator.scenario.at(values)
        return scenario, solver_for(scenario, simulator.model)
    except InputError as fault:
        raise _out_of_bounds(fault) from None


def _out_of_bounds(fault: InputError) -> InputError:
    return InputError(
        f"{fault}. That is in a draw from the priors: choose ones that keep in bounds"
    )
