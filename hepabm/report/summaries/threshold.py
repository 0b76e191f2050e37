"""A threshold search in brief."""

from hepabm.experiments.sensitivity.thresholds import Threshold
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary


def summary_of(search: Threshold) -> Summary:
    scan, on = search.scan, parts.terms(search, search.wtp, search.perspective)
    low, high = setting(scan.value.min()), setting(scan.value.max())
    labels = search.scenario.labels
    named, varied = labels.strategies, labels.parameters[search.parameter]
    scan = scan.assign(strategy=scan.strategy.map(named))
    verdict = [
        f"{on}, the choice changes from {named[row.below]} to {named[row.above]} as {varied} "
        f"rises through {figure(row.value, row.se)}."
        for row in search.crossings.itertuples()
    ] or [
        f"{on}, {scan.strategy[scan.preferred].iloc[0]} is preferred at every value of "
        f"{varied} tried, from {low} to {high}."
    ]
    rows = [[varied, *scan.strategy.unique()[1:], "preferred"]]
    for value, at_value in scan.groupby("value"):
        leads = [
            figure(row.net_benefit, row.se, sign=True) for row in at_value.iloc[1:].itertuples()
        ]
        rows.append([setting(value), *leads, at_value.strategy[at_value.preferred].iloc[0]])
    block = Block(f"Net benefit against {named[search.versus]}", rows, 0)
    return Summary(parts.title_of(search), parts.method_of(search), verdict, [block])
