"""Stacked plots of where costs and QALYs come from, and of a budget."""

from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hepabm.economics.breakdown import ITEMS
from hepabm.economics.estimates import margin
from hepabm.experiments.base.budgets import BudgetImpact
from hepabm.files.errors import InputError, known_name
from hepabm.report.plots import style
from hepabm.results.result import EVERYONE, Result

HATCHES = ("", "///", "...")
COLOURS = (*style.COLOURS[:-1], "#999999")
MOST_LAYERS = 14


def breakdown(
    result: Result, by: str | None = None, outcome: str = "cost_discounted", ax: Axes | None = None
) -> Axes:
    """A stacked bar for each strategy.

    Args:
        result: A run that has a breakdown.
        by: "category" or "state"; by default, the category if costs have any.
        outcome: "cost" or "qalys", each perhaps with the ending "_discounted".
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    by, table = _layers(result, "breakdown", by, outcome)
    table = table[table.group == EVERYONE]
    ax = style.canvas(ax)
    ax.grid(False, axis="x")
    names = [wrap(result.scenario.labels.strategies[name], 18) for name in result.strategies]
    ax.set_xticks(range(len(names)), ["\n".join(map(style.literal, lines)) for lines in names])
    _stack(ax, table, by, result.replications, 0.6)
    title = f"{_called(outcome)} by {by}, under each strategy{style.intervals(result)}"
    return _finish(ax, title, "", style.unit(result, outcome))


def breakdown_by_year(
    result: Result,
    strategy: str | None = None,
    by: str | None = None,
    outcome: str = "cost",
    ax: Axes | None = None,
) -> Axes:
    """A stacked bar for each year of one strategy.

    Args:
        result: A run that has a breakdown.
        strategy: The strategy to show; by default, the first.
        by: "category" or "state"; by default, the category if costs have any.
        outcome: "cost" or "qalys", each perhaps with the ending "_discounted".
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    by, table = _layers(result, "breakdown_by_year", by, outcome)
    strategy = known_name("strategy", strategy or result.strategies[0], result.strategies)
    ax = style.canvas(ax)
    _stack(ax, table[table.strategy == strategy], by, result.replications, 0.9, 0.5)
    ax.set_xlim(0, table.year.max() + 1)
    ax.locator_params(axis="x", integer=True)
    name = result.scenario.labels.strategies[strategy]
    title = f"{_called(outcome)} by {by} and year, under {name}{style.intervals(result)}"
    return _finish(ax, title, "Years since the start", style.unit(result, outcome))


def budget(found: BudgetImpact, ax: Axes | None = None) -> Axes:
    """Each year's cost without the strategy and with it.

    Args:
        found: What `hepabm.budget_impact` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    table, ax = found.years, style.canvas(ax)
    ax.grid(False, axis="x")
    new = found.scenario.labels.strategies[found.strategy]
    labels = {"cost_without": f"without {new}", "cost_with": f"with {new}"}
    for i, (name, label) in enumerate(labels.items()):
        x = table.year + 0.3 + 0.4 * i
        ax.bar(x, table[name], 0.38, color=style.colour(i), label=style.literal(label))
        if len(found.drawn):
            ax.vlines(x, table[f"{name}_low"], table[f"{name}_high"], color="black", linewidth=1)
        elif found.replications:
            _intervals(ax, x, table[name], table[f"{name}_se"], found.replications)
    ax.set_xlim(0, len(table))
    ax.locator_params(axis="x", integer=True)
    spread = ", with the middle 95% of draws" if len(found.drawn) else style.intervals(found)
    return _finish(ax, f"The budget{spread}", "Years from now", style.unit(found, "cost"))


def _called(outcome: str) -> str:
    return "Cost" if outcome.startswith("cost") else "QALYs"


def _layers(result: Result, name: str, by: str | None, outcome: str) -> tuple[str, pd.DataFrame]:
    if name not in getattr(result, "tables", ()):
        raise InputError("this has no breakdown; make one with hepabm.run(..., breakdown=True)")
    split = known_name("outcome", outcome, ITEMS).startswith("cost") and result.scenario.categories
    by = known_name("way to stack", by or ("category" if split else "state"), ("category", "state"))
    if by == "category" and not split:
        raise InputError(f'{outcome} has no categories here; stack it by "state"')
    table = result.tables[name]
    other = "state" if by == "category" else "category"
    return by, table[(table.outcome == outcome) & (table[other] == EVERYONE)]


def _stack(
    ax: Axes, table: pd.DataFrame, by: str, count: int, width: float, shift: float = 0.0
) -> None:
    layers = {name: rows["mean"].to_numpy() for name, rows in table.groupby(by, sort=False)}
    total = layers.pop(EVERYONE)
    if small := sorted(layers, key=lambda name: -abs(layers[name]).sum())[MOST_LAYERS:]:
        layers[f"{len(small)} more"] = sum(layers.pop(name) for name in small)
    x, above, below = np.arange(len(total)) + shift, 0 * total, 0 * total
    for i, (name, amounts) in enumerate(layers.items()):
        look: Any = {"color": COLOURS[i % len(COLOURS)], "hatch": HATCHES[i // len(COLOURS)]}
        bottom = np.where(amounts < 0, below, above)
        bars = ax.bar(x, amounts, width, bottom, label=style.literal(name), linewidth=0, **look)
        for bar in bars:
            bar.sticky_edges.y[:] = [0]
        above, below = above + amounts.clip(0), below + amounts.clip(None, 0)
    if below.any():
        ax.plot(x, total, "_", color="black", label="net")
    if (se := table.se[table[by] == EVERYONE].to_numpy()).any():
        _intervals(ax, x, total, se, count)


def _intervals(ax: Axes, x: Any, mean: Any, se: Any, count: int) -> None:
    half = margin(se, count)
    ax.vlines(x, mean - half, mean + half, color="black", linewidth=1)


def _finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    style.finish(ax, title, x, y)
    if ax.get_legend():  # beside the bars, in their order
        place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(fontsize="small", edgecolor="none", reverse=True, **place)
    return ax
