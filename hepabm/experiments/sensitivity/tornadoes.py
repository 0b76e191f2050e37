"""One-way sensitivity analysis: move each parameter alone to the ends of its range."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.estimates import lead_and_se, margin, ratio_and_se
from hepabm.experiments.execution.arguments import ScenarioSource, ranges_of, scenario_for
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.experiments.sensitivity.decisions import QUADRANTS, Decision
from hepabm.files.errors import InputError
from hepabm.files.warnings import noting
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Tornado(Findings):
    """What `hepabm.tornado` returns.

    With no threshold, or one strategy, there is no decision, and only measures are compared.

    Attributes:
        strategy: The strategy in question.
        versus: Its comparator.
        perspective: The group whose costs and health count.
        wtp: The willingness to pay for a QALY.
        base: `strategy` minus `versus` in the base case. `icer` is missing where one dominates, as
            `quadrant` says. `preferred` is the best of all the strategies, and `clear` says whether
            it leads the next by at least two standard errors.
        ends: The same at both ends of each range, with the widest swing in net benefit first.
        measures: The scenario's measures in the base case, where `parameter` is missing, and at
            each end.
    """

    scenario: Scenario
    seed: int
    replications: int | None
    strategy: str | None
    versus: str | None
    perspective: str
    wtp: float | None
    base: pd.DataFrame | None
    ends: pd.DataFrame
    measures: pd.DataFrame | None = None

    def frames(self) -> dict[str, pd.DataFrame]:
        names = ["base"] * (self.wtp is not None) + ["ends"]
        return self._named(*names, *["measures"] * (self.measures is not None))

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("strategy", "versus", "perspective", "wtp")


@noting
def tornado(
    scenario: ScenarioSource,
    vary: Iterable[str] | Mapping[str, tuple[float, float] | None] | None = None,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategies: str | Iterable[str] | None = None,
    strategy: str | None = None,
    versus: str | None = None,
    perspective: str = EVERYONE,
    wtp: float | None = None,
    model: Any = None,
    **options: Unpack[Options],
) -> Tornado:
    """Move each parameter alone to the ends of its range, on the same people.

    Args:
        scenario: A Scenario, a shipped name or a path.
        vary: Names of parameters, or a mapping of them to (low, high); by default, all that have a
            `range`.
        replications: How many times to simulate; by default, the scenario's number, or 1000.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        strategies: Those to run, with the measures' comparator first; by default, all.
        strategy: The strategy to judge; by default, one of the two with the highest net benefit.
        versus: The strategy to judge it against; by default, the other of those two.
        perspective: The group whose costs and QALYs count; by default, everyone's.
        wtp: What a QALY is worth; by default, the scenario's `willingness_to_pay`.
        model: A Mesa model's class, to be run for each strategy and replication.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A Tornado, with the comparison in the `base` case and at the `ends`, and any `measures`. A
        scenario with measures needs no threshold, and then only they are compared.

    Example:
        >>> import hepabm
        >>> hepabm.tornado("sick-sicker", ["treatment_b_cost"]).ends.value.tolist()
        [10400.0, 15900.0]
    """
    scenario = scenario_for(scenario, model, options, strategies)
    ranged = [name for name, parameter in scenario.inputs.items() if parameter.range]
    ranges = ranges_of(scenario, ranged if vary is None else vary, model)
    if not ranges:
        raise InputError(f"{scenario.origin}: no parameter has a range; add range = [LOW, HIGH]")
    simulator = MeasuringSimulator(scenario, seed, model=model)
    simulator.skip_tables()
    decision = Decision(perspective, wtp, strategy, versus)
    has_decision = len(scenario.strategies) > 1 and scenario.willingness_to_pay is not None
    if has_decision or not scenario.measures or decision != Decision(EVERYONE, None, None, None):
        decision, has_decision = Decision.checked(simulator, *astuple(decision)), True
    count = simulator.count(replications)
    points = [((name, value),) for name, ends in ranges.items() for value in ends]
    simulator.check(points)

    settings = {"vary": ranges, "replications": count, "seed": simulator.seed, **asdict(decision)}
    size = simulator.unit(count * (1 + len(points)))
    with Job("tornado", scenario, settings, size, threads, options) as job:
        results = simulator.results(job, [(), *points], count)
        base = next(results)
        pair = decision.pair(base) if has_decision else None
        rows, measured = [], []
        for i, (((name, value),), result) in enumerate(zip(points, results, strict=True)):
            end = {"parameter": name, "end": ("low", "high")[i % 2], "value": value}
            rows.append(end | _compared(result, decision, pair) if pair else end)
            measured += [result.measures.assign(**end)] if scenario.measures else []
        ends, measures = pd.DataFrame(rows), None
        if measured:
            measures = pd.concat([base.measures.assign(end="base"), *measured], ignore_index=True)
            measures = measures[[*end, *base.measures]]
        how = simulator.seed, simulator.simulated(count)
        if not pair:
            return job.finish(
                Tornado(scenario, *how, None, None, EVERYONE, None, None, ends, measures)
            )
        centre = _compared(base, decision, pair)
        swing = ends.groupby("parameter").net_benefit.transform(
            lambda benefits: np.ptp([*benefits, centre["net_benefit"]])
        )
        ends = ends.iloc[np.argsort(-swing.to_numpy(), kind="stable")].reset_index(drop=True)
        facts = *how, *pair, perspective, decision.price(base)
        return job.finish(Tornado(scenario, *facts, pd.DataFrame([centre]), ends, measures))


def _compared(result: Result, decision: Decision, pair: tuple[str, str]) -> dict[str, Any]:
    new, old = map(result.strategies.index, pair)
    benefit = decision.benefit(result)
    cost, effect, gain = (x[:, new] - x[:, old] for x in (*decision.samples(result), benefit))
    row: dict[str, Any] = {}
    for name, samples in {"cost": cost, "effect": effect, "net_benefit": gain}.items():
        row[name], row[f"{name}_se"] = map(float, result.estimate(samples))
    signs = int(np.sign(row["effect"])), int(np.sign(row["cost"]))
    icer, se = map(float, ratio_and_se(cost, effect))
    traded = signs[0] * signs[1] > 0
    lead, lead_se = lead_and_se(benefit)
    return row | {
        "icer": icer if traded else np.nan,
        "icer_se": (se if result.stochastic else 0.0) if traded else np.nan,
        "quadrant": QUADRANTS[signs],
        "preferred": result.strategies[benefit.mean(axis=0).argmax()],
        "clear": not result.stochastic or bool(lead >= margin(lead_se, result.replications)),
    }
