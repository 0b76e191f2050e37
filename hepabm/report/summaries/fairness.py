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


def summary_of(audit: Fairness) -> Summary:
    methods = [parts.method_of(audit)] if audit.scenario else []
    if OBSERVED in audit.strategies:
        observed = audit.shares[audit.shares.strategy == OBSERVED].iloc[0]
        methods.append(
            f"Observed: Aalen-Johansen estimates ± standard error from "
            f"{parts.counted(int(observed.patients), 'patient')}, up to the longest follow-up."
        )
    blocks, named = [], parts.labels_of(audit).strategies
    for by in audit.shares.by.unique():
        table, whom = _largest(audit, audit.shares, by)
        rows = [["", "strategy", *HEADINGS, "mean days waited"]]
        for row in _grouped(table, "level"):
            wait = figure(row["wait_days"], row["wait_days_se"])
            rows.append(
                [levels(audit, by)[row["level"]], named[row["strategy"]], *_percentages(row), wait]
            )
        blocks.append(Block(f"How waits end{whom}", rows, 2))
    rows = [["by day", "strategy", *HEADINGS]]
    for row in _grouped(audit.incidence[audit.incidence.by == EVERYONE], "day"):
        rows.append([f"{row['day']:g}", named[row["strategy"]], *_percentages(row)])
    blocks.append(Block("Cumulative incidence", rows, 2))
    if len(audit.differences):
        blocks += [_changes(audit, by) for by in audit.differences.by.unique()]
    title = parts.title_of(audit) if audit.scenario else "A waiting-list extract"
    return Summary(title, " ".join(methods), [], blocks)


def levels(audit: Fairness, by: str) -> Wording:
    return parts.labels_of(audit).groups if by in ("group", EVERYONE) else Wording()


def _whom(by: str) -> str:
    return f", by {DIVISIONS.get(by, by)}" * (by != EVERYONE)


def _largest(audit: Fairness, table: pd.DataFrame, by: str) -> tuple[pd.DataFrame, str]:
    """A table's rows for a division, and what to say if some of its levels had to go."""
    sizes = audit.shares[audit.shares.by == by].groupby("level").patients.sum()
    table = table[table.by == by]
    if len(sizes) <= SHOWN_LEVELS:
        return table, _whom(by)
    cut = f" (the {SHOWN_LEVELS} largest of {len(sizes):,}; the tables have all)"
    return table[table.level.isin(sizes.nlargest(SHOWN_LEVELS).index)], _whom(by) + cut


def _changes(audit: Fairness, by: str) -> Block:
    ends, whom = _largest(audit, audit.differences[audit.differences.day.isna()], by)
    gains, _ = _largest(audit, audit.gains, by)
    cells: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for row in _grouped(gains, "level"):
        change = figure(row["per_person"], row["per_person_se"], sign=True)
        cells[row["level"], row["strategy"]][row["outcome"]] = change
    for row in _grouped(ends, "level"):
        change = figure(100 * row["mean"], 100 * row["se"], sign=True)
        cells[row["level"], row["strategy"]][row["outcome"]] = change
    headings = dict(zip(OUTCOMES[:2], HEADINGS, strict=False)) | (GAINS if len(gains) else {})
    rows = [["", "strategy", *headings.values()]]
    named = parts.labels_of(audit).strategies
    for (level, strategy), by_outcome in cells.items():
        figures = (by_outcome.get(name, "-") for name in headings)
        rows.append([levels(audit, by)[level], named[strategy], *figures])
    each = ", per person (* discounted)" * bool(len(gains))
    return Block(f"Changes from {named[audit.strategies[0]]}{each}{whom}", rows, 2)


def _grouped(table: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    return [row for _, part in table.groupby(column, sort=False) for row in part.to_dict("records")]


def _percentages(row: dict[str, Any]) -> list[str]:
    return [figure(100 * row[outcome], 100 * row[f"{outcome}_se"]) for outcome in OUTCOMES]
