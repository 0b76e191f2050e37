"""Diagnostics in brief."""

from hepabm.economics.estimates import margin
from hepabm.experiments.base.diagnostics import Diagnostics, by_referral
from hepabm.report.numbers import figure
from hepabm.report.summaries import parts
from hepabm.report.summaries.parts import Block, Summary

NOTABLE_DRIFT = 0.05
SHOWN_YEARS = 20


def summary_of(diagnostics: Diagnostics) -> Summary:
    verdict, blocks, labels = [], [], diagnostics.scenario.labels
    strategies = [labels.strategies[name] for name in diagnostics.scenario.strategies]
    if len(diagnostics.drift.dropna()):
        verdict.append(_burn_in(diagnostics))
        waits = diagnostics.waits_by_year
        rows = [["year", "", *strategies]]
        for year, by_strategy in list(waits.groupby("year"))[
            :: -(-waits.year.nunique() // SHOWN_YEARS)
        ]:
            phase = "counted" if by_strategy.counted.all() else "burn-in"
            rows.append([f"{year:g}", phase, *map(figure, by_strategy.days, by_strategy.days_se)])
        title = "Mean days waited, by year of referral"
        if not by_referral(diagnostics.scenario):
            title = "Days spent on the list in each year, for each listing in it"
        blocks.append(Block(title, rows, 2))

    means = diagnostics.running_means
    means = means.assign(strategy=means.strategy.map(labels.strategies))
    counts = means.replications.unique()
    shown = {
        counts[counts <= max(diagnostics.replications // part, 1)][-1] for part in (30, 10, 3, 1)
    }
    rows = [["replications", *means.strategy.unique()]]
    for count, by_strategy in means[means.replications.isin(shown)].groupby("replications"):
        rows.append([f"{count:,}", *map(figure, by_strategy["mean"], by_strategy.se)])
    first, *others = strategies
    title = f"Running means of {diagnostics.outcome}, counting {labels.groups[diagnostics.group]}"
    blocks.append(Block(f"{title}, against {first}" if others else title, rows, 0))
    if others and diagnostics.replications > 1:
        last = means[means.replications == diagnostics.replications]
        unsure = last.strategy[
            last["mean"].abs() < margin(last.se, diagnostics.replications)
        ].tolist()
        verdict.append(
            f"The difference from {first} is within noise for {', '.join(unsure)}: run more."
            if unsure
            else f"Every difference from {first} is clear of noise: its 95% interval leaves out 0."
        )
    return Summary(parts.title_of(diagnostics), parts.method_of(diagnostics), verdict, blocks)


def _burn_in(diagnostics: Diagnostics) -> str:
    drift = diagnostics.drift.dropna()
    noise = margin(drift.change_se, diagnostics.replications)
    clear = drift.change.abs() > noise.clip(NOTABLE_DRIFT * drift.early)
    shown = drift[clear] if clear.any() else drift
    row = shown.loc[shown.change.abs().idxmax()]
    strategy = diagnostics.scenario.labels.strategies[row.strategy]
    change = (
        f"from the first third of the counted years to the last, the mean wait under "
        f"{strategy} changes by {figure(row.change, row.change_se, sign=True)} days"
    )
    if clear.any():
        return f"The list has not settled after the burn-in: {change}."
    return f"No clear drift of over {NOTABLE_DRIFT:.0%} follows the burn-in: {change}."
