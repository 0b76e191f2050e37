"""A probabilistic sensitivity analysis in brief."""

import pandas as pd

from hepabm.economics.estimates import lead_and_se, margin
from hepabm.report.numbers import figure
from hepabm.report.summaries import breakdowns, measures, parts, research
from hepabm.report.summaries.parts import Block, Summary, counted, distinct, labels_of, money, terms
from hepabm.results.psa import PSA
from hepabm.results.result import EVERYONE

SHOWN_PARAMETERS = 8
FEW_DRAWS = 100


def summary_of(psa: PSA) -> Summary:
    method = f"{counted(len(psa), 'draw')} of {counted(psa.inputs.shape[1], 'uncertain parameter')}"
    if psa.replications:
        method += f", with {counted(psa.replications, 'replication')} each"
    method += "." if psa.seed is None else f", seed {psa.seed}."
    title = parts.title_of(psa) if psa.scenario else "Probabilistic sensitivity analysis"
    blocks = [_spread(psa)]
    if len(psa.strategies) > 1:
        icers = parts.icer_block(parts.with_errors(psa), "ICERs of the means", psa)
        blocks += [icers, _decisions(psa)]
        if psa.evppi.evppi[psa.evppi.perspective == EVERYONE].any():
            blocks.append(_parameters(psa))
    verdict = _verdict(psa)
    if psa.measures is not None:
        blocks.insert(len(blocks) if psa.wtp else 0, measures.block(psa, psa.measures))
        if not psa.wtp:
            verdict = measures.verdict(psa, psa.measures, len(psa))
    if psa.research:
        verdict += research.verdict(psa)
        blocks += research.blocks(psa)
    if psa.by_category is not None:
        blocks.append(breakdowns.of_psa(psa))
    return Summary(title, f"{method} ± is a standard error.", verdict, blocks)


def _verdict(psa: PSA) -> list[str]:
    if len(psa.strategies) == 1:
        return ["There is one strategy, so no decision to make."]
    if not psa.wtp:
        return ["The decision depends on the willingness to pay; none was given."]
    lines = []
    for row in psa.evpi[psa.evpi.perspective == EVERYONE].itertuples():
        lead, se = lead_and_se(benefit := psa.benefit(row.wtp))
        clear = lead >= margin(se, len(benefit))
        warning = "" if clear else ", though more draws may reverse its lead"
        best = labels_of(psa).strategies[row.preferred]
        lines += [
            f"{terms(psa, row.wtp)}, {best} is preferred{warning}.",
            f"It is the best strategy in {row.probability:.1%} of draws. "
            f"Perfect information is worth {money(psa, row.evpi, row.se)}.",
        ]
    if len(psa) < FEW_DRAWS:
        lines.append("So few draws can miss the cases where another is best: use 1,000 or more.")
    return lines


def _spread(psa: PSA) -> Block:
    groups = distinct(psa.perspectives) if len(psa.strategies) == 1 else [EVERYONE]
    effect = parts.UNITS.get(psa.measure, psa.measure)
    rows = [["counting", "strategy", "cost", "middle 95%", effect, "middle 95%"]]
    table = psa.summary[psa.summary.group.isin(groups)]
    labels = labels_of(psa)
    for (group, strategy), outcomes in table.groupby(["group", "strategy"], sort=False):
        cells = []
        for row in outcomes.itertuples():
            ends = (figure(end, row.se).partition(" ±")[0] for end in (row.low, row.high))
            cells += [figure(row.mean, row.se), " to ".join(ends)]
        rows.append([labels.groups[group], labels.strategies[strategy], *cells])
    return Block(f"{'Discounted means' if psa.scenario else 'Means'} over draws", rows, 2)


def _decisions(psa: PSA) -> Block:
    labels, groups = labels_of(psa), parts.deciding(psa.icers, psa.strategies[0])
    table = pd.concat(psa.evpi[psa.evpi.perspective == group] for group in groups)
    rows = [["counting", "preferred", "at", "best in", "EVPI", "noise share"]]
    for row in (table if psa.wtp else table[table.wtp.isin(psa.grid[::5])]).itertuples():
        figures = figure(row.wtp), f"{row.probability:.1%}", figure(row.evpi, row.se)
        noise = f"{row.noise_share:.1%}".replace("nan%", "unknown")
        names = labels.groups[row.perspective], labels.strategies[row.preferred]
        rows.append([*names, *figures, noise])
    return Block("How sure is it?", [row if psa.replications else row[:-1] for row in rows], 2)


def _parameters(psa: PSA) -> Block:
    table = psa.evppi[psa.evppi.perspective == EVERYONE]
    rows = [["parameter", *(f"at {figure(wtp)}" for wtp in psa.wtp)]]
    worth = table.groupby("parameter").evppi.max().nlargest(SHOWN_PARAMETERS)
    for name in worth.index[worth > 0]:
        values = table[table.parameter == name]
        rows.append([labels_of(psa).parameters[name], *map(figure, values.evppi, values.se)])
    return Block("The parameters most worth knowing (EVPPI)", rows)
