"""Plots of a state-transition model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from hepabm.files.errors import InputError, known_name
from hepabm.report.plots import style
from hepabm.results.result import EVERYONE, Result

DENSITY_BINS = 200


def trace(
    result: Result, strategy: str | None = None, group: str = EVERYONE, ax: Axes | None = None
) -> Axes:
    """The share of the cohort in each state, over time.

    Args:
        result: What `hepabm.run` returned.
        strategy: The strategy to show; by default, the first.
        group: The group to show; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    titles = "Where the cohort is", "Share of the cohort"
    return _by_state(result, "occupancy", strategy, group, ax, *titles)


def incidence(
    result: Result, strategy: str | None = None, group: str = EVERYONE, ax: Axes | None = None
) -> Axes:
    """Cumulative incidence: the moves into each state so far, per person.

    Args:
        result: What `hepabm.run` returned.
        strategy: The strategy to show; by default, the first.
        group: The group to show; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    titles = "Cumulative incidence", "Moves into the state so far, per person"
    return _by_state(result, "entered", strategy, group, ax, *titles)


def density(
    result: Result, state: str | None = None, strategy: str | None = None, ax: Axes | None = None
) -> Axes:
    """How long those in a state have been there, at each time, by the sojourn method.

    Args:
        result: What `hepabm.run` returned.
        state: By default, the first state in which time in state matters.
        strategy: The strategy to show; by default, the first.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    from hepabm.states.solvers.sojourn import SojournSolver

    if result.scenario.model == "partitioned":
        raise InputError("a partitioned model does not say how long people have been in a state")
    strategy = _strategy(result, strategy)
    solver = SojournSolver(result.scenario)
    cohorts = solver.models[strategy].cohorts.values()
    timed = (
        n
        for c in cohorts
        for n, definition in c.states.items()
        if "time_in_state" in definition.clocks
    )
    state = known_name("state", state or next(timed, solver.states[0]), solver.states)
    times, values = solver.density(strategy, state, DENSITY_BINS)

    ax = style.canvas(ax)
    ax.grid(False)
    top = values.max() or 1.0
    shown = np.ma.masked_less(values.T, top / 1e4)
    scale = LogNorm(top / 1e4, top)
    mesh = ax.pcolormesh(times, times, shown, cmap="Blues", norm=scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Share of the cohort, per year of time in state")
    ax.set(xlim=(0, times[-1]), ylim=(0, times[-1]))
    title = f"Time spent in {state}, under {style.strategy(result, strategy)}"
    return style.finish(ax, title, "Years since the start", "Years in the state so far")


def _strategy(result: Result, strategy: str | None) -> str:
    if "trace" not in result.tables:
        raise InputError(f"{result.scenario.name} is not a state-transition model")
    return known_name("strategy", strategy or result.strategies[0], result.strategies)


def _by_state(
    result: Result,
    column: str,
    strategy: str | None,
    group: str,
    ax: Axes | None,
    title: str,
    measure: str,
) -> Axes:
    strategy, table = _strategy(result, strategy), result.trace
    known_name("group", group, result.perspectives)
    group = group if len(result.groups) > 1 else EVERYONE
    table = table[(table.strategy == strategy) & (table.group == group)]
    # A trace's errors come from the spread among people, not among replications.
    people = result.replications * result.scenario.definitions[strategy].cohort_size
    ax = style.canvas(ax)
    for i, (state, rows) in enumerate(table.groupby("state", sort=False)):
        if rows[column].any():
            errors = rows.get(f"{column}_se", 0)
            style.band(ax, rows.time, rows[column], errors, people, state, **style.line(i))
    ax.set(xlim=(0, table.time.max()), ylim=(0, None))
    among = "" if group == EVERYONE else f", {style.counting(group, result)}"
    title = f"{title} under {style.strategy(result, strategy)}{among}{style.intervals(result)}"
    style.finish(ax, title, "Years since the start", measure)
    if len(ax.lines) > 5:  # beside the lines, which it would otherwise hide
        ax.legend(fontsize="small", edgecolor="none", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
