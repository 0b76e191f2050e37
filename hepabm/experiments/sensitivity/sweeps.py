"""Run a scenario over a grid of parameter values."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hepabm.experiments.execution.arguments import ScenarioSource, scenario_for, values_of
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.files.errors import InputError
from hepabm.files.warnings import noting, warn
from hepabm.results.findings import Findings
from hepabm.scenario.scenario import Scenario

MAX_POINTS = 100_000
MAX_ROWS = 2_000_000  # a model's own table, such as a trace, is left out if it would have more


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Findings):
    """Every table of a Result, as an attribute, with the rows of all the points stacked.

    Each begins with `point`, which counts from 0, and a column for each parameter that varied.

    Attributes:
        points: The parameters' values at each point.
        tables: The stacked tables, by name.
    """

    scenario: Scenario
    seed: int
    replications: int | None  # at each point; None where nothing is simulated
    points: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that varied."""
        return tuple(self.points.columns)

    def frames(self) -> dict[str, pd.DataFrame]:
        return {"points": self.points, **self.tables}

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"varied": self.parameters}

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name in (tables := self.__dict__.get("tables", {})):
            return tables[name]
        raise AttributeError(
            f"this sweep has no {name!r}; a table of over {MAX_ROWS:,} rows is left out"
        )


@noting
def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[float]],
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategies: str | Iterable[str] | None = None,
    model: Any = None,
    **options: Unpack[Options],
) -> Sweep:
    """Run every combination of some parameters' values, all on the same people.

    Args:
        scenario: A Scenario, a shipped name or a path.
        vary: The values of each parameter, by its name.
        replications: How many times to simulate; by default, the scenario's number, or 1000.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        strategies: Those to compare, with the comparator first; by default, all.
        model: A Mesa model's class, to be run for each strategy and replication.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A Sweep. Each point has the tables and numbers that `run` gives for its values.

    Example:
        >>> import hepabm
        >>> swept = hepabm.sweep("sick-sicker", {"treatment_b_cost": [10_000, 30_000]})
        >>> swept.net_benefit.query("perspective == 'all' and preferred").strategy.tolist()
        ['b', 'soc']
    """
    scenario = scenario_for(scenario, model, options, strategies)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary: give each parameter its values, as in {"rate": [0.1, 0.2]}')
    # Spans such as 1:5,5:20:5 meet at a value, which is one point.
    grid = {
        name: [*dict.fromkeys(values_of(scenario, name, listed))] for name, listed in vary.items()
    }
    if (size := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {size:,} points, but may have {MAX_POINTS:,}; thin it out")
    points = [tuple(zip(grid, values, strict=True)) for values in product(*grid.values())]
    simulator = MeasuringSimulator(scenario, seed, model=model)
    count = simulator.count(replications)
    if model is None:  # which may read any parameter
        warn(*scenario.misses(grid, "varying it"))
    ends = product(*(dict.fromkeys([min(values), max(values)]) for values in grid.values()))
    simulator.check(tuple(zip(grid, values, strict=True)) for values in ends)

    settings = {"vary": grid, "replications": count, "seed": simulator.seed}
    with Job("sweep", scenario, settings, simulator.unit(count * size), threads, options) as job:
        frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
        for result in simulator.results(job, points, count):
            if not frames:
                lengths = {name: len(table) * size for name, table in result.tables.items()}
                too_long = {name for name, length in lengths.items() if length > MAX_ROWS}
                too_long -= {"measures"}
                if too_long == set(lengths) - {"measures"}:
                    simulator.skip_tables()
            for name, frame in result.frames().items():
                if name not in too_long:
                    frames[name].append(frame)
        where = pd.DataFrame(map(dict, points))
        tables = {name: _stacked(where, listed) for name, listed in frames.items()}
        return job.finish(
            Sweep(scenario, simulator.seed, simulator.simulated(count), where, tables)
        )


def _stacked(points: pd.DataFrame, frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    point = np.repeat(points.index, [len(frame) for frame in frames])
    taken = {"point", *table.columns}
    labels = points.iloc[point].rename(columns=lambda n: f"{n}_parameter" if n in taken else n)
    return pd.concat([labels.reset_index(names="point"), table], axis=1)
