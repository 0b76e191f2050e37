"""Find the values of a parameter at which the decision changes."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se
from hepabm.economics.ties import best_on_average, net_benefit, shortfalls
from hepabm.experiments.execution.arguments import ScenarioSource, ranges_of
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.sensitivity.decisions import Decision
from hepabm.files.errors import InputError
from hepabm.files.warnings import noting
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE
from hepabm.scenario.files import as_scenario
from hepabm.scenario.scenario import Scenario

SCAN_POINTS = 9
CLOSE_ENOUGH = 0.02  # of a standard error: nearer to a tie than this, searching on is idle


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(Findings):
    """What `hepabm.threshold` returns.

    Attributes:
        parameter: The parameter that varied.
        versus: The strategy that the others are compared with.
        perspective: The group whose costs and health count.
        wtp: The willingness to pay for a QALY.
        crossings: Each value at which the preferred strategy goes from `below` to `above`.
        scan: Each strategy's net benefit across the range, less that of `versus`.
    """

    scenario: Scenario
    seed: int
    replications: int | None
    parameter: str
    versus: str
    perspective: str
    wtp: float
    crossings: pd.DataFrame
    scan: pd.DataFrame

    @property
    def value(self) -> float | None:
        """The lowest crossing; None if the decision is the same across the range."""
        return next(iter(self.crossings.value.tolist()), None)

    def frames(self) -> dict[str, pd.DataFrame]:
        return {"crossings": self.crossings, "scan": self.scan}

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("parameter", "value", "versus", "perspective", "wtp")


@noting
def threshold(
    scenario: ScenarioSource,
    parameter: str,
    between: tuple[float, float] | None = None,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategy: str | None = None,
    versus: str | None = None,
    perspective: str = EVERYONE,
    wtp: float | None = None,
    **options: Unpack[Options],
) -> Threshold:
    """Find the values of a parameter at which the preferred strategy changes.

    Nine evenly spaced values are tried first, all on the same people, so a change that reverses
    between two of them goes unseen.

    Args:
        scenario: A Scenario, a shipped name or a path.
        parameter: The parameter's name.
        between: Its (low, high); by default, its `range`.
        replications: How many times to simulate; by default, the scenario's number, or 1000.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        strategy: One strategy of a pair to compare. With no pair, all the strategies compete.
        versus: The other of the pair.
        perspective: The group whose costs and QALYs count; by default, everyone's.
        wtp: What a QALY is worth; by default, the scenario's `willingness_to_pay`.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A Threshold, with the lowest crossing as `value`, and all of them in `crossings`.

    Example:
        >>> import hepabm
        >>> crossing = hepabm.threshold("sick-sicker", "treatment_b_cost", (10_000, 30_000))
        >>> crossing.crossings[["below", "above"]].values.tolist()
        [['b', 'soc']]
    """
    scenario = as_scenario(scenario)
    low, high = ranges_of(scenario, {parameter: between})[parameter]
    if low == high:
        raise InputError(f"the range of {parameter} is the one value {low:g}; widen it")
    simulator = Simulator(scenario, seed)
    simulator.skip_tables()
    decision = Decision.checked(simulator, perspective, wtp, strategy, versus)
    count = simulator.count(replications)
    simulator.check(((parameter, end),) for end in (low, high))

    settings = {"parameter": parameter, "between": (low, high), "replications": count}
    settings |= {"seed": simulator.seed, **asdict(decision)}
    with Job("threshold", scenario, settings, simulator.unit(None), threads, options) as job:
        names = scenario.strategies
        if strategy and versus:
            names = versus, strategy
        elif strategy or versus:
            names = decision.pair(simulator.result(job, (), count))[::-1]
        columns = [scenario.strategies.index(name) for name in names]

        @cache
        def benefit(value: float) -> np.ndarray:
            result = simulator.result(job, ((parameter, float(value)),), count)
            cost, effect = (samples[:, columns] for samples in decision.samples(result))
            return net_benefit(cost, effect, decision.price(result))

        search = _Scan(benefit, low, high, simulator.solver.stochastic)
        ties = [
            (value, se, names[below], names[above])
            for left, right in pairwise(search.values)
            for value, se, below, above in search.crossings(left, right)
        ]
        crossings = pd.DataFrame(ties, columns=["value", "se", "below", "above"])
        rows = [
            (value, name, *search.lead(value, i, 0), i == search.best(value))
            for value in search.values
            for i, name in enumerate(names)
        ]
        scan = pd.DataFrame(rows, columns=["value", "strategy", "net_benefit", "se", "preferred"])
        price = (scenario.willingness_to_pay or 0.0) if decision.wtp is None else decision.wtp
        facts = simulator.seed, simulator.simulated(count), parameter, names[0], perspective, price
        return job.finish(Threshold(scenario, *facts, crossings, scan))


class _Scan:
    def __init__(
        self, benefit: Callable[[float], np.ndarray], low: float, high: float, stochastic: bool
    ) -> None:
        self.benefit, self.stochastic = benefit, stochastic
        self.values: list[float] = np.linspace(low, high, SCAN_POINTS).tolist()
        self.step = self.values[1] - low

    def best(self, value: float) -> int:
        return best_on_average(self.benefit(value))

    def lead(self, value: float, a: int, b: int) -> tuple[float, float]:
        """How far strategy `a` is ahead of `b`, and the standard error of that."""
        mean, se = mean_and_se(self.benefit(value)[:, a] - self.benefit(value)[:, b])
        return float(mean), float(se) if self.stochastic else 0.0

    def crossings(
        self, left: float, right: float, rivals: frozenset[int] = frozenset()
    ) -> Iterator[tuple[float, float, int, int]]:
        from scipy.optimize import bisect, brentq

        below, above = self.best(left), self.best(right)
        if below == above:
            return

        def gap(value: float) -> float:
            mean, se = self.lead(value, above, below)
            return 0.0 if abs(mean) < CLOSE_ENOUGH * se else mean

        def side(value: float) -> float:
            behind = shortfalls(self.benefit(value))
            return 1 if (behind[above], above) < (behind[below], below) else -1

        # Where the two tie over a stretch, the gap has no one root: find where the stretch ends.
        nudge = (right - left) * 1e-4
        ends = (left, left + nudge), (right, right - nudge)
        flat = any(all(self.lead(x, above, below) == (0, 0) for x in end) for end in ends)
        solve, function = (bisect, side) if flat or gap(left) * gap(right) > 0 else (brentq, gap)
        tolerance = self.step * (1e-4 if self.stochastic else 1e-10)
        tie = solve(function, left, right, xtol=max(tolerance, 1e-300), disp=False)
        third = self.best(tie)
        if third in (below, above, *rivals):
            yield tie, self._error(tie, above, below), below, above
        else:  # another strategy has its turn in between
            yield from self.crossings(left, tie, rivals | {third})
            yield from self.crossings(tie, right, rivals | {third})

    def _error(self, tie: float, a: int, b: int) -> float:
        """By the delta method: the noise in the lead, over the lead's slope."""
        if not self.stochastic:
            return 0.0
        left = max(tie - self.step / 2, self.values[0])
        right = min(tie + self.step / 2, self.values[-1])
        rise = abs(self.lead(right, a, b)[0] - self.lead(left, a, b)[0])
        return self.lead(tie, a, b)[1] * (right - left) / rise if rise else np.nan
