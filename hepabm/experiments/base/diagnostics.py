"""Checks on a simulation's own settings: its burn-in, and its number of replications."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se, ratio_and_se
from hepabm.experiments.execution.arguments import ScenarioSource, is_plain
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError, known_name
from hepabm.files.warnings import noting
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE, NET_BENEFIT
from hepabm.scenario.files import as_scenario
from hepabm.scenario.language.fields import Steps
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario

MAX_PERIODS = 200
PEOPLE_AT_ONCE = 50  # replications, since each has a row for every person


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Findings):
    """What `hepabm.diagnose` returns.

    Attributes:
        outcome: The outcome that `running_means` follows.
        group: The group whose outcome it is.
        running_means: The estimate and its error, as replications are added.
        waits_by_year: The mean wait by year of referral; empty if there is no waiting list.
        drift: The mean wait in the first third of the counted years, and in the last.
    """

    scenario: Scenario
    seed: int
    replications: int
    outcome: str
    group: str
    running_means: pd.DataFrame
    waits_by_year: pd.DataFrame
    drift: pd.DataFrame

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("running_means", "waits_by_year", "drift")

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("outcome", "group")


@noting
def diagnose(
    scenario: ScenarioSource,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    outcome: str | None = None,
    group: str = EVERYONE,
    **options: Unpack[Options],
) -> Diagnostics:
    """Show whether the burn-in is long enough, and whether the replications are enough.

    Args:
        scenario: A Scenario, a shipped name or a path.
        replications: How many times to simulate; by default, the scenario's number, or 1000.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        outcome: The one to follow; by default net benefit or, with no threshold, life-years.
        group: The group whose outcome it is; by default, everyone.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        Diagnostics, with `running_means` and, for a waiting list, `waits_by_year` and `drift`.

    Example:
        >>> import hepabm
        >>> checks = hepabm.diagnose("single-queue", replications=10)
        >>> checks.drift.columns.tolist()
        ['strategy', 'early', 'late', 'change', 'change_se']
    """
    simulator = Simulator(as_scenario(scenario), seed)
    scenario, solver = simulator.scenario, simulator.solver
    if not solver.stochastic:
        raise InputError(f"the {scenario.solver} solver simulates nothing, so has no diagnostics")
    outcomes = [NET_BENEFIT] * (scenario.willingness_to_pay is not None) + list(solver.outcomes)
    usual = [name for name in (NET_BENEFIT, "life_years", *outcomes) if name in outcomes]
    outcome = known_name("outcome", outcome or usual[0], outcomes)
    known_name("group", group, (*solver.groups, EVERYONE))
    count = simulator.count(replications)
    queued = scenario.model == "transplant"

    settings = {"replications": count, "seed": simulator.seed, "outcome": outcome, "group": group}
    size = simulator.unit(count * (1 + queued))
    with Job("diagnose", scenario, settings, size, threads, options) as job:
        means = simulator.result(job, (), count).running_means(outcome, group)
        by_year, drift = _waits(job, simulator, count) if queued else ([], [])
        tables = (
            pd.DataFrame(by_year, columns=["strategy", "year", "counted", "days", "days_se"]),
            pd.DataFrame(drift, columns=["strategy", "early", "late", "change", "change_se"]),
        )
        diagnostics = Diagnostics(scenario, simulator.seed, count, outcome, group, means, *tables)
        return job.finish(diagnostics)


def by_referral(scenario: Scenario) -> bool:
    """Whether whole waits are known, and nothing is dated from the end of the burn-in."""
    rates = (
        s.per_year
        for programme in scenario.definitions.values()
        for s in programme.sources.values()
    )
    dated = scenario.starts or any(isinstance(rate, Steps) for rate in rates)
    return is_plain(scenario) and not dated


def _waits(job: Job, simulator: Simulator, count: int) -> tuple[list[Any], list[Any]]:
    scenario = simulator.scenario
    programme = scenario.definitions[scenario.strategies[0]]
    burn_in, end = programme.burn_in, programme.burn_in + programme.counted_years
    thirds = np.linspace(burn_in, end, 4)
    if by_referral(scenario):
        # Count everyone from year 0, so that the burn-in's own patients can be seen.
        whole = {"burn_in": 0, "counted_years": end}
        everyone = scenario.with_changes({"strategies": dict.fromkeys(scenario.strategies, whole)})
        years = np.arange(0, end, math.ceil(end / MAX_PERIODS))
        work = partial(_tally, Simulator(everyone, simulator.seed, people=True), years, thirds)
    else:
        span = programme.counted_years
        years = burn_in + np.arange(0, span - 1e-9, math.ceil(span / MAX_PERIODS))
        listing = Simulator(scenario, simulator.seed, tables=["spells"])
        work = partial(_time_listed, listing, np.append(years, end) - burn_in, thirds - burn_in)
    size = min(simulator.solver.chunk, PEOPLE_AT_ONCE)
    parts = []
    for part in job.map(work, (range(count)[i : i + size] for i in range(0, count, size))):
        parts.append(part)
        job.advance(len(part["years"]))
    by_year, by_third = (np.concatenate([part[key] for part in parts]) for key in parts[0])

    rows, drifts = [], []
    for s, strategy in enumerate(scenario.strategies):
        waits = ratio_and_se(by_year[:, 0, s], by_year[:, 1, s])
        rows += [
            (strategy, y, y >= burn_in, *figures) for y, *figures in zip(years, *waits, strict=True)
        ]
        days, patients = by_third[:, 0, s][:, [1, 3]], by_third[:, 1, s][:, [1, 3]]
        early, late = mean = ratio_and_se(days, patients)[0]
        # Each replication's influence on the two ratios, so that the error of their gap is paired.
        pull = (days - mean * patients) / np.maximum(patients.mean(axis=0), 1e-300)
        drifts.append((strategy, early, late, late - early, float(mean_and_se(pull @ [-1, 1])[1])))
    return rows, drifts


def _tally(simulator: Simulator, years: np.ndarray, thirds: np.ndarray, batch: range) -> Arrays:
    """Days waited, then patients: by replication, strategy and period of referral."""
    scenario = simulator.scenario
    people = simulator.solver.tabulate(simulator(((), batch)))["people"]
    groups = {group for programme in scenario.definitions.values() for group in programme.groups}
    waiting = people[people.group.isin(groups) & (people.fate != "never_listed")]
    cell = (waiting.replication - batch.start) * len(scenario.strategies)
    cell += pd.Categorical(waiting.strategy, scenario.strategies).codes

    def sums(edges: np.ndarray) -> np.ndarray:
        shape = len(batch), len(scenario.strategies), len(edges) + 1
        cells = cell * shape[2] + np.searchsorted(edges, waiting.referred, side="right")
        both = [np.bincount(cells, w, math.prod(shape)) for w in (waiting.wait_days, None)]
        return np.stack([tally.reshape(shape) for tally in both], axis=1)

    return {"years": sums(years[1:]), "thirds": sums(thirds[:-1])}


def _time_listed(
    simulator: Simulator, years: np.ndarray, thirds: np.ndarray, batch: range
) -> Arrays:
    """As `_tally`, with the days spent listed in each period, and the spells that start in it.

    By Little's law their ratio is the mean wait of a settled list, and no horizon cuts it short.
    """
    spells, strategies = (
        simulator.solver.tabulate(simulator(((), batch)))["spells"],
        simulator.scenario.strategies,
    )
    cell = (spells.replication - batch.start) * len(strategies)
    cell += pd.Categorical(spells.strategy, strategies).codes
    start, end = spells.start.to_numpy(), spells.end.to_numpy()

    def sums(edges: np.ndarray) -> np.ndarray:
        listed = np.empty((len(batch), 2, len(strategies), len(edges) - 1))
        for i, (low, high) in enumerate(pairwise(edges)):
            days = (end.clip(low, high) - start.clip(low, high)) * DAYS_PER_YEAR
            for k, weights in enumerate((days, (start >= low) & (start < high))):
                totals = np.bincount(cell, weights, len(batch) * len(strategies))
                listed[:, k, :, i] = totals.reshape(len(batch), -1)
        return listed

    return {"years": sums(years), "thirds": sums(np.append(0, thirds))}  # with an empty burn-in
