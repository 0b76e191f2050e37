"""Scenario analyses in brief."""

import pandas as pd

from hepabm.experiments.sensitivity.analyses import BASE_CASE, Analyses
from hepabm.report.numbers import figure
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary


def summary_of(analyses: Analyses) -> Summary:
    table, named, blocks = analyses.comparisons, analyses.scenario.labels.strategies, []
    for strategy, compared in table.groupby("strategy", sort=False):
        rows = [["analysis", "added cost", "added QALYs", "ICER", "change"]]
        rows[0] += ["weight", "weighted ICER"] * ("weight" in table)
        base = compared.iloc[0]
        for row in compared.itertuples():
            cells = [row.label, figure(row.cost, row.cost_se), figure(row.effect, row.effect_se)]
            comparable = (
                base.analysis == BASE_CASE != row.analysis and row.quadrant == base.quadrant
            )
            change = row.icer / base.icer - 1 if comparable else None
            cells += [parts.pairwise_cell(row.icer, row.quadrant, row.icer_se)]
            cells += ["" if pd.isna(change) else f"{change:+z.1%}"]
            if "weight" in table:
                icer = row.weighted_icer, row.quadrant, row.icer_se / row.weight
                cells += (
                    ["", ""]
                    if pd.isna(row.weight)
                    else [f"{row.weight:g}", parts.pairwise_cell(*icer)]
                )
            rows.append(cells)
        blocks.append(Block(f"{named[str(strategy)]} against {named[analyses.versus]}", rows))
    return Summary(parts.title_of(analyses), parts.method_of(analyses), _verdict(analyses), blocks)


def _verdict(analyses: Analyses) -> list[str]:
    if (wtp := analyses.scenario.willingness_to_pay) is None:
        return ["The decision depends on the willingness to pay; the scenario gives none."]
    table = analyses.comparisons.drop_duplicates("analysis")
    best, named = table.preferred.iloc[0], analyses.scenario.labels.strategies
    turned = table.label[table.preferred != best]
    unweighted = ", with no severity weight" * ("weight" in table)
    return [
        f"{parts.terms(analyses, wtp)}{unweighted}, {named[best]} is preferred in the base case.",
        f"That changes under: {'; '.join(turned)}." if len(turned) else "No analysis changes that.",
    ]
