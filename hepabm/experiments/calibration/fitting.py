"""Calibrate a scenario."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Unpack

import numpy as np
import pandas as pd

from hepabm.experiments.calibration.identification import identify
from hepabm.experiments.calibration.optimiser import METHODS, Optimiser
from hepabm.experiments.calibration.outcome import Calibration
from hepabm.experiments.calibration.targets import (
    Target,
    Targets,
    as_rows,
    lookups_of,
    need_own_tables,
    read_targets,
)
from hepabm.experiments.execution.arguments import ScenarioSource, ranges_of
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import REPLICATIONS, Simulator, on_request
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.experiments.measures.picking import names_read, table_of, tables_read
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.text import reading
from hepabm.files.warnings import listening, noting, warn
from hepabm.results.result import Result
from hepabm.scenario.files import as_scenario

EVALUATIONS_EACH = 1_000  # for each parameter, unless a limit is given
BATCHES = 20
REPLICATIONS_WITH_PEOPLE = 40  # a row for each person is dear, at every step of a search


@noting
@reading()
def calibrate(
    scenario: ScenarioSource,
    fit: Iterable[str] | Mapping[str, tuple[float, float] | None],
    targets: Targets,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    method: str = "nelder-mead",
    max_evaluations: int | None = None,
    people: bool = False,
    years: bool = False,
    spells: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Unpack[Options],
) -> Calibration:
    """Find the values of some parameters that come closest to the targets.

    It starts from the scenario's values. A simulation uses the same people at every step.

    Args:
        scenario: A Scenario, a shipped name or a path.
        fit: A mapping of the parameters to (low, high), or names of those that have a `range`.
        targets: A file, a DataFrame, or a list of dictionaries and `Target` objects.
        replications: At each step. By default it is the scenario's number, or else 1000, or 40
            where people or spells are needed.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        method: "nelder-mead", "least-squares" or "differential-evolution".
        max_evaluations: The most steps; by default, 1,000 for each parameter.
        people: Whether a target that is a function needs `result.people`.
        years: Likewise, `result.years`.
        spells: Likewise, `result.spells`.
        sheet: The sheet of a workbook that has the targets.
        decimal: The decimal mark in the targets' file, where it is ambiguous.
        encoding: That file's encoding, where it is ambiguous.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A Calibration, with the fitted `values`, the `fitted` scenario, and each target's miss.

    Example:
        >>> import hepabm
        >>> target = {"strategy": "soc", "group": "all", "outcome": "qalys_discounted", "value": 20}
        >>> hepabm.calibrate("sick-sicker", ["onset_rate"], [target]).converged
        True
    """
    scenario = as_scenario(scenario)
    bounds, goals = ranges_of(scenario, fit), read_targets(targets, sheet, decimal, encoding)
    if (sheet or decimal or encoding) and not isinstance(targets, str | PathLike | pd.DataFrame):
        warn("sheet and decimal: are ignored, since the targets are not a table; leave them out")
    if not (bounds and any(goal.weight for goal in goals)):
        raise InputError("give at least one parameter to fit, and one target with a weight above 0")
    for name, (low, high) in bounds.items():
        if low == high:
            raise InputError(f"the range of {name} is the one value {low:g}; widen it")
    known_name("method", method, METHODS)
    limit = EVALUATIONS_EACH * len(bounds) if max_evaluations is None else max_evaluations
    limit = whole_number("max_evaluations", limit, 1, 10**7)
    lookups = lookups_of(goals)
    needed = tables_read(lookups, scenario)
    needed |= {*on_request(people=people, years=years, spells=spells)}
    # Working out the measures takes time, so it is done only if a target may read them.
    tables_named = {table_of(keys) for lookup in lookups for keys in lookup.terms}
    kind = (
        MeasuringSimulator if "measures" in tables_named or len(lookups) < len(goals) else Simulator
    )
    usual = REPLICATIONS_WITH_PEOPLE if needed - {"years"} else REPLICATIONS
    simulator = kind(
        scenario,
        seed,
        "people" in needed,
        sorted(needed - {"people"}),
        None,
        names_read(lookups, scenario),
    )
    count = simulator.count(replications, seed_used=method == "differential-evolution", usual=usual)
    stochastic = simulator.solver.stochastic
    if not need_own_tables(goals):
        simulator.skip_tables()
    fitted = [goal for goal in goals if goal.weight]

    settings = {"fit": bounds, "replications": count, "seed": simulator.seed, "method": method}
    settings["max_evaluations"] = limit
    if options.get("out") is not None:
        settings["targets"] = as_rows(goals)
        # A misspelt target should not leave a folder that the mended command may not use.
        _figures(simulator.trial(), goals, finite=False)
    with Job("calibrate", scenario, settings, simulator.unit(None), threads, options) as job:

        def solved(values: Mapping[str, float], size: int = count, first: int = 0) -> Result:
            return simulator.result(job, tuple(values.items()), size, first)

        def residuals(values: Mapping[str, float]) -> np.ndarray:
            figures = _figures(solved(values), fitted)
            return np.array([goal.residual(x) for goal, x in zip(fitted, figures, strict=True)])

        search = Optimiser(residuals, bounds, scenario.input_values, stochastic, simulator.seed)
        start = search.values(search.best)
        before = _figures(solved(start), goals, finite=False)
        with listening():  # warnings about values that were passed over do not matter
            converged = search.run(method, limit)
            parameters = _parameters(search, bounds, start, fitted, stochastic)
        simulator.at.cache_clear()  # so that the fit's own warnings are given
        values = search.values(search.best)
        simulator.check([tuple(values.items())])
        after = _figures(solved(values), goals, finite=False)

        # Batch means give a standard error to any figure, even one that a function works out.
        noise = np.full(len(goals), np.nan if stochastic else 0.0)
        if count > 1:
            size = max(count // BATCHES, 1)
            batches = [solved(values, size, b * size) for b in range(min(BATCHES, count))]
            spread = np.std([_figures(b, goals, finite=False) for b in batches], axis=0, ddof=1)
            noise = spread * np.sqrt(size / count)

        history = pd.DataFrame({"loss": search.losses}).reset_index(names="evaluation")
        tables = parameters, _report(goals, before, after, noise), history
        facts = simulator.seed, simulator.simulated(count), method, converged
        return job.finish(Calibration(scenario, *facts, *tables))


def _figures(result: Result, targets: Sequence[Target], finite: bool = True) -> np.ndarray:
    figures = []
    for target in targets:
        try:
            figures.append(float(target.figure(result)))
            if finite and not abs(figures[-1]) <= 1e60:
                raise InputError(f"the model gives {figures[-1]}; start from other values")
        except InputError as fault:
            raise InputError(f"target {target.name!r}: {fault}") from None
    return np.array(figures)


def _report(
    targets: Sequence[Target], before: np.ndarray, after: np.ndarray, noise: np.ndarray
) -> pd.DataFrame:
    rows = [(t.name, t.value, t.se, t.weight) for t in targets]
    table = pd.DataFrame(rows, columns=["target", "value", "se", "weight"])
    table = table.astype(dict.fromkeys(["value", "se", "weight"], float))
    return table.assign(
        start=before,
        fitted=after,
        fitted_se=noise,
        relative_miss=(after - table.value) / table.value.abs().replace(0, np.nan),
        residual=[target.residual(x) for target, x in zip(targets, after, strict=True)],
    )


def _parameters(
    search: Optimiser,
    bounds: Mapping[str, tuple[float, float]],
    start: Mapping[str, float],
    targets: Sequence[Target],
    stochastic: bool,
) -> pd.DataFrame:
    slopes = search.slopes(search.best, search.misses)
    noise = search.roughness(search.misses) if stochastic else np.zeros_like(slopes)
    reasons, errors = identify(slopes, noise, list(bounds))
    if not all(target.se for target in targets):
        errors[:] = np.nan  # weights alone say nothing of how sure a target is
    for i in np.flatnonzero(errors > 0.5):
        reasons[i] = "its standard error is over half of its range"
    low, high = np.transpose(list(bounds.values()))
    return pd.DataFrame(
        {
            "parameter": list(bounds),
            "start": list(start.values()),
            "value": list(search.values(search.best).values()),
            "se": errors * search.stretch(),
            "low": low,
            "high": high,
            "at_bound": np.abs(search.best - 0.5) > 0.5 - 10 * search.tolerance,
            "identified": [not reason for reason in reasons],
            "reason": [reason or None for reason in reasons],
        }
    )
