"""The parts of a digest, and the phrases that digests share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import pandas as pd

from hepabm.economics.icers import FRONTIER
from hepabm.report.numbers import aligned, figure, printable
from hepabm.results.result import EVERYONE

WIDTH = 100
UNITS = {"qalys": "QALYs", "life_years": "life-years", "wait_days": "days waited"}
PER = {"qalys": "QALY", "life_years": "life-year", "effect": "unit of effect"}


@dataclass(frozen=True)
class Block:
    title: str
    rows: Sequence[Sequence[str]]  # the first holds the headings
    labels: int = 1  # how many columns are words, not figures

    def as_text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self.rows]
        return "\n".join([printable(self.title), *aligned(rows, self.labels)])


@dataclass(frozen=True)
class Digest:
    title: str
    method: str
    verdict: list[str]  # the decision first, then how sure it is
    blocks: list[Block]
    warnings: list[str] = field(default_factory=list)

    def as_text(self) -> str:
        def wrapped(lines: Sequence[str]) -> str:
            return "\n".join(fill(printable(line), WIDTH) for line in lines)

        sections = [
            wrapped([self.title, self.method]),
            wrapped(self.verdict),
            *(block.as_text() for block in self.blocks),
            wrapped([f"Warning: {warning}" for warning in self.warnings]),
        ]
        return "\n\n".join(filter(None, sections))


def title_of(findings: Any) -> str:
    scenario = findings.scenario
    return f"{scenario.name}: {scenario.title}" if scenario.title else scenario.name


def method_of(findings: Any) -> str:
    count = findings.replications
    if count is None or not getattr(findings, "stochastic", True):
        return f"Solved by the {findings.scenario.solver} solver, with no sampling error."
    return f"Mean ± standard error over {counted(count, 'replication')}, seed {findings.seed}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def money(findings: Any, amount: float, se: float = 0.0) -> str:
    currency = findings.scenario.currency if findings.scenario else ""
    return f"{currency} {figure(amount, se)}".lstrip()


def terms(findings: Any, wtp: float, perspective: str = EVERYONE) -> str:
    """Say on what terms a decision is made."""
    whom = "everyone" if perspective == EVERYONE else f"only {perspective}"
    unit = PER[getattr(findings, "measure", "qalys")]
    return f"At {money(findings, wtp)} per {unit}, counting {whom}"


def distinct(perspectives: Sequence[str]) -> list[str]:
    """Where there is one group, its perspective only repeats everyone's."""
    return list(perspectives) if len(perspectives) > 2 else [EVERYONE]


def icer_cell(icer: float, status: str, se: float = 0.0) -> str:
    if pd.isna(icer):
        return "cheapest" if status == FRONTIER else status.replace("_", " ")
    return f"{icer:,.0f} ± {se:,.0f}" if icer >= 1e3 and se >= 1 else figure(icer, se)


def icer_block(
    icers: pd.DataFrame, title: str, errors: dict[Any, float] | None = None, every: bool = False
) -> Block:
    """One measure's `icers`. `errors` has standard errors by perspective and strategy."""
    perspectives, measure = icers.perspective.unique(), icers.measure.iloc[0]
    shown = perspectives if every else distinct(perspectives)
    rows = [["counting", "strategy", "cost", UNITS.get(measure, measure), "ICER"]]
    for row in icers[icers.perspective.isin(shown)].itertuples():
        se = (errors or {}).get((row.perspective, row.strategy), 0.0)
        figures = figure(row.cost), figure(row.effect), icer_cell(row.icer, row.status, se)
        rows.append([row.perspective, row.strategy, *figures])
    return Block(title, rows, 2) if len(shown) > 1 else Block(title, [row[1:] for row in rows])
