"""A run in brief, for a page. The terminal has a denser form of its own."""

import pandas as pd

from hepabm.report.digests import parts
from hepabm.report.digests.parts import Block, Digest
from hepabm.report.numbers import figure
from hepabm.results.result import EVERYONE, Result

HEADINGS = {
    "life_years": "life-years",
    "qalys_discounted": "discounted QALYs",
    "cost_discounted": "discounted cost",
    "wait_days": "days waited",
}


def digest(result: Result) -> Digest:
    first = result.strategies[0]
    blocks = [_means(result, result.summary, "Totals", result.strategies)]
    if len(result.strategies) > 1:
        title = f"Who gains, who pays: changes from {first}"
        blocks.insert(0, _means(result, result.differences, title, result.strategies[1:]))
        for measure in result.measures[:1]:
            steps = result.increments[result.increments.measure == measure]
            errors = steps.set_index(["perspective", "strategy"]).icer_se.to_dict()
            icers = result.icers[result.icers.measure == measure]
            blocks.insert(0, parts.icer_block(icers, "Cost-effectiveness, discounted", errors))
    return Digest(parts.title_of(result), parts.method_of(result), _verdict(result), blocks)


def _verdict(result: Result) -> list[str]:
    if len(result.strategies) == 1:
        return ["There is one strategy, so no decision to make."]
    if result.preferred is None:
        return ["The decision depends on the willingness to pay; the scenario gives none."]
    table = result.net_benefit[result.net_benefit.perspective == EVERYONE]
    second = table[~table.preferred].sort_values("shortfall", kind="stable").iloc[0]
    on = parts.terms(result, second.wtp)
    if second.shortfall == 0:
        return [f"{on}, {result.preferred} and {second.strategy} tie."]
    lead = parts.money(result, second.shortfall, second.shortfall_se)
    if not result.stochastic:
        noise = ""
    elif second.shortfall >= 2 * second.shortfall_se:
        noise = ", which is clear of simulation noise"
    else:
        noise = ", which may be simulation noise: run more replications"
    return [
        f"{on}, {result.preferred} is preferred.",
        f"Its net benefit is {lead} above that of {second.strategy}{noise}.",
        "That takes every parameter as known. A PSA shows what their uncertainty adds.",
    ]


def _means(result: Result, table: pd.DataFrame, title: str, strategies: tuple[str, ...]) -> Block:
    outcomes = [outcome for outcome in HEADINGS if outcome in result.outcomes]
    cells = table.set_index(["strategy", "group", "outcome"]).to_dict("index")
    signed = table is result.differences
    rows = [["strategy", "group", *(HEADINGS[outcome] for outcome in outcomes)]]
    for strategy in strategies:
        for group in parts.distinct(result.perspectives):
            figures = [figure(**cells[strategy, group, o], sign=signed) for o in outcomes]
            rows.append([strategy, group, *figures])
    return Block(title, rows, 2)
