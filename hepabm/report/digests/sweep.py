"""A sweep in brief."""

import pandas as pd

from hepabm.experiments.sweeps import Sweep
from hepabm.report.digests import parts
from hepabm.report.digests.parts import Block, Digest, counted
from hepabm.report.numbers import figure, setting
from hepabm.results.result import EVERYONE

SHOWN_POINTS = 200


def digest(sweep: Sweep) -> Digest:
    points = sweep.points.head(SHOWN_POINTS)
    labels = [[setting(value) for value in row] for row in points.to_numpy()]
    benefit = sweep.net_benefit[sweep.net_benefit.perspective == EVERYONE]
    best = benefit[benefit.preferred.astype(bool)].set_index("point").strategy
    verdict, warnings = [], []
    if len(sweep.scenario.strategies) > 1 and len(sweep.icers):
        block = _icers(sweep, labels, best)
        if len(best):
            wins = [f"{name} at {n:,}" for name, n in best.value_counts().items()]
            on = "At each point's own threshold"
            if benefit.wtp.nunique() == 1:
                on = parts.terms(sweep, benefit.wtp.iloc[0])
            of = counted(len(sweep.points), "point")
            verdict = [f"{on}, the preferred strategy is {' and '.join(wins)} of {of}."]
            close = benefit[
                (benefit.shortfall > 0) & (benefit.shortfall < 2 * benefit.shortfall_se)
            ]
            if len(close):
                doubtful = counted(close.point.nunique(), "point")
                verdict.append(f"At {doubtful}, its lead is within simulation noise.")
    else:
        block = _totals(sweep, labels)
    if len(points) < len(sweep.points):
        warnings = [f"Only the first {SHOWN_POINTS} points are shown; --json and --out give all."]
    return Digest(parts.title_of(sweep), parts.method_of(sweep), verdict, [block], warnings)


def _icers(sweep: Sweep, labels: list[list[str]], best: pd.Series) -> Block:
    measure, strategies = sweep.icers.measure.iloc[0], sweep.scenario.strategies
    icers, steps = (
        table[(table.perspective == EVERYONE) & (table.measure == measure)]
        .set_index(["point", "strategy"])
        .to_dict("index")
        for table in (sweep.icers, sweep.increments)
    )
    rows = [[*sweep.parameters, *strategies, *["preferred"] * (len(best) > 0)]]
    for point, label in enumerate(labels):
        cells = [
            parts.icer_cell(
                icers[k]["icer"], icers[k]["status"], steps.get(k, {}).get("icer_se", 0)
            )
            for k in ((point, strategy) for strategy in strategies)
        ]
        rows.append([*label, *cells, *([best[point]] if len(best) else [])])
    return Block(f"Cost per {parts.PER[measure]}, counting everyone", rows, 0)


def _totals(sweep: Sweep, labels: list[list[str]]) -> Block:
    table = sweep.summary[(sweep.summary.group == EVERYONE) & (sweep.summary.point < len(labels))]
    chief = ["life_years", "qalys_discounted", "cost_discounted", "wait_days", "transplants"]
    table = table[table.outcome.isin(chief)]
    table = table[table.groupby("outcome")["mean"].transform("any")]
    rows = [[*sweep.parameters, "strategy", *table.outcome.unique()]]
    for (point, strategy), own in table.groupby(["point", "strategy"], sort=False):
        rows.append([*labels[point], strategy, *map(figure, own["mean"], own.se)])
    return Block("Totals, counting everyone", rows, 0)
