"""Plots of a search: its finalists, and how each parameter moves each figure."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from hepabm.economics.estimates import margin
from hepabm.experiments.search.goals import Goals
from hepabm.experiments.search.outcome import Search
from hepabm.experiments.search.space import Space
from hepabm.files.errors import InputError, known_name
from hepabm.report.plots import style
from hepabm.report.summaries.search import best_label, first_label, name_of

STEPS = 60
MAX_NUMBERED = 15


def front(
    search: Search, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the finalists' confirmed changes from the first strategy, with 95% intervals.

    Args:
        search: What `hepabm.search` returned.
        x: A figure or a parameter. By default it is the second objective, or else a figure that a
            limit reads, or else the first parameter.
        y: A figure; by default, the first objective.
        ax: Where to draw; by default, on a new figure.

    Returns:
        The Axes.
    """
    table, parameters = search.front, list(search.parameters.parameter)
    y = known_name("figure", y or search.objectives[0], search.figures)
    read = Goals.of(search.minimise, search.maximise, search.subject_to).names
    usual = next((n for n in read if n in search.figures and n != y), parameters[0])
    x = known_name("figure or parameter", x or usual, [*search.figures, *parameters])

    def change(name: str) -> tuple[np.ndarray, np.ndarray]:
        if name in parameters:
            return table[name].to_numpy(float), np.zeros(len(table))
        half = margin(table[f"{name}_change_se"].to_numpy(), search.confirmations)
        return table[f"{name}_change"].to_numpy(), np.nan_to_num(half)

    (across, x_margin), (up, y_margin) = change(x), change(y)
    first, feasible = np.arange(len(table)) == 0, table.feasible.to_numpy()
    ax = style.canvas(ax)
    for rows, label, look in (
        (first, best_label(search), {"color": style.colour(1), "fmt": "*", "ms": 15, "zorder": 4}),
        (~first & feasible, "other finalists", {"color": style.colour(0), "fmt": "o", "zorder": 3}),
        (~first & ~feasible, "outside a limit", {"color": "#888888", "fmt": "o", "mfc": "white"}),
    ):
        if rows.any():
            errors = y_margin[rows], x_margin[rows]
            ax.errorbar(across[rows], up[rows], *errors, elinewidth=0.9, label=label, **look)
    spots = np.column_stack([across, up])
    scaled = spots / (np.ptp([*spots, spots[0] * [x in parameters, 0]], axis=0) + 1e-300)
    for row, spot in enumerate(spots[:MAX_NUMBERED]):
        if (
            np.abs(scaled[:row] - scaled[row]).max(axis=1) > 0.03
        ).all():  # no earlier number is there
            ax.annotate(str(row + 1), spot, (6, 5), textcoords="offset points", size="small")
    style.zero(ax)
    today = style.literal(first_label(search))
    if x in parameters:
        ax.plot([], [], color=style.GREY, linewidth=0.8, label=today)
    else:
        ax.axvline(0, color=style.GREY, linewidth=0.8)
        ax.plot(0, 0, "s", color="black", label=today)
    intervals = ", with 95% intervals" * bool(search.confirmations)
    title = f"The finalists, against {first_label(search)}{intervals}"
    across_label = (
        style.parameter(search, x) if x in parameters else f"Change in {name_of(search, x)}"
    )
    style.finish(ax, title, across_label, f"Change in {name_of(search, y)}")
    ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def effects(search: Search, ax: Axes | None = None) -> Axes:
    """Plot the surrogate's prediction of each figure, as each parameter moves from its best value.

    Args:
        search: What `hepabm.search` returned.
        ax: Its whole figure is given over to the grid; by default, a new one is made.

    Returns:
        The first Axes of the grid, which has a row for each figure.
    """
    if not (predictions := search.predictions):
        raise InputError("too few points were tried to predict the others; allow more evaluations")
    space, base = Space(search.parameters), search.base.set_index("figure")["mean"]
    best = search.front[space.names].to_numpy(float)[0]
    sheet: Any = style.canvas(ax).figure
    sheet.clear()
    sheet.set_size_inches(max(1.4 + 1.4 * len(space), 8.5), 1.1 + 1.25 * len(predictions))
    grid = sheet.subplots(len(predictions), len(space), sharex="col", sharey="row", squeeze=False)
    for column, parameter in enumerate(search.parameters.itertuples()):
        cube = np.tile(space.to_cube(best), (STEPS, 1))
        cube[:, column] = np.linspace(0, 1, STEPS)
        values = space.from_cube(cube)
        for cell, (name, predict) in zip(grid[:, column], predictions.items(), strict=True):
            line = predict(space.to_cube(values)) - base[name]
            style.canvas(cell).plot(values[:, column], line, color=style.colour(0))
            band = line - predict.error, line + predict.error
            cell.fill_between(values[:, column], *band, color=style.colour(0), alpha=0.15, lw=0)
            cell.plot(
                best[column], search.front[f"{name}_change"][0], "*", color=style.colour(1), ms=9
            )
            style.zero(cell)
            style.shorten(cell.yaxis)
            cell.tick_params(labelsize="x-small")
            grid[list(predictions).index(name), 0].set_ylabel(
                _short(name_of(search, name)), size="small"
            )
        if parameter.log:
            cell.set_xscale("log")
            cell.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            cell.xaxis.set_minor_locator(NullLocator())
        style.shorten(cell.xaxis)
        cell.set_xlabel(_short(style.parameter(search, parameter.parameter), 22), size="small")
    sheet.align_ylabels()
    title = f"Predicted changes from {first_label(search)}, as one parameter moves"
    sheet.suptitle(style.literal(title), x=0.01, ha="left", size="medium", weight="bold")
    return grid[0, 0]


def _short(text: str, width: int = 16) -> str:
    return "\n".join(map(style.literal, fill(text, width, max_lines=4).split("\n")))
