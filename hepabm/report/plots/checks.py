"""Plots by which to judge a burn-in, a number of replications, and a calibration."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from hepabm.economics.estimates import margin
from hepabm.experiments.base.diagnostics import Diagnostics, by_referral
from hepabm.experiments.calibration.fitting import BATCHES
from hepabm.experiments.calibration.outcome import Calibration
from hepabm.files.errors import InputError
from hepabm.report.plots import style


def burn_in(found: Diagnostics, ax: Axes | None = None) -> Axes:
    """The mean wait by year of referral. It should be level by the end of the burn-in.

    Args:
        found: What `hepabm.diagnose` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    if found.waits_by_year.empty:
        raise InputError(f"a {found.scenario.model} model has no waiting list, and so no burn-in")
    ax = style.canvas(ax)
    years = found.scenario.definitions[found.scenario.strategies[0]].burn_in
    ax.axvspan(0, years, color="#000000", alpha=0.07, lw=0, label="burn-in")
    for i, (name, waits) in enumerate(found.waits_by_year.groupby("strategy", sort=False)):
        middle = waits.year + (waits.year.diff().iloc[-1] if len(waits) > 1 else 1) / 2
        label = style.strategy(found, name)
        style.band(
            ax, middle, waits.days, waits.days_se, found.replications, label, **style.line(i)
        )
    ax.set_ylim(bottom=0)
    what = "Waits by year of referral" if by_referral(found.scenario) else "Days listed per listing"
    title = f"{what}{style.intervals(found)}"
    return style.finish(ax, title, "Years since the list was empty", "Mean wait (days)")


def running_means(found: Diagnostics, ax: Axes | None = None) -> Axes:
    """How the estimates settle as replications are added.

    Args:
        found: What `hepabm.diagnose` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    first, *others = (style.strategy(found, name) for name in found.scenario.strategies)
    table = found.running_means
    table = table[table.replications >= min(10, found.replications / 10)]  # the first are wild
    ax = style.canvas(ax)
    for name, means in table.groupby("strategy", sort=False):
        look = style.line(found.scenario.strategies.index(name))
        label = style.strategy(found, name)
        style.band(
            ax, means.replications, means["mean"], means.se, means.replications, label, **look
        )
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    unit = style.unit(found, found.outcome)
    title = f"Running means, {style.counting(found.group, found)}{style.intervals(found)}"
    return style.finish(
        ax, title, "Replications", f"Extra {unit}, against {first}" if others else unit
    )


def calibration(fit: Calibration, ax: Axes | None = None) -> Axes:
    """How far the model is from each target, before and after. Hollow ones were not fitted.

    Args:
        fit: What `hepabm.calibrate` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    table = fit.targets.reset_index()
    scale = table.value.abs().where(table.value != 0, table.se)
    start, fitted = ((table[column] - table.value) / scale for column in ("start", "fitted"))
    batches = min(fit.replications or 1, BATCHES)  # whose spread gave the model's errors
    ax = style.canvas(ax)
    if table.se.notna().any():
        half = (margin(table.se, None) / scale).fillna(0)
        ax.barh(
            table.index, 2 * half, 0.6, left=-half, color="#dddddd", label="target's 95% interval"
        )
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(table.index, start, fitted, color="#aaaaaa", linewidth=0.8)
    ax.plot(start, table.index, "x", color=style.colour(1), label="at the start")
    for used, label, face in ((True, "fitted", style.colour(0)), (False, "predicted", "white")):
        if (rows := (table.weight > 0) == used).any():
            error = (margin(table.fitted_se, batches) / scale)[rows].fillna(0)
            look: dict = {"color": style.colour(0), "mfc": face, "label": label, "fmt": "o"}
            ax.errorbar(fitted[rows], table.index[rows], xerr=error, **look)
    style.name_rows(ax, [f"{row.target} ({row.value:,.7g})" for row in table.itertuples()])
    ax.tick_params(axis="y", labelsize="small")
    ax.use_sticky_edges = False
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    title = "The fit, target by target" + ("" if fit.converged else " (not converged)")
    return style.finish(ax, title, "Model less target, as a share of the target")
