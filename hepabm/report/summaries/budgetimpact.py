"""A budget impact in brief."""

from typing import Any

from hepabm.experiments.base.budgets import FIGURES, BudgetImpact
from hepabm.report.numbers import figure
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary


def summary_of(impact: BudgetImpact) -> Summary:
    total, draws = impact.total.iloc[0], len(impact.drawn)
    named = impact.scenario.labels.strategies
    verb = "saves" if total.impact < 0 else "adds"
    share = f", or {abs(total.impact / total.cost_without):.1%}," if total.cost_without > 0 else ""
    verdict = [
        f"Taking up {named[impact.strategy]} in place of {named[impact.versus]} {verb} "
        f"{parts.money(impact, abs(total.impact), total.impact_se)}{share} over "
        f"{impact.budget.end:.3g} years, undiscounted. People keep the strategy that they enter on."
    ]
    rows = [["years", "entrants", "taking up", "without", "with", "impact"]]
    rows[0] += ["middle 95%"] * bool(draws)
    rows += [
        _row(f"{row.year} to {row.until:.4g}", row, draws) for row in impact.years.itertuples()
    ]
    blocks = [Block("The budget, year by year", [*rows, _row("all", total, draws)])]
    if categories := impact.scenario.categories:
        rows = [["", "without", "with", "impact"]]
        for category, samples in zip(
            categories, impact.costs.sum(axis=2).swapaxes(0, 1), strict=True
        ):
            figures = impact.figures(samples[:, None])
            if samples.any():
                rows.append(
                    [category, *(figure(*figures[n], *figures[f"{n}_se"]) for n in FIGURES)]
                )
        blocks.append(Block("By category, over all the years", rows))
    method = parts.method_of(impact)
    if draws:
        method += f" The middle 95% is of {parts.counted(draws, 'draw')} from the priors."
    return Summary(parts.title_of(impact), method, verdict, blocks)


def _row(label: str, row: Any, draws: int) -> list[str]:
    cells = [label, *(figure(round(count, 1)) for count in (row.entrants, row.taking_up))]
    cells += [figure(getattr(row, name), getattr(row, f"{name}_se")) for name in FIGURES]
    return cells + ([f"{figure(row.impact_low)} to {figure(row.impact_high)}"] if draws else [])
