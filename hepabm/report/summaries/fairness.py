"""Fairness in brief."""

from collections import defaultdict
from typing import Any

import pandas as pd

from hepabm.experiments.fairness.fairness import Fairness
from hepabm.experiments.fairness.incidence import OUTCOMES
from hepabm.experiments.fairness.listings import OBSERVED
from hepabm.report.numbers import figure
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary
from hepabm.results.result import EVERYONE
from hepabm.scenario.labels import Wording

DIVISIONS = {"blood": "blood group", "score": "score when listed"}
HEADINGS = ["% transplanted", "% died", "% removed"]
GAINS = {"life_years": "life-years", "qalys_discounted": "QALYs*", "cost_discounted": "cost*"}
SHOWN_LEVELS = 20


def summary_of(found: Fairness) -> Summary:
    methods = [parts.method_of(found)] if found.scenario else []
    if OBSERVED in found.strategies:
        own = found.shares[found.shares.strategy == OBSERVED].iloc[0]
        methods.append(
            f"Observed: Aalen-Johansen estimates ± standard error from "
            f"{parts.counted(int(own.patients), 'patient')}, up to the longest follow-up."
        )
    blocks, named = [], parts.labels_of(found).strategies
    for by in found.shares.by.unique():
        table, whom = _largest(found, found.shares, by)
        rows = [["", "strategy", *HEADINGS, "mean days waited"]]
        for row in _grouped(table, "level"):
            wait = figure(row["wait_days"], row["wait_days_se"])
            rows.append(
                [levels(found, by)[row["level"]], named[row["strategy"]], *_percentages(row), wait]
            )
        blocks.append(Block(f"How waits end{whom}", rows, 2))
    rows = [["by day", "strategy", *HEADINGS]]
    for row in _grouped(found.incidence[found.incidence.by == EVERYONE], "day"):
        rows.append([f"{row['day']:g}", named[row["strategy"]], *_percentages(row)])
    blocks.append(Block("Cumulative incidence", rows, 2))
    if len(found.differences):
        blocks += [_changes(found, by) for by in found.differences.by.unique()]
    title = parts.title_of(found) if found.scenario else "A waiting-list extract"
    return Summary(title, " ".join(methods), [], blocks)


def levels(found: Fairness, by: str) -> Wording:
    return parts.labels_of(found).groups if by in ("group", EVERYONE) else Wording()


def _whom(by: str) -> str:
    return f", by {DIVISIONS.get(by, by)}" * (by != EVERYONE)


def _largest(found: Fairness, table: pd.DataFrame, by: str) -> tuple[pd.DataFrame, str]:
    """A table's rows for a division, and what to say if some of its levels had to go."""
    own = found.shares[found.shares.by == by].groupby("level").patients.sum()
    table = table[table.by == by]
    if len(own) <= SHOWN_LEVELS:
        return table, _whom(by)
    cut = f" (the {SHOWN_LEVELS} largest of {len(own):,}; the tables have all)"
    return table[table.level.isin(own.nlargest(SHOWN_LEVELS).index)], _whom(by) + cut


def _changes(found: Fairness, by: str) -> Block:
    ends, whom = _largest(found, found.differences[found.differences.day.isna()], by)
    gains, _ = _largest(found, found.gains, by)
    cells: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for row in _grouped(gains, "level"):
        change = figure(row["per_person"], row["per_person_se"], sign=True)
        cells[row["level"], row["strategy"]][row["outcome"]] = change
    for row in _grouped(ends, "level"):
        change = figure(100 * row["mean"], 100 * row["se"], sign=True)
        cells[row["level"], row["strategy"]][row["outcome"]] = change
    headings = dict(zip(OUTCOMES[:2], HEADINGS, strict=False)) | (GAINS if len(gains) else {})
    rows = [["", "strategy", *headings.values()]]
    named = parts.labels_of(found).strategies
    for (level, strategy), own in cells.items():
        figures = (own.get(name, "-") for name in headings)
        rows.append([levels(found, by)[level], named[strategy], *figures])
    each = ", per person (* discounted)" * bool(len(gains))
    return Block(f"Changes from {named[found.strategies[0]]}{each}{whom}", rows, 2)


def _grouped(table: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    return [row for _, own in table.groupby(column, sort=False) for row in own.to_dict("records")]


def _percentages(row: dict[str, Any]) -> list[str]:
    return [figure(100 * row[outcome], 100 * row[f"{outcome}_se"]) for outcome in OUTCOMES]
