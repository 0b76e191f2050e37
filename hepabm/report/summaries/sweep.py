"""A sweep in brief."""

from dataclasses import replace

import pandas as pd

from hepabm.economics.estimates import margin
from hepabm.experiments.sensitivity.sweeps import Sweep
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries import measures, parts
from hepabm.report.summaries.parts import Block, Summary, counted
from hepabm.results.result import EVERYONE

SHOWN_POINTS = 200


def summary_of(sweep: Sweep) -> Summary:
    labels = [list(map(setting, row)) for row in sweep.points.head(SHOWN_POINTS).to_numpy()]
    if len(sweep.scenario.strategies) > 1 and len(sweep.icers):
        benefit = sweep.net_benefit[sweep.net_benefit.perspective == EVERYONE]
        best = benefit[benefit.preferred.astype(bool)].set_index("point").strategy
        verdict, block = _verdict(sweep, benefit, best), _icers(sweep, labels, best)
    else:
        verdict, block = [], _totals(sweep, labels)
    if len(labels) < len(sweep.points):
        cut = f"the first {SHOWN_POINTS} points; --json and --out give all"
        block = replace(block, title=f"{block.title}: {cut}")
    blocks = [block]
    if "measures" in sweep.tables:
        tables = zip(labels, sweep.measures.groupby("point"), strict=False)
        points = {point: (names, table) for names, (point, table) in tables}
        blocks.insert(len(sweep.net_benefit) > 0, measures.by_point(sweep, _varied(sweep), points))
    return Summary(parts.title_of(sweep), parts.method_of(sweep), verdict, blocks)


def _verdict(sweep: Sweep, benefit: pd.DataFrame, best: pd.Series) -> list[str]:
    if best.empty:
        return []
    on = "At each point's own threshold"
    if benefit.wtp.nunique() == 1:
        on = parts.terms(sweep, benefit.wtp.iloc[0])
    named = sweep.scenario.labels.strategies
    wins = " and ".join(f"{named[name]} at {n:,}" for name, n in best.value_counts().items())
    lines = [f"{on}, the preferred strategy is {wins} of {counted(len(sweep.points), 'point')}."]
    noise = margin(benefit.shortfall_se, sweep.replications)
    close = (benefit.shortfall > 0) & (benefit.shortfall < noise)
    if doubtful := benefit.point[close].nunique():
        lines.append(f"At {counted(doubtful, 'point')}, its lead is within simulation noise.")
    return lines


def _varied(sweep: Sweep) -> list[str]:
    return [sweep.scenario.labels.parameters[name] for name in sweep.parameters]


def _icers(sweep: Sweep, labels: list[list[str]], best: pd.Series) -> Block:
    measure, icers = sweep.icers.measure.iloc[0], parts.with_errors(sweep)
    icers = icers[(icers.perspective == EVERYONE) & (icers.measure == measure)]
    named = sweep.scenario.labels.strategies
    strategies = [named[name] for name in sweep.scenario.strategies]
    rows = [[*_varied(sweep), *strategies, *["preferred"] * (len(best) > 0)]]
    for label, (point, at_point) in zip(labels, icers.groupby("point"), strict=False):
        rows.append(
            [*label, *parts.icer_row(at_point, sweep), *best[best.index == point].map(named)]
        )
    return Block(f"Cost per {parts.PER[measure]}, counting everyone", rows, 0)


def _totals(sweep: Sweep, labels: list[list[str]]) -> Block:
    table = sweep.summary[(sweep.summary.group == EVERYONE) & (sweep.summary.point < len(labels))]
    chief = ["life_years", "qalys_discounted", "cost_discounted", "wait_days", "transplants"]
    table = table[table.outcome.isin(chief)]
    table = table[table.groupby("outcome")["mean"].transform("any")]
    rows = [[*_varied(sweep), "strategy", *table.outcome.unique()]]
    for (point, strategy), outcomes in table.groupby(["point", "strategy"], sort=False):
        named = sweep.scenario.labels.strategies[strategy]
        rows.append([*labels[point], named, *map(figure, outcomes["mean"], outcomes.se)])
    return Block("Totals, counting everyone", rows, 0)
