"""Fitted curves, over the data to which they were fitted."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hepabm.analysis.curves.outcome import SurvivalFit
from hepabm.report.plots import style
from hepabm.results.result import EVERYONE


def fitted_survival(fit: SurvivalFit, ax: Axes | None = None) -> Axes:
    """The chosen model over each group's Kaplan-Meier curve and its 95% interval.

    Args:
        fit: What `hepabm.fit_survival` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = style.canvas(ax)
    for i, (group, curve) in enumerate(_followed(fit).items()):
        _steps(ax, fit, group, style.colour(i), "Kaplan-Meier" * (group == EVERYONE))
        label = fit.family if group == EVERYONE else group
        ax.plot(curve.time, curve.survival, label=style.literal(label), lw=2, **style.line(i))
    ax.set_ylim(0, 1.02)
    title = f"Survival by {fit.family}, over Kaplan-Meier with 95% intervals"
    return style.finish(ax, title, f"Time ({fit.unit})", "share free of the event")


def fitted_hazard(fit: SurvivalFit, ax: Axes | None = None) -> Axes:
    """The chosen model's hazard, over events per time at risk in each of several periods.

    Args:
        fit: What `hepabm.fit_survival` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = style.canvas(ax)
    followed = _followed(fit)
    for i, (group, curve) in enumerate(followed.items()):
        seen = fit.hazards[fit.hazards.group == group]
        ax.errorbar(
            (seen.start + seen.end) / 2,
            seen.hazard,
            [seen.hazard - seen.low, seen.high - seen.hazard],
            (seen.end - seen.start) / 2,
            fmt=style.marker(i),
            color=style.colour(i),
            markersize=4,
            linewidth=0.8,
            alpha=0.6,
        )
        label = fit.family if group == EVERYONE else group
        ax.plot(curve.time, curve.hazard, label=style.literal(label), lw=2, **style.line(i))
    shown = fit.hazards[fit.hazards.group.isin(followed)]
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.3 * shown.high.max()))  # a hazard may start at infinity
    title = f"Hazard by {fit.family}, over observed rates with 95% intervals"
    return style.finish(ax, title, f"Time ({fit.unit})", f"events a {fit.unit[:-1]}")


def extrapolation(fit: SurvivalFit, ax: Axes | None = None) -> Axes:
    """Every model to the horizon, for all the patients, over their Kaplan-Meier curve.

    Args:
        fit: What `hepabm.fit_survival` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = style.canvas(ax)
    _steps(ax, fit, EVERYONE, style.GREY, "Kaplan-Meier")
    curves, best = fit.curves[fit.curves.group == EVERYONE], fit.comparison.aic.min()
    for i, row in enumerate(fit.comparison.itertuples()):
        own = curves[curves.family == row.family]
        label = row.family + f" (AIC +{row.aic - best:.1f})" * (i > 0)
        if row.family == fit.family:
            style.band(ax, own.time, own.survival, own.se, 10**9, label, lw=2.2, **style.line(i))
        else:
            ax.plot(own.time, own.survival, label=label, lw=1.1, **style.line(i))
    ax.axvline(fit.patients.follow_up.time.max(), color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_ylim(0, 1.02)
    title = f"Beyond follow-up, with the 95% interval of {fit.family}"
    return style.finish(ax, title, f"Time ({fit.unit})", "share free of the event")


def log_cumulative_hazard(fit: SurvivalFit, ax: Axes | None = None) -> Axes:
    """Each group's observed log cumulative hazard, against log time.

    Args:
        fit: What `fit_survival` returned.
        ax: Where to draw; by default, a new figure.

    Returns:
        The axes. Parallel curves suggest proportional hazards, and straight ones a Weibull.
    """
    ax, table = style.canvas(ax), fit.log_cumulative_hazards
    for i, group in enumerate(list(fit.groups)[1:] or [EVERYONE]):
        steps = table[table.group == group]
        label = style.literal(group) * (group != EVERYONE)
        ax.step(steps.log_time, steps.log_hazard, where="post", label=label, **style.line(i))
    title = "Log cumulative hazards: parallel if proportional, and straight if Weibull"
    return style.finish(ax, title, f"Log of time in {fit.unit}", "log cumulative hazard")


def _followed(fit: SurvivalFit) -> dict[str, pd.DataFrame]:
    """The chosen model's curves during follow-up: by group, if there are groups."""
    curves, last = fit.curves, fit.patients.follow_up.time.max()
    curves = curves[(curves.family == fit.family) & (curves.time <= last)]
    return {name: curves[curves.group == name] for name in list(fit.groups)[1:] or [EVERYONE]}


def _steps(ax: Axes, fit: SurvivalFit, group: str, colour: str, label: str) -> None:
    own = fit.kaplan_meier[fit.kaplan_meier.group == group]
    times = np.append(fit.patients.follow_up.entry[fit.groups[group]].min(), own.time)
    survival, low, high = (np.append(1, own[name]) for name in ("survival", "low", "high"))
    ax.step(times, survival, where="post", color=colour, linewidth=1, label=label)
    ax.fill_between(times, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
