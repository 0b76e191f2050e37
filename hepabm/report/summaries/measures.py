"""A scenario's measures, as the summary of each experiment shows them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hepabm.economics.estimates import margin
from hepabm.report.numbers import figure
from hepabm.report.summaries.parts import Block

SHOWN_CHANGES = 4  # of one strategy, in a verdict
SHOWN_ROWS = 200


def block(findings: Any, table: pd.DataFrame) -> Block:
    """A row for each measure, and a column for each strategy."""
    labels, (first, *others) = findings.scenario.labels, findings.scenario.strategies
    rows = [["", *(labels.strategies[name] for name in (first, *others))]]
    for name, of_measure in table.groupby("measure", sort=False):
        rows.append([labels.measures[name], *_cells(of_measure, first)])
    changes = f" under {labels.strategies[first]}, then changes from it" if others else ""
    return Block(f"Measures{changes}", rows)


def by_point(
    findings: Any, headings: Sequence[str], points: Mapping[Any, tuple[list[str], pd.DataFrame]]
) -> Block:
    """A column for each measure. Each point has its labels, and its rows of the table."""
    labels, (first, *others) = findings.scenario.labels, findings.scenario.strategies
    measures = [labels.measures[name] for name in findings.scenario.measures]
    rows = [[*headings, *["strategy"] * bool(others), *measures]]
    for names, table in points.values():
        for strategy, of_strategy in table.groupby("strategy", sort=False):
            shown = names if strategy == first else [""] * len(names)
            label = [labels.strategies[strategy]] * bool(others)
            rows.append([*shown, *label, *_cells(of_strategy, first)])
    changes = f" under {labels.strategies[first]}, then changes from it" if others else ""
    cut = f": the first {SHOWN_ROWS} rows" if len(rows) > SHOWN_ROWS + 1 else ""
    return Block(f"Measures{changes}{cut}", rows[: SHOWN_ROWS + 1], len(rows[0]) - len(measures))


def _cells(table: pd.DataFrame, first: str) -> list[str]:
    return [
        figure(row.mean, row.se)
        if row.strategy == first
        else figure(row.change, row.change_se, sign=True)
        for row in table.itertuples()
    ]


def verdict(findings: Any, table: pd.DataFrame, count: int | None) -> list[str]:
    """For each later strategy, the first few measures that it changes by more than noise."""
    labels, (first, *others) = findings.scenario.labels, findings.scenario.strategies
    lines = []
    for strategy in others:
        rows = table[table.strategy == strategy]
        clear = rows[rows.change.abs() > margin(rows.change_se, count)]
        changes = [
            f"{labels.measures[row.measure]} by {figure(row.change, row.change_se, sign=True)}"
            for row in clear.head(SHOWN_CHANGES).itertuples()
        ]
        changes += [f"and {len(clear) - SHOWN_CHANGES} more"] * (len(clear) > SHOWN_CHANGES)
        what = "; ".join(changes) or "no measure by more than simulation noise"
        if rows.change_se.isna().all():
            return ["One replication cannot tell a change from simulation noise: run more."]
        lines.append(
            f"Against {labels.strategies[first]}, {labels.strategies[strategy]} changes {what}."
        )
    return lines
