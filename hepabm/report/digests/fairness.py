"""Fairness in brief."""

from typing import Any

import pandas as pd

from hepabm.experiments.equity.fairness import Fairness
from hepabm.experiments.equity.incidence import OUTCOMES
from hepabm.experiments.equity.listings import OBSERVED
from hepabm.report.digests import parts
from hepabm.report.digests.parts import Block, Digest
from hepabm.report.numbers import figure
from hepabm.results.result import EVERYONE

DIVISIONS = {"blood": "blood group", "score": "score when listed"}
HEADINGS = ["% transplanted", "% died", "% removed"]
MAX_WARNINGS = 5


def digest(found: Fairness) -> Digest:
    methods = [parts.method_of(found)] if found.scenario else []
    if OBSERVED in found.strategies:
        own = found.shares[found.shares.strategy == OBSERVED].iloc[0]
        methods.append(
            f"Observed: Aalen-Johansen estimates ± standard error from "
            f"{parts.counted(int(own.patients), 'patient')}, up to the longest follow-up."
        )
    blocks = []
    for by, table in found.shares.groupby("by", sort=False):
        rows = [["", "strategy", *HEADINGS, "mean days waited"]]
        for row in _grouped(table, "level"):
            wait = figure(row["wait_days"], row["wait_days_se"])
            rows.append([row["level"], row["strategy"], *_percentages(row), wait])
        title = "How waits end" + f", by {DIVISIONS.get(by, by)}" * (by != EVERYONE)
        blocks.append(Block(title, rows, 2))
    rows = [["by day", "strategy", *HEADINGS]]
    for row in _grouped(found.incidence[found.incidence.by == EVERYONE], "day"):
        rows.append([f"{row['day']:g}", row["strategy"], *_percentages(row)])
    blocks.append(Block("Cumulative incidence", rows, 2))
    title = parts.title_of(found) if found.scenario else "A waiting-list extract"
    return Digest(title, " ".join(methods), [], blocks, _warnings(found.incidence))


def _warnings(incidence: pd.DataFrame) -> list[str]:
    carried = incidence[~incidence.followed].drop_duplicates(["by", "level"])
    if (carried.by == EVERYONE).any():
        carried = carried[carried.by == EVERYONE]
    return [
        ("Nobody" if row.by == EVERYONE else f"Nobody with {row.by} {row.level}")
        + f" was followed to day {row.day:g} in the extract, so its estimate stays as it last was."
        for row in carried.head(MAX_WARNINGS).itertuples()
    ]


def _grouped(table: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    return [row for _, own in table.groupby(column, sort=False) for row in own.to_dict("records")]


def _percentages(row: dict[str, Any]) -> list[str]:
    return [figure(100 * row[outcome], 100 * row[f"{outcome}_se"]) for outcome in OUTCOMES]
