"""Run the first strategy, and the searched one at any point, and keep only their figures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hepabm.experiments.execution.jobs import Job
from hepabm.experiments.execution.points import Point
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.experiments.saved.journal import Arrays
from hepabm.experiments.search.space import plain_name
from hepabm.files.errors import InputError, Outage
from hepabm.files.warnings import listening, warn
from hepabm.results.result import NET_BENEFIT, Result
from hepabm.scenario.scenario import Scenario

# These take each replication in turn, so that its past is still in the solver's cache, and their
# solvers are still in the Simulator's.
POINTS_AT_ONCE = 12


class Trial(NamedTuple):
    """One point's figures, by replication and figure; or else why it has none."""

    samples: np.ndarray
    refusal: str = ""


class Trials:
    """The searched values are the strategy's own, so the first strategy and the past stay put."""

    def __init__(
        self,
        simulator: MeasuringSimulator,
        strategy: str,
        varied: Iterable[str],
        figures: Sequence[str],
    ) -> None:
        """`simulator` is of the first strategy and the searched one, at their own values."""
        scenario, names = simulator.scenario, [plain_name(name) for name in varied]
        values = {name: scenario.values_under(strategy)[name] for name in names}
        with listening():
            changes = {"strategies": {strategy: {"parameters": values}}}
            rule = scenario.only(strategy).with_changes(changes)
        self._inputs, self._figures = [f"{strategy}.{name}" for name in names], tuple(figures)
        warn(*rule.misses(self._inputs, "searching it"))
        self._fixed = _Worker(simulator, self._figures)
        self._rule = _Worker(MeasuringSimulator(rule, simulator.seed), self._figures)

    def of_base(self, job: Job, replications: range) -> tuple[np.ndarray, np.ndarray]:
        """The samples of the first strategy, and of the searched one at its own values."""
        parts = []
        tasks = [((), chunk) for chunk in self._fixed.simulator.chunks(replications)]
        for part in job.map(self._fixed, tasks):
            parts.append(part["figures"])
            job.advance(len(part["figures"]))
        samples = np.concatenate(parts)
        return samples[:, 0], samples[:, -1]

    def at(self, job: Job, values: np.ndarray, replications: range) -> list[Trial]:
        """Run each row of `values` on the same people."""
        points, chunks = self._points(values), self._rule.simulator.chunks(replications)
        rows = iter(range(len(points)))
        groups = iter(lambda: list(islice(rows, POINTS_AT_ONCE)), [])
        order = [(i, chunk) for group in groups for chunk in chunks for i in group]
        samples = np.full((len(points), len(replications), len(self._figures)), np.nan)
        refusals = [""] * len(points)
        outcomes = job.map(self._rule, [(points[i], chunk) for i, chunk in order])
        for part, (i, chunk) in zip(outcomes, order, strict=True):
            if "refusal" in part:
                refusals[i] = str(part["refusal"])
            else:
                samples[i, np.array(chunk) - replications.start] = part["figures"][:, 0]
            job.advance(len(chunk))
        return list(map(Trial, samples, refusals))

    def check(self, values: np.ndarray) -> None:
        """Warn of what looks like a slip at these points."""
        self._rule.simulator.check(self._points(values))

    def _points(self, values: np.ndarray) -> list[Point]:
        return [tuple(zip(self._inputs, row, strict=True)) for row in values.tolist()]


@dataclass(frozen=True)
class _Worker:
    """Does one task, on a thread or on a cluster."""

    simulator: MeasuringSimulator
    figures: tuple[str, ...]

    def __call__(self, task: tuple[Point, range]) -> Arrays:
        try:
            arrays = self.simulator(task)
        except InputError as fault:
            if isinstance(fault, Outage) or not task[0]:
                raise
            return {"refusal": np.array(str(fault))}
        scenario, solver = self.simulator.at(task[0])
        result = Result(scenario, 0, solver.groups, solver.outcomes, arrays["totals"])
        measures = list(scenario.measures)

        def samples(name: str) -> np.ndarray:
            if name in measures:
                return arrays["measures"][..., measures.index(name)]
            if name in (*solver.outcomes, NET_BENEFIT):
                return result.samples(name)
            return np.zeros(arrays["totals"].shape[:2])  # only the first strategy counts it

        return {"figures": np.stack([samples(name) for name in self.figures], axis=-1)}


def with_finalists(
    scenario: Scenario, strategy: str, finalists: Mapping[str, Mapping[str, float]]
) -> Scenario:
    """The first strategy, and a copy of `strategy` for each finalist, which sets these values."""
    first, data = scenario.strategies[0], scenario.to_dict()
    written = data.get("strategies", {first: {}})
    data["strategies"] = {first: written[first]}
    for place, (name, values) in enumerate(finalists.items(), 1):
        copy = _with_lives_named(written[strategy], strategy, data.get("groups") or {})
        parameters = copy.get("parameters", {}) | {plain_name(n): x for n, x in values.items()}
        data["strategies"][name] = copy | {"label": f"finalist {place}", "parameters": parameters}
    if "budget" in data and finalists:
        data["budget"] |= {"strategy": next(iter(finalists)), "versus": first}
    with listening():  # what only the other strategies used is now idle, but is no slip
        return Scenario(data, scenario.name, scenario.origin).with_warnings(scenario.warnings)


def _with_lives_named(changes: Mapping[str, Any], strategy: str, groups: Any) -> dict[str, Any]:
    """An imported life follows its strategy of the same name. A renamed copy must ask for it."""
    copy = dict(changes)
    for name, group in groups.items():
        if strategy in group.get("borrowed", {}).get("strategies", ()):
            chosen = {"life_strategy": group.get("life_strategy", strategy)}
            if name in copy:  # the shorthand for groups.NAME
                copy[name] = chosen | copy[name]
            else:
                changed = copy.get("groups", {})
                copy["groups"] = changed | {name: chosen | changed.get(name, {})}
    return copy
