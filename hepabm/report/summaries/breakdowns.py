"""Where the costs and QALYs of a run or a PSA come from."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hepabm.report.numbers import figure
from hepabm.report.summaries.parts import Block
from hepabm.results.result import EVERYONE, Result


def of_run(result: Result) -> Iterator[Block]:
    table = result.breakdown[result.breakdown.group == EVERYONE]
    cost, qalys = (table[table.outcome == f"{name}_discounted"] for name in ("cost", "qalys"))
    if result.scenario.categories:
        yield _block(
            result, "Discounted cost by category", cost[cost.state == EVERYONE], "category"
        )
    yield _block(result, "Discounted cost by state", cost[cost.category == EVERYONE], "state")
    yield _block(result, "Discounted QALYs by state", qalys, "state")


def of_psa(psa: Any) -> Block:
    table = psa.by_category[psa.by_category.group == EVERYONE]
    return _block(psa, "Discounted cost by category: means over draws", table, "category")


def _block(findings: Any, title: str, table: pd.DataFrame, by: str) -> Block:
    rows = [["", *(findings.scenario.labels.strategies[s] for s in table.strategy.unique())]]
    for name, part in table.groupby(by, sort=False):
        rows.append([f"  {name}", *map(figure, part["mean"], part.se)])
    return Block(title, rows)


def paths(result: Result) -> Block:
    table = result.paths
    rows = [["strategy", "path", *(name.replace("_", "-") for name in table.columns[2:])]]
    for strategy, path, *figures in table.itertuples(index=False):
        rows.append([result.scenario.labels.strategies[strategy], path, *map(figure, figures)])
    return Block("Each path through the tree, and what it pays", rows, 2)
