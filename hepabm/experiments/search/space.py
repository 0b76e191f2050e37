"""The parameters to be searched, and their map onto the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.execution.arguments import range_of
from hepabm.files.errors import InputError, known_name
from hepabm.scenario.scenario import Scenario

MAX_PARAMETERS = 30
LOG_RATIO = 20  # positive bounds this far apart are searched on a log scale
# Values are rounded to about this share of their range. A simulation cannot tell finer ones apart.
FINE, COARSE = 1e-4, 1 / 300


@dataclass(frozen=True)
class Space:
    """`table` has a row for each parameter: `low`, `high`, `start`, `whole`, `log` and `step`."""

    table: pd.DataFrame

    @classmethod
    def of(
        cls, scenario: Scenario, strategy: str, vary: Any, whole: Iterable[str], stochastic: bool
    ) -> "Space":
        """`vary` is a name, some names, or a mapping of names to (low, high), a range or None."""
        if not isinstance(vary, Mapping):
            vary = dict.fromkeys([vary] if isinstance(vary, str) else vary or ())
        if not 1 <= len(vary) <= MAX_PARAMETERS:
            raise InputError(f"vary: name from 1 to {MAX_PARAMETERS} parameters to search")
        whole = [whole] if isinstance(whole, str) else whole
        whole = {known_name("varied parameter", name, vary) for name in whole}
        rows = []
        for name, ends in vary.items():
            if isinstance(ends, range):
                if ends.step != 1:
                    raise InputError(f"{name}: a range must go up by 1; scale it in a formula")
                ends, whole = (ends.start, ends.stop - 1), whole | {name}
            low, high = _bounds(scenario, strategy, name, ends)
            if name in whole:
                low, high = math.ceil(low), math.floor(high)
            if low >= high:
                raise InputError(f"the range of {name} holds fewer than two values; widen it")
            log = name not in whole and low > 0 and high >= LOG_RATIO * low
            width = (low if log else high - low) * (COARSE if stochastic else FINE)
            step = 1.0 if name in whole else 10.0 ** math.floor(math.log10(width))
            start = scenario.values_under(strategy)[plain_name(name)]
            rows.append((name, float(low), float(high), float(start), name in whole, log, step))
        if len({plain_name(name) for name in vary}) < len(vary):
            raise InputError("vary: names a parameter twice, with and without its strategy")
        columns = ["parameter", "low", "high", "start", "whole", "log", "step"]
        return cls(pd.DataFrame(rows, columns=columns))

    @property
    def names(self) -> list[str]:
        return self.table.parameter.tolist()

    def __len__(self) -> int:
        return len(self.table)

    def _columns(self, *names: str) -> list[np.ndarray]:
        return [self.table[name].to_numpy() for name in names]

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        (log,) = self._columns("log")
        return np.where(log, np.log(np.where(log, values, 1)), values)

    def to_cube(self, values: np.ndarray) -> np.ndarray:
        low, high = map(self._scaled, self._columns("low", "high"))
        return (self._scaled(values) - low) / (high - low)

    def from_cube(self, cube: np.ndarray) -> np.ndarray:
        """The nearest values that may be tried: within the bounds, and rounded."""
        low, high, log, step = self._columns("low", "high", "log", "step")
        values = self._scaled(low) + cube.clip(0, 1) * (self._scaled(high) - self._scaled(low))
        values = np.where(log, np.exp(values * log), values)
        # On a log scale, the step grows tenfold with each power of ten.
        step = step * 10.0 ** np.floor(
            (self._scaled(values) - self._scaled(low)) * log / np.log(10)
        )
        # Dividing by a power of ten gives the float nearest to the decimal; multiplying may not.
        steps, per_unit = np.round(values / step), np.round(1 / step).clip(1)
        rounded = np.where(step < 1, steps / per_unit, steps * step).clip(low, high)
        return np.where(cube <= 0, low, np.where(cube >= 1, high, rounded)) + 0.0

    def size(self) -> float:
        """How many points there are: infinitely many, unless every parameter is whole."""
        low, high, whole = self._columns("low", "high", "whole")
        return math.prod(map(float, high - low + 1)) if whole.all() else math.inf

    def first_points(self, count: int, budget: int, rng: np.random.Generator) -> np.ndarray:
        """The strategy's own values, then a Latin hypercube; or every point, if they are few."""
        from scipy.stats import qmc

        low, high, start, whole = self._columns("low", "high", "start", "whole")
        if self.size() <= budget:
            return np.array(list(product(*map(np.arange, low, high + 1))))
        cube = qmc.LatinHypercube(len(self), seed=rng).random(count)
        # The two end values of a whole number get as much room as the others.
        values = np.where(whole, np.floor(low + cube * (high - low + 1)), self.from_cube(cube))
        if ((low <= start) & (start <= high) & ~(whole & (start % 1 > 0))).all():
            values = np.vstack([start, values])
        return np.array(list(dict.fromkeys(map(tuple, values))))[:count]

    def frame(self, values: np.ndarray | Sequence[np.ndarray]) -> pd.DataFrame:
        whole = self.table.parameter[self.table.whole]
        return pd.DataFrame(np.array(values), columns=self.names).astype(dict.fromkeys(whole, int))


def plain_name(name: str) -> str:
    """A parameter's name, without that of the strategy that sets it."""
    return name.rpartition(".")[2]


def _bounds(scenario: Scenario, strategy: str, name: str, ends: Any) -> tuple[float, float]:
    inputs = scenario.inputs
    known_name(
        "parameter",
        name,
        [*inputs, *(f"{strategy}.{n}" for n in scenario.parameters if name == f"{strategy}.{n}")],
    )
    if (owner := name.rpartition(".")[0]) not in ("", strategy):
        raise InputError(
            f"{name} is not of {strategy!r}, which is searched; add --strategy {owner}"
        )
    of_strategy = f"{strategy}.{plain_name(name)}"
    has_range = ends is None and of_strategy in inputs and inputs[of_strategy].range
    return range_of(scenario, of_strategy if has_range else plain_name(name), ends)
