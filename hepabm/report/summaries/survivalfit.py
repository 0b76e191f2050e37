"""Fitted survival curves in brief."""

import numpy as np

from hepabm.analysis.curves.outcome import SurvivalFit
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries.parts import Block, Summary, counted

CLOSE = 4  # in AIC: the data hardly favour one such model over another


def summary_of(fit: SurvivalFit) -> Summary:
    patients = fit.patients.follow_up
    method = (
        f"{counted(len(patients), 'patient')}, with {counted(int(patients.event.sum()), 'event')}"
    )
    if late := np.count_nonzero(patients.entry):
        method += f"; {late:,} entered late"
    method += f". Times are in {fit.unit}."
    if fit.tail_from:
        method += (
            f" The curve is Kaplan-Meier's until {setting(fit.tail_from)}. Its tail is fitted to "
            f"the {fit.fitted.event.sum():,} events after that, with the clock restarted."
        )
    method += " Maximum likelihood; ± is a standard error."
    title = f"Survival fitted to {fit.patients.origin}"
    return Summary(title, method, _verdict(fit), [_comparison(fit), _estimates(fit)])


def _verdict(fit: SurvivalFit) -> list[str]:
    table = fit.comparison.set_index("family")
    own = table.loc[fit.family]
    start = fit.patients.follow_up.entry.min()
    span = f"from {setting(start)} to" if start else "up to"
    lines = [
        f"By {fit.family}, these patients are free of the event for a mean of "
        f"{figure(own['mean'], own.se)} {fit.unit}, {span} {setting(fit.horizon)}."
    ]
    if len(table) > 1:
        close = table["mean"][table.aic <= table.aic.min() + CLOSE]
        low, high = (figure(x, own.se).partition(" ±")[0] for x in (close.min(), close.max()))
        by_aic, by_bic = table.index[0], table.bic.idxmin()
        lines.append(
            f"{by_aic} has the lowest AIC, and {f'{by_bic} ' * (by_bic != by_aic)}the lowest BIC."
        )
        if len(close) > 1:
            lines.append(
                f"The {len(close)} models within {CLOSE} of that AIC give {low} to {high}."
            )
        lines.append("Neither says which is right beyond follow-up: look at the extrapolations.")
    return lines


def _comparison(fit: SurvivalFit) -> Block:
    end = setting(fit.horizon)
    rows = [["family", "log-likelihood", "AIC", "BIC", f"mean to {end}", f"survival at {end}"]]
    for row in fit.comparison.itertuples():
        fits = f"{row.log_likelihood:,.4f}", f"{row.aic:,.2f}", f"{row.bic:,.2f}"
        rows.append([row.family, *fits, figure(row.mean, row.se), f"{row.survival_at_horizon:.1%}"])
    return Block("The models", rows)


def _estimates(fit: SurvivalFit) -> Block:
    model = fit.chosen.model
    ratio = model.ratio if fit.patients.terms else ""
    rows = [["parameter", "estimate", "se", "95% interval", ratio]]
    for i, row in enumerate(fit.estimates.itertuples()):
        effect = ""
        if ratio and i >= len(model.names):
            ends = np.exp(np.clip([row.estimate, row.low, row.high], -700, 700))
            effect = "{:.4g} ({:.4g} to {:.4g})".format(*ends)
        interval = f"{row.low:.5g} to {row.high:.5g}"
        rows.append([row.parameter, f"{row.estimate:.6g}", f"{row.se:.4g}", interval, effect])
    against = [f"{name}={own[0]}" for name, own in fit.patients.covariates.items() if own]
    title = f"The estimates of {fit.family}" + f", against {', '.join(against)}" * bool(against)
    return Block(title, [row if ratio else row[:-1] for row in rows])
