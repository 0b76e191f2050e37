"""A whole appraisal, with a chapter for each of its parts."""

from dataclasses import replace
from typing import Any

import pandas as pd

from hepabm.experiments.sensitivity.appraisal import Appraisal
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries import (
    analyses,
    breakdowns,
    budgetimpact,
    parts,
    psa,
    shortfall,
    tornado,
)
from hepabm.report.summaries import result as base_case
from hepabm.report.summaries.parts import Block, Chapter, Summary

# Each part's heading, its summary and its plots; and what a scenario needs in order to have it.
CHAPTERS: dict[str, tuple[str, Any, list[Any], str]] = {
    "severity": ("Severity", shortfall, [], "[severity]"),
    "analyses": ("Scenario analyses", analyses, [], "[analyses.NAME]"),
    "tornado": (
        "One-way sensitivity",
        tornado,
        [("tornado", {"outcome": "icer"}), ("tornado", {})],
        "a willingness_to_pay, and parameters with a range",
    ),
    "psa": (
        "Probabilistic sensitivity",
        psa,
        [("scatter", {}), ("acceptability", {})],
        "draws, and parameters with a prior",
    ),
    "budget": ("Budget impact", budgetimpact, [("budget", {})], "[budget]"),
}
MOST_TRACES = 4


def summary_of(appraisal: Appraisal) -> Summary:
    result = appraisal.result
    base = base_case.summary_of(result)
    verdict = [line for line in base.verdict if line != base_case.CERTAINTY]
    verdict += _headline_icers(appraisal)
    blocks = [_incremental(appraisal)]
    plots: list[Any] = [("plane", {})]
    if len(result.strategies) > 2:
        blocks.append(_pairwise(appraisal))
    if "breakdown" in result.tables:
        blocks += breakdowns.of_run(result)
        plots += [("breakdown", {})]
    if "trace" in result.tables:
        plots += [("trace", {"strategy": name}) for name in result.strategies[:MOST_TRACES]]
    chapters = [Chapter(Summary("The base case", base.method, [], blocks), result, plots)]
    for name, part in appraisal.parts():
        heading, module, plots, _ = CHAPTERS[name]
        chapters.append(Chapter(replace(module.summary_of(part), title=heading), part, plots))
        if name in ("severity", "psa"):
            verdict.append(f"{heading}. {' '.join(chapters[-1].summary.verdict)}")
    chapters.append(Chapter(_inputs(appraisal), appraisal, []))
    absent = [
        f"{heading} is left out, as it needs {needs}."
        for name, (heading, _, _, needs) in CHAPTERS.items()
        if getattr(appraisal, name) is None
    ]
    scope = ["QALYs have no severity weight, except where they are called weighted."]
    method = " ".join([appraisal.scenario.description, *scope * bool(appraisal.severity), *absent])
    return Summary(parts.title_of(appraisal), method.strip(), verdict, [], chapters=chapters)


def _headline_icers(appraisal: Appraisal) -> list[str]:
    named, table = appraisal.scenario.labels.strategies, appraisal.pairwise
    icers = [
        f"{named[row.strategy]}, {parts.pairwise_cell(row.icer, row.quadrant, row.icer_se)}"
        for row in table[table.versus == appraisal.versus].itertuples()
    ]
    return [f"Cost per QALY against {named[appraisal.versus]}: {'; '.join(icers)}."]


def _incremental(appraisal: Appraisal) -> Block:
    table, named = appraisal.incremental, appraisal.scenario.labels.strategies
    totals = [name for name in ("cost", "life_years", "qalys") if name in table]
    headings = ["strategy", *(parts.UNITS.get(name, name) for name in totals), "added cost"]
    rows = [[*headings, "added QALYs", "ICER", "pairwise ICER"]]
    for row in table.itertuples():
        added = (
            figure(row.added_cost, row.added_cost_se),
            figure(row.added_qalys, row.added_qalys_se),
        )
        against = row.pairwise_icer, row.pairwise_quadrant, row.pairwise_icer_se
        icers = (
            parts.icer_cell(row.icer, row.status, row.icer_se),
            "-" if row.strategy == appraisal.versus else parts.pairwise_cell(*against),
        )
        rows.append(
            [named[row.strategy], *(figure(getattr(row, n)) for n in totals), *added, *icers]
        )
    money = f" ({appraisal.scenario.currency})" * bool(appraisal.scenario.currency)
    return Block(f"Discounted totals{money}; pairwise is against {named[appraisal.versus]}", rows)


def _pairwise(appraisal: Appraisal) -> Block:
    named = appraisal.scenario.labels.strategies
    rows = [["strategy", "against", "added cost", "added QALYs", "ICER"]]
    for row in appraisal.pairwise.itertuples():
        added = figure(row.cost, row.cost_se), figure(row.effect, row.effect_se)
        icer = parts.pairwise_cell(row.icer, row.quadrant, row.icer_se)
        rows.append([named[row.strategy], named[row.versus], *added, icer])
    return Block("Every pair", rows, 2)


def _inputs(appraisal: Appraisal) -> Summary:
    def span(low: float, high: float) -> str:
        return "" if pd.isna(low) else " to ".join(setting(float(f"{x:.4g}")) for x in (low, high))

    rows = [["parameter", "basis and source", "distribution", "value", "range", "95% of draws"]]
    for row in appraisal.inputs.itertuples():
        name = "\n".join(dict.fromkeys([row.label, row.parameter]))
        source = ": ".join(filter(None, [row.basis, row.source])) or "not stated"
        spans = span(row.range_low, row.range_high), span(row.drawn_low, row.drawn_high)
        rows.append([name, source, row.distribution or "none", setting(row.value), *spans])
    method = "Numbers that are not parameters are never varied; they are in the scenario itself."
    return Summary("Inputs", method, [], [Block("Parameters", rows, 3)] * (len(rows) > 1))
