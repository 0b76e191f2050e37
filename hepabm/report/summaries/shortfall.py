"""A QALY shortfall and its weight, in brief."""

from hepabm.experiments.base.severity import Shortfall
from hepabm.report.numbers import figure
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary


def summary_of(severity: Shortfall) -> Summary:
    scenario, (row,) = severity.scenario, severity.shortfall.itertuples()
    named = scenario.labels.strategies
    verdict = [
        f"The shortfall is {row.absolute:.2f} QALYs, or {row.proportional:.1%}, "
        f"so QALYs have a severity weight of {row.weight:g}."
    ]
    if severity.preferred and row.weight != 1:
        on = parts.money(severity, scenario.willingness_to_pay or 0)
        verdict.append(f"At {on} per weighted QALY, {named[severity.preferred]} is preferred.")
    shortfall = [
        ["", "discounted QALYs"],
        ["the general population", figure(row.general_qalys)],
        [named[row.comparator], figure(row.comparator_qalys, row.se)],
        ["absolute shortfall", figure(row.absolute, row.se)],
        ["proportional shortfall", figure(row.proportional, row.se / row.general_qalys)],
    ]
    icers = [["strategy", "ICER", f"weighted by {row.weight:g}"]]
    errors = parts.with_errors(severity.result).query("perspective == 'all' and measure == 'qalys'")
    for step in errors.itertuples():
        cells = (
            parts.icer_cell(step.icer / x, step.status, step.icer_se / x) for x in (1, row.weight)
        )
        icers.append([named[step.strategy], *cells])
    section = scenario.economics.severity
    assert section
    steps = zip(section.weights, section.absolute, section.proportional, strict=True)
    rule = ", and ".join(f"{w:g} from a shortfall of {a:g} or {p:.0%}" for w, a, p in steps)
    method = f"The weight is {rule}. {parts.method_of(severity.result)}"
    blocks = [Block("The shortfall, per person", shortfall), Block("Weighted ICERs", icers)]
    return Summary(parts.title_of(severity), method, verdict, blocks)
