"""The choice that a tornado or a threshold search puts to the test."""

from dataclasses import dataclass

import numpy as np

from hepabm.economics.ties import levelled, net_benefit, shortfalls
from hepabm.experiments.execution.points import Simulator
from hepabm.files.errors import InputError, finite_number, known_name
from hepabm.results.result import EVERYONE, Result

QUADRANTS = {
    (1, 1): "better and dearer",
    (-1, -1): "worse and cheaper",
    (0, 0): "same",
    **dict.fromkeys([(1, -1), (1, 0), (0, -1)], "dominant"),
    **dict.fromkeys([(-1, 1), (-1, 0), (0, 1)], "dominated"),
}


@dataclass(frozen=True)
class Decision:
    """Whose costs and QALYs count, and what a QALY is worth: by default, what the scenario says."""

    perspective: str
    wtp: float | None
    strategy: str | None
    versus: str | None

    @classmethod
    def checked(
        cls,
        simulator: Simulator,
        perspective: str,
        wtp: float | None,
        strategy: str | None,
        versus: str | None,
    ) -> "Decision":
        scenario, solver = simulator.scenario, simulator.solver
        if len(scenario.strategies) < 2:
            raise InputError(f"{scenario.origin}: has one strategy, so no decision; use a sweep")
        if "qalys_discounted" not in solver.outcomes:
            raise InputError(f"{scenario.origin}: has no QALYs, so no net benefit; use a sweep")
        known_name("perspective", perspective, (*solver.groups, EVERYONE))
        for name in (strategy, versus):
            if name is not None:
                known_name("strategy", name, scenario.strategies)
        if strategy is not None and strategy == versus:
            raise InputError(f"strategy and versus are both {strategy!r}; name two strategies")
        if wtp is None and scenario.willingness_to_pay is None:
            raise InputError(f"{scenario.origin}: has no willingness_to_pay; give one with --wtp")
        wtp = None if wtp is None else finite_number("wtp", wtp, low=0)
        return cls(perspective, wtp, strategy, versus)

    def price(self, result: Result) -> float:
        # Read from each result, since a parameter that varies may set it.
        return (result.scenario.willingness_to_pay or 0.0) if self.wtp is None else self.wtp

    def samples(self, result: Result) -> tuple[np.ndarray, np.ndarray]:
        """Costs and QALYs, by replication and strategy. Those that tie are exactly equal."""
        cost = levelled(result.samples("cost_discounted", self.perspective))
        return cost, levelled(result.samples("qalys_discounted", self.perspective))

    def benefit(self, result: Result) -> np.ndarray:
        return net_benefit(*self.samples(result), self.price(result))

    def pair(self, result: Result) -> tuple[str, str]:
        """Fill in the pair from the best strategies. Unless told, the healthier is first."""
        order = np.argsort(levelled(shortfalls(self.benefit(result))), kind="stable")
        others = [i for i in order if result.strategies[i] not in (self.strategy, self.versus)]
        if self.strategy is None and self.versus is None:
            effect = self.samples(result)[1].mean(axis=0)
            others = sorted(others[:2], key=lambda i: -effect[i])
        names = (result.strategies[i] for i in others)
        return self.strategy or next(names), self.versus or next(names)
