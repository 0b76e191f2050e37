"""Solve a partitioned-survival model, as the cohort model that has the same trace.

Rank people from the longest-lived to the shortest. Each state is then a band of ranks between two
curves, and a move is where one cycle's band overlaps another of the next. Real people need not keep
their ranks, so nothing is reported that depends on it.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.payoffs import PAYOFFS
from hepabm.files.warnings import warn
from hepabm.partitioned.lint import SLIGHT, gaps
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.settings import Economics
from hepabm.states.discretise.grid import Grid
from hepabm.states.discretise.tables import StateTables
from hepabm.states.solvers.cohort import CohortSolver

COST, DISCOUNTED = PAYOFFS.index("cost"), PAYOFFS.index("cost_discounted")


class PartitionedSolver(CohortSolver):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        cohorts = [cohort for model in self.models.values() for cohort in model.cohorts.values()]
        self._living = {name for c in cohorts for name, s in c.states.items() if not s.dead}
        unknown = {f"entered_{name}" for name in self._living}
        self._known = [i for i, name in enumerate(self.outcomes) if name not in unknown]
        self.outcomes = tuple(self.outcomes[i] for i in self._known)

    def grid(self, model: Any) -> Grid:
        cycles = model.horizon / model.cycle
        if abs(cycles - round(cycles)) > 1e-7:
            raise ValueError(
                f"horizon: is {cycles:.10g} cycles, but must be a whole number of them; "
                'give it in the unit of the cycle, as in "520 weeks"'
            )
        return super().grid(model)

    def chances(
        self, model: Any, cohort: Any, name: str, tables: StateTables
    ) -> tuple[list[np.ndarray], bool]:
        if tables.state.dead:
            return [], False
        curves = cohort.survival(tables.grid.step, tables.grid.steps + 2)
        # Where curves cross, the earlier is lowered to the later.
        tops = [*accumulate(reversed(curves), np.minimum)][::-1]
        i = list(cohort.states).index(name)
        low, high = tops[i - 1][:, :-1] if i else 0.0, tops[i][:, :-1]
        # Those above a curve, a cycle later, have gone past its state.
        size = np.maximum(high - low, 1e-300)
        past = [np.clip(high - top[:, 1:], 0, high - low) / size for top in tops[i:]]
        return [gone - further for gone, further in zip(past, [*past[1:], 0], strict=True)], False

    def totals(
        self,
        models: Mapping[str, Any],
        economics: Economics,
        draws: int,
        arrays: dict[str, np.ndarray] | None = None,
        starts: np.ndarray | None = None,
    ) -> np.ndarray:
        totals = super().totals(models, economics, draws, arrays, starts)
        if all(model.undiscounted for model in models.values()):
            spared_arrays: dict[str, np.ndarray] | None = None if starts is None else {}
            spared = {strategy: model.spared for strategy, model in models.items()}
            of_spared = super().totals(spared, economics, draws, spared_arrays, starts)
            totals[..., DISCOUNTED] += of_spared[..., COST] - of_spared[..., DISCOUNTED]
            if arrays and spared_arrays:
                arrays["breakdown"][..., 2] += (
                    spared_arrays["breakdown"][..., 0] - spared_arrays["breakdown"][..., 2]
                )
        return totals[..., self._known]

    def warn_of_draws(self, known: Mapping[str, np.ndarray]) -> None:
        """Count the draws of these parameters in which a curve rises above the next."""
        count, crossed = len(next(iter(known.values()))), Counter[tuple[str, str, str]]()
        batch = self.draws_at_once()
        for first in range(0, count, batch):
            draws = {name: values[first : first + batch] for name, values in known.items()}
            for strategy, model in self.scenario.resolve(draws).definitions.items():
                pairs: dict[tuple[str, str], Any] = {}
                for cohort in model.cohorts.values():
                    # The base case's grid, as a draw may have a cycle of its own.
                    for pair, gap in gaps(self.models[strategy], cohort).items():
                        pairs[pair] = pairs.get(pair, False) | (gap.max(axis=0) > SLIGHT)
                for pair, by_draw in pairs.items():
                    crossed[strategy, *pair] += np.broadcast_to(
                        by_draw, min(batch, count - first)
                    ).sum()
        for (strategy, earlier, later), times in (+crossed).items():
            warn(
                f"{self.scenario.origin}: under strategy {strategy!r}, {earlier} crosses {later} "
                f"in {times:,} of {count:,} draws ({times / count:.1%}), and is lowered to it there"
            )

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        trace = super().tabulate(arrays)["trace"]
        return {"trace": trace.assign(entered=trace.entered.mask(trace.state.isin(self._living)))}

    def _table_size(self, strategy: str) -> int:
        model = self.models[strategy]
        curves = sum(len(cohort.states) ** 2 for cohort in model.cohorts.values())
        return super()._table_size(strategy) + curves * round(model.horizon / model.cycle)
