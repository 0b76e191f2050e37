"""The parts of a summary, and the phrases that summaries share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files
from textwrap import fill, wrap
from typing import Any, NamedTuple

import pandas as pd

from hepabm.economics.icers import FRONTIER
from hepabm.report.numbers import aligned, figure, printable
from hepabm.results.result import EVERYONE
from hepabm.scenario.labels import Labels

WIDTH = 100
UNITS = {"qalys": "QALYs", "life_years": "life-years", "wait_days": "days waited"}
PER = {"qalys": "QALY", "life_years": "life-year", "effect": "unit of effect"}


@dataclass(frozen=True)
class Block:
    title: str
    rows: Sequence[Sequence[str]]  # the first holds the headings
    labels: int = 1  # how many columns are words, not figures
    notes: Sequence[str] = ()  # the verdict, where text gives it under the table that bears it out

    def as_text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self.rows]
        lines = [self.title, *aligned(rows, self.labels), *self.notes]
        return "\n".join(printable(line) for line in lines if line)

    def as_html(self) -> str:
        rows = ""
        for r, row in enumerate(self.rows):
            tag = "td" if r else "th"
            cells = (element(tag, cell, "words" * (c < self.labels)) for c, cell in enumerate(row))
            rows += f"<tr>{''.join(cells)}</tr>\n"
        return f"<figure>{element('figcaption', self.title)}<table>\n{rows}</table></figure>"


class Chapter(NamedTuple):
    """A part of a long report, which has findings and plots of its own."""

    summary: "Summary"
    findings: Any
    plots: Sequence[tuple[str, dict[str, Any]]]  # each one's name in `hepabm.plots`, and keywords


@dataclass(frozen=True)
class Summary:
    title: str
    method: str
    verdict: list[str]  # the decision first, then how sure it is
    blocks: list[Block]
    warnings: Sequence[str] = ()
    caveat: str = ""  # the scenario's own, which goes wherever the verdict does
    chapters: Sequence[Chapter] = ()

    def as_text(self) -> str:
        caveat = wrap(printable(self.caveat), WIDTH, break_on_hyphens=False)
        blocks = [replace(b, notes=[*b.notes, *caveat]) if b.notes else b for b in self.blocks]
        verdict = [] if any(block.notes for block in blocks) else [*self.verdict, *caveat]
        sections = [
            "\n".join(fill(printable(line), WIDTH) for line in (self.title, self.method)),
            "\n".join(fill(printable(line), WIDTH) for line in verdict),
            *(block.as_text() for block in blocks),
            *(f"{'-' * WIDTH}\n{chapter.summary.as_text()}" for chapter in self.chapters),
            "\n".join(f"Warning: {printable(warning)}" for warning in self.warnings),
        ]
        return "\n\n".join(filter(None, sections))

    def as_html(self) -> str:
        """For a notebook, whose MathJax would otherwise take what lies between two $ for TeX."""
        content = element("p", self.title, "title") + self.body()
        content += "".join(element("h2", c.summary.title) + c.summary.body() for c in self.chapters)
        return f'{style()}<div class="hepabm tex2jax_ignore mathjax_ignore">{content}</div>'

    def body(self, images: Sequence[str] = (), lead: Block | None = None) -> str:
        """All but the title, in HTML. A `lead` follows the verdict; one image, the method."""
        verdict = "".join(element("p", sentence) for sentence in self.verdict)
        verdict += self.caveat and element("p", self.caveat, "caveat")
        parts = [f'<div class="verdict">{verdict}</div>'] if verdict else []
        parts += [lead.as_html()] if lead else []
        parts += [element("p", f"Warning: {warning}", "warning") for warning in self.warnings]
        parts.append(element("p", self.method, "method"))
        return "\n".join([*parts, *images[:1], *map(Block.as_html, self.blocks), *images[1:]])


def element(tag: str, text: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    content = escape(text)
    if tag in ("figcaption", "p"):  # a terminal shows a command between backticks
        content = re.sub(r"`([^`]+)`", r"<code>\1</code>", content)
    return f"<{opening}>{content}</{tag}>"


def style() -> str:
    return f"<style>\n{files('hepabm.report').joinpath('page.css').read_text('utf-8')}</style>"


def labels_of(findings: Any) -> Labels:
    return getattr(getattr(findings, "scenario", None), "labels", None) or Labels()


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
    whom = (
        "everyone" if perspective == EVERYONE else f"only {labels_of(findings).groups[perspective]}"
    )
    unit = PER[getattr(findings, "measure", "qalys")]
    return f"At {money(findings, wtp)} per {unit}, counting {whom}"


def distinct(perspectives: Sequence[str]) -> list[str]:
    """Where there is one group, its perspective only repeats everyone's."""
    return list(perspectives) if len(perspectives) > 2 else [EVERYONE]


def populated(result: Any) -> list[str]:
    """A run's perspectives, without any group of which nobody is counted."""
    means = result.summary.groupby("group")["mean"]
    return [name for name in result.perspectives if name == EVERYONE or means.get_group(name).any()]


def deciding(icers: pd.DataFrame, first: str) -> list[str]:
    """Everyone, then the groups for which some strategy buys health: only those have an ICER."""
    effects = icers.pivot(index="perspective", columns="strategy", values="effect")
    gains = effects.max(axis=1) - effects[first] > 1e-9 * effects[first].abs()
    anyone = icers[(icers.cost != 0) | (icers.effect != 0)]
    groups = distinct(anyone.perspective.unique())
    return [EVERYONE, *(group for group in groups if group != EVERYONE and gains[group])]


def icer_cell(icer: float, status: str, se: float = 0.0) -> str:
    if pd.isna(icer):
        return "cheapest" if status == FRONTIER else status.replace("_", " ")
    return f"{icer:,.0f} ± {se:,.0f}" if icer >= 1e3 and se >= 1 else figure(icer, se)


def pairwise_cell(icer: float, quadrant: str, se: float = 0.0) -> str:
    """An ICER between two strategies, which reads the other way if health is given up."""
    return icer_cell(icer, quadrant, se) + " saved per QALY lost" * (
        quadrant == "worse and cheaper"
    )


def with_errors(findings: Any) -> pd.DataFrame:
    """The `icers` of a run, a sweep or a PSA, each with its standard error."""
    keys = [key for key in ("point", "perspective", "measure", "strategy") if key in findings.icers]
    return findings.icers.merge(findings.increments[[*keys, "icer_se"]], "left", keys)


def icer_row(icers: pd.DataFrame, findings: Any) -> list[str]:
    """One frontier's ICERs, in the order of the scenario's strategies."""
    ordered = icers.set_index("strategy").loc[list(findings.scenario.strategies)]
    return list(map(icer_cell, ordered.icer, ordered.status, ordered.icer_se))


def icer_block(icers: pd.DataFrame, title: str, findings: Any = None) -> Block:
    """One measure's `icers`, with a row for each strategy."""
    shown, measure, labels = icers.perspective.unique(), icers.measure.iloc[0], labels_of(findings)
    if findings is not None:
        shown = deciding(icers, findings.strategies[0])
    rows = [["counting", "strategy", "cost", UNITS.get(measure, measure), "ICER"]]
    for row in pd.concat(icers[icers.perspective == group] for group in shown).itertuples():
        icer = icer_cell(row.icer, row.status, getattr(row, "icer_se", 0.0))
        names = labels.groups[row.perspective], labels.strategies[row.strategy]
        rows.append([*names, figure(row.cost), figure(row.effect), icer])
    return Block(title, rows, 2) if len(shown) > 1 else Block(title, [row[1:] for row in rows])
