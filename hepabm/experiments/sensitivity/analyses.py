"""Scenario analyses: solve a scenario under each of its named sets of changes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.estimates import ratio_and_se
from hepabm.economics.ties import levelled
from hepabm.experiments.base.severity import severity
from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.experiments.sensitivity.decisions import QUADRANTS
from hepabm.files.errors import InputError, known_name
from hepabm.files.warnings import listening, noting, warn
from hepabm.results.findings import Findings
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.changes import removed
from hepabm.scenario.files import as_scenario
from hepabm.scenario.lint import Place, found_at, leaves
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.distributions import FAMILIES

BASE_CASE = "base case"
BESIDE_A_FAMILY = ("hazard_ratio", "hazard_floor", "splice", "cap")


@dataclass(frozen=True, eq=False, repr=False)
class Analyses(Findings):
    """What `hepabm.analyses` returns. The base case comes first in each table.

    Attributes:
        versus: The strategy that the others are compared with.
        comparisons: Each strategy minus `versus`, in each analysis.
        icers: Each analysis's own frontier.
    """

    scenario: Scenario
    seed: int
    replications: int | None
    versus: str
    comparisons: pd.DataFrame
    icers: pd.DataFrame

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("comparisons", "icers")

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("versus")


@noting
def analyses(
    scenario: ScenarioSource,
    names: str | Iterable[str] | None = None,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    versus: str | None = None,
    **options: Unpack[Options],
) -> Analyses:
    """Solve the base case, and then each of the scenario's `[analyses]`, on the same people.

    Args:
        scenario: A scenario, a shipped name or a path.
        names: The analyses to run; by default, all.
        replications: Of each, if the model is simulated.
        seed: Of the random numbers.
        threads: By default, every processor.
        versus: The strategy with which the others are compared; by default, the first.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for any experiment.

    Returns:
        The tables `comparisons` and `icers`.

    Example:
        >>> import hepabm
        >>> round(hepabm.analyses("oncology", "waning").comparisons.icer[0])
        126451
    """
    scenario = as_scenario(scenario)
    written = scenario.to_dict().get("analyses")
    if not written:
        raise InputError(f"{scenario.origin}: has no analyses; add one, as [analyses.NAME]")
    if len(scenario.strategies) < 2:
        raise InputError(f"{scenario.origin}: has one strategy, so nothing to compare")
    if BASE_CASE in written:
        raise InputError(f"{scenario.origin}: analyses: {BASE_CASE!r} is always run; rename it")
    versus = known_name("strategy", versus or scenario.strategies[0], scenario.strategies)
    names = [names] if isinstance(names, str) else names or written
    names = [known_name("analysis", name, written) for name in dict.fromkeys(names)]
    simulators = {BASE_CASE: Simulator(scenario, seed)}
    for name in names:
        simulators[name] = simulator_of(scenario, name, written[name], seed)
        if versus not in simulators[name].scenario.strategies:
            raise InputError(
                f"{scenario.origin}: analyses.{name}: removes the comparator, {versus}"
            )
        if len(simulators[name].scenario.strategies) < 2:
            raise InputError(f"{scenario.origin}: analyses.{name}: leaves nothing to compare")
    if "qalys_discounted" not in simulators[BASE_CASE].solver.outcomes:
        raise InputError(f"{scenario.origin}: has no QALYs, so no ICERs; use a sweep")
    leading = max(simulators.values(), key=lambda simulator: simulator.solver.stochastic)
    count = leading.count(replications)
    chunks = {
        name: simulator.chunks(range(count if simulator.solver.stochastic else 1))
        for name, simulator in simulators.items()
    }
    settings = {"names": names, "replications": count, "seed": leading.seed, "versus": versus}
    size = leading.unit(sum(parts[-1].stop for parts in chunks.values()))
    with Job("analyses", scenario, settings, size, threads, options) as job:
        tasks = ((name, chunk) for name, parts in chunks.items() for chunk in parts)
        solved, results = job.map(partial(_solve, simulators), tasks), {}
        for name, simulator in simulators.items():
            parts = islice(solved, len(chunks[name]))
            results[name] = assemble(simulator.scenario, simulator.solver, leading.seed, parts)
            job.advance(results[name].replications)
        labels = {name: written.get(name, {}).get("label") or name for name in results}
        facts = leading.seed, leading.simulated(count), versus
        return job.finish(Analyses(scenario, *facts, *_tables(results, labels, versus)))


def pairwise(result: Result, versus: str) -> pd.DataFrame:
    """Each other strategy minus `versus`, counting everyone. `icer` is missing under dominance."""
    costs, effects = (levelled(result.samples(f"{x}_discounted")) for x in ("cost", "qalys"))
    wtp, old, rows = result.scenario.willingness_to_pay, result.strategies.index(versus), []
    for new, strategy in enumerate(result.strategies):
        if new == old:
            continue
        cost, effect = (x[:, new] - x[:, old] for x in (costs, effects))
        benefit = cost * np.nan if wtp is None else effect * wtp - cost
        row: dict[str, Any] = {"strategy": strategy, "versus": versus}
        for name, samples in {"cost": cost, "effect": effect, "net_benefit": benefit}.items():
            row[name], row[f"{name}_se"] = map(float, result.estimate(samples))
        signs = int(np.sign(row["effect"])), int(np.sign(row["cost"]))
        icer, se = map(
            float, ratio_and_se(cost, effect) if signs[0] * signs[1] > 0 else [np.nan] * 2
        )
        se = se if result.stochastic else 0.0
        rows.append(row | {"icer": icer, "icer_se": se, "quadrant": QUADRANTS[signs]})
    return pd.DataFrame(rows)


def _solve(simulators: Mapping[str, Simulator], task: tuple[str, range]) -> Arrays:
    return simulators[task[0]](((), task[1]))


def _tables(
    results: Mapping[str, Result], labels: Mapping[str, str], versus: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    comparisons, frontiers, base = {}, {}, results[BASE_CASE]
    for name, result in results.items():
        table = pairwise(result, versus).assign(preferred=result.preferred or "")
        if result.scenario.economics.severity:
            shortfall, about = severity(result), f"analyses.{name}: " * (name != BASE_CASE)
            weight = shortfall.weight
            warn(*(about + text for text in shortfall.warnings if text.startswith("severity")))
            table = table.assign(weight=weight, weighted_icer=table.icer / weight)
        comparisons[name, labels[name]] = table
        icers = result.icers.query("perspective == 'all' and measure == 'qalys'")
        frontiers[name] = icers.drop(columns=["perspective", "measure"])
        same_tables = table.equals(comparisons[BASE_CASE, BASE_CASE])
        if name != BASE_CASE and same_tables and np.array_equal(result.totals, base.totals):
            warn(f"{base.scenario.origin}: analyses.{name}: changes no result; check its keys")
    stacked = pd.concat(comparisons, names=["analysis", "label"]).reset_index([0, 1])
    icers = pd.concat(frontiers, names=["analysis"]).reset_index(0)
    return stacked.reset_index(drop=True), icers.reset_index(drop=True)


def simulator_of(base: Scenario, name: str, analysis: Any, seed: int = 1) -> Simulator:
    """Check an analysis and make it ready to run. Its errors and warnings begin with its name."""

    def blamed(text: object) -> str:
        return f"{base.origin}: analyses.{name}: {str(text).removeprefix(f'{base.origin}: ')}"

    changes = {key: x for key, x in analysis.items() if key not in ("label", "description")}
    try:
        if not isinstance(analysis.get("label", ""), str):
            raise ValueError("label: must be text")
        data = removed(base.to_dict(), changes.get("remove", []))
        with listening() as said:
            scenario = base.with_changes(_keeping_modifiers(data, changes))
            simulator = Simulator(scenario, seed)
    except ValueError as fault:
        raise InputError(blamed(fault)) from None
    warn(*map(blamed, [*said, *_overridden(data, changes)]))
    return simulator


def _keeping_modifiers(base: Any, changes: Any) -> Any:
    """In an analysis, another family is only that: it keeps all that stands beside the old one."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    changes = {key: _keeping_modifiers(base.get(key), change) for key, change in changes.items()}
    if base.keys() & FAMILIES and (changes.keys() - base.keys()) & {*FAMILIES}:
        return {key: base[key] for key in BESIDE_A_FAMILY if key in base} | changes
    return changes


def _overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Iterator[str]:
    """A new family for all that some strategy escapes would change one arm, and not the other."""

    def families(table: Any, place: Place) -> bool:
        return isinstance(curve := found_at(place, table), Mapping) and bool(
            curve.keys() & FAMILIES
        )

    places = (leaf[:i] for leaf in leaves(changes) for i, key in enumerate(leaf) if key in FAMILIES)
    for place in dict.fromkeys(places):
        for name, strategy in base.get("strategies", {}).items():
            if families(strategy, place) and not families(changes, ("strategies", name, *place)):
                yield (
                    f"{'.'.join(place)}: does not reach {name!r}, which has a curve of its own; "
                    f"change strategies.{name}.{'.'.join(place)} too, or use `families`"
                )
