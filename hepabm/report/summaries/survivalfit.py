"""Fitted survival curves in brief."""

from collections.abc import Iterator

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
    if patients.weight is not None:
        method += (
            f" They are weighted, to an effective size of {patients.effective_weight.sum():,.1f}, "
            "and the families' errors are robust ones."
        )
    if patients.margin is not None:
        method += (
            f" {np.count_nonzero(patients.margin):,} events are known only to an interval; "
            "Kaplan-Meier and the Cox model put each in its middle."
        )
    method += " Maximum likelihood; ± is a standard error."
    title = ", where ".join(filter(None, [fit.patients.origin, fit.patients.chosen]))
    blocks = [_comparison(fit), _estimates(fit), _at_risk(fit), *_landmarks(fit)]
    if len(fit.proportional_hazards):
        blocks.append(_proportional_hazards(fit))
    return Summary(f"Survival fitted to {title}", method, _verdict(fit), blocks)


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
    tests = fit.proportional_hazards
    if len(tests) and tests.p.iloc[-1] < 0.05:
        lines.append(
            f"The hazards may not be proportional (p = {tests.p.iloc[-1]:.2g}): look at the log "
            "cumulative hazards, and consider fitting each arm apart."
        )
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


def _shown_groups(fit: SurvivalFit) -> list[str]:
    return list(fit.groups)[1:] or list(fit.groups)


def _at_risk(fit: SurvivalFit) -> Block:
    table = fit.at_risk
    rows = [[fit.unit, *map(setting, table.time.unique())]]
    for group in _shown_groups(fit):
        rows.append([group, *(f"{n:,.0f}" for n in table.at_risk[table.group == group].abs())])
    return Block("Numbers at risk", rows)


def _landmarks(fit: SurvivalFit) -> Iterator[Block]:
    for group in _shown_groups(fit):
        table = fit.landmarks[fit.landmarks.group == group]
        rows = [[fit.unit, *map(setting, table.time.unique())]]
        for family, shares in table.groupby("family", sort=False).survival:
            rows.append([str(family), *("-" if np.isnan(x) else f"{x:.1%}" for x in shares)])
        yield Block("Landmark survival" + f", {group}" * (len(fit.groups) > 1), rows)


def _proportional_hazards(fit: SurvivalFit) -> Block:
    rows = [["term", "Cox hazard ratio (95%)", "chi-squared", "df", "p"]]
    for row in fit.proportional_hazards.itertuples():
        ratio = f"{row.hazard_ratio:.3g} ({row.low:.3g} to {row.high:.3g})" * (row.low >= 0)
        rows.append([row.term, ratio, f"{row.chi_squared:.2f}", str(row.df), f"{row.p:.2g}"])
    return Block("Proportional hazards: a small p is evidence against them", rows)
