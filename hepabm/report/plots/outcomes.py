"""Plots of one run."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hepabm.economics.estimates import margin
from hepabm.economics.icers import FRONTIER
from hepabm.files.errors import InputError, known_name
from hepabm.report.numbers import figure
from hepabm.report.plots import style
from hepabm.report.summaries.parts import distinct, populated
from hepabm.results.result import EVERYONE, Result


def plane(
    found: Any, perspective: str = EVERYONE, measure: str | None = None, ax: Axes | None = None
) -> Axes:
    """The cost-effectiveness plane, with its frontier.

    Args:
        found: A Result, a PSA, or the table that `hepabm.icers` returned.
        perspective: The group whose costs and health count; by default, everyone.
        measure: "qalys" or "life_years"; by default, the first that there is.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.

    Example:
        >>> import hepabm
        >>> ax = hepabm.plots.plane(hepabm.run("sick-sicker"))
        >>> ax.figure.savefig("plane.png")
    """
    table = found if isinstance(found, pd.DataFrame) else found.icers
    known_name("perspective", perspective, table.perspective.unique())
    measure = known_name("measure", measure or table.measure.iloc[0], table.measure.unique())
    table = table[(table.perspective == perspective) & (table.measure == measure)]
    names = list(getattr(found, "strategies", table.strategy))
    table = table.set_index("strategy")
    x, y = (column - column[names[0]] for column in (table.effect, table.cost))
    errors = {}
    if hasattr(found, "increments"):
        errors = found.increments.set_index(["perspective", "measure", "strategy"]).icer_se

    ax = style.canvas(ax)
    frontier = table.index[table.status == FRONTIER]
    ax.plot(x[frontier], y[frontier], color=style.GREY, linewidth=1.2, label="frontier")
    for i, name in enumerate(names):
        icer, status = table.icer[name], table.status[name]
        se = errors.get((perspective, measure, name), 0.0)
        note = f"ICER {figure(icer, se)}" if icer > 0 else status.replace("_", " ")
        label = style.strategy(found, name) + f": {note}" * (note != FRONTIER)
        look: dict = {
            "color": style.colour(i),
            "marker": style.marker(i),
            "markersize": 8,
            "ls": "",
        }
        face = style.colour(i) if status == FRONTIER else "white"
        ax.plot([x[name]], [y[name]], label=style.literal(label), markerfacecolor=face, **look)
    first = style.strategy(found, names[0])
    if not isinstance(found, pd.DataFrame) and measure == getattr(found, "measure", "qalys"):
        _thresholds(ax, found)
    return style.finish(
        ax,
        f"Cost-effectiveness against {first}, {style.counting(perspective, found)}",
        f"Extra {style.unit(found, f'{measure}_discounted')}",
        f"Extra {style.unit(found, 'cost_discounted')}",
    )


def _thresholds(ax: Axes, findings: Any) -> None:
    """A strategy under the line is worth its cost, against the first."""
    usual = getattr(getattr(findings, "scenario", None), "willingness_to_pay", None)
    for wtp in getattr(findings, "wtp", () if usual is None else [usual]):
        label = style.literal(f"threshold: {figure(wtp)} {style.per_unit(findings)}")
        ax.axline((0, 0), slope=wtp, color="black", linestyle=":", linewidth=1, label=label)


def spillover(result: Result, outcome: str = "qalys_discounted", ax: Axes | None = None) -> Axes:
    """Who gains and who loses: each group's change from the first strategy.

    Args:
        result: What `hepabm.run` returned.
        outcome: An outcome of the run, such as "life_years".
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    first, *others = (style.strategy(result, name) for name in result.strategies)
    if not others:
        raise InputError("a spillover is a difference between strategies, and there is only one")
    groups = distinct(populated(result))
    estimates = [result.estimate(result.contrasts(outcome, g)) for g in groups]
    means, errors = np.array(estimates).transpose(1, 2, 0)
    ax = style.canvas(ax)
    bars(
        ax,
        [fill(result.scenario.labels.groups[group], 18) for group in groups],
        dict(enumerate(others, 1)),
        means,
        margin(errors, result.replications),
    )
    style.zero(ax)
    title = f"Who gains, against {first}{style.intervals(result)}"
    return style.finish(ax, title, "Group", f"Change in {style.unit(result, outcome)}")


def waits(result: Result, group: str = EVERYONE, ax: Axes | None = None) -> Axes:
    """The mean wait, by blood group and strategy.

    Args:
        result: What `hepabm.run` returned.
        group: The group to show; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    if "waits" not in result.tables:
        raise InputError(f"a {result.scenario.model} model has no waiting list")
    table = result.waits[result.waits.group == known_name("group", group, result.perspectives)]
    table = table[table.groupby("blood").patients.transform("max") > 0]
    shape = len(result.strategies), table.blood.nunique()
    means, errors = (table[column].to_numpy().reshape(shape) for column in ("days", "days_se"))
    ax = style.canvas(ax)
    margins = margin(errors, result.replications)
    strategies = [style.strategy(result, name) for name in result.strategies]
    bars(ax, table.blood.unique(), dict(enumerate(strategies)), means, margins)
    title = f"Waits, {style.counting(group, result)}{style.intervals(result)}"
    return style.finish(ax, title, "Blood group", "Mean wait (days)")


def years(result: Result, outcome: str = "waiting", ax: Axes | None = None) -> Axes:
    """One outcome of the table `years`, under each strategy.

    Args:
        result: A run with `years=True`.
        outcome: Such as "waiting", "transplants" or "cost".
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    if "years" not in result.tables:
        raise InputError("this result has no table of years; run with years=True")
    known_name("outcome", outcome, result.years.outcome.unique())
    ax = style.canvas(ax)
    table = result.years[result.years.outcome == outcome]
    for i, name in enumerate(result.strategies):
        rows, look = table[table.strategy == name], style.line(i) | {"marker": style.marker(i)}
        look["markevery"] = max(len(rows) // 20, 1)
        label = style.strategy(result, name)
        style.band(ax, rows.year, rows["mean"], rows.se, result.replications, label, **look)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    what = "waiting at the year's end" if outcome == "waiting" else style.unit(result, outcome)
    title = f"The list, year by year{style.intervals(result)}"
    return style.finish(ax, title, "Year from the present", what)


def bars(
    ax: Axes, labels: Any, strategies: dict[int, str], means: np.ndarray, margins: np.ndarray
) -> None:
    width = 0.8 / len(strategies)
    for row, (i, name) in enumerate(strategies.items()):
        x = np.arange(len(labels)) - 0.4 + width * (row + 0.5)
        error = margins[row] if np.nansum(margins) else None
        look: dict[str, Any] = {"color": style.colour(i), "label": style.literal(name)}
        ax.bar(x, means[row], width * 0.92, yerr=error, error_kw={"lw": 1}, **look)
    lines = (map(style.literal, str(label).split("\n")) for label in labels)
    ax.set_xticks(range(len(labels)), [*map("\n".join, lines)])
    ax.grid(False, axis="x")
    ax.margins(y=0.1 + 0.08 * len(strategies))  # room for the legend
