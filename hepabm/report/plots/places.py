"""Plots of a programme's geography: a map of its centres, and how far livers go."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hepabm.economics.estimates import margin, mean_and_se, ratio_and_se
from hepabm.experiments.fairness.fairness import Fairness
from hepabm.files.errors import InputError, known_name
from hepabm.report.plots import style
from hepabm.results.result import Result
from hepabm.transplant.schema.rates import as_steps

ENDINGS = {"transplants": "transplant", "waitlist_deaths": "death", "removals": "removal"}
UNWANTED = ("waitlist_deaths", "removals", "cost_discounted")  # a fall in these is a gain
LARGEST_MARK = 260  # square points
NAMED = 8  # centres, of those that change most
REMOTE = 0.35  # a place this far beyond the bulk, as a share of its span, is drawn at the edge
STEPS = 200


def centres(
    found: Result | Fairness,
    outcome: str | None = None,
    strategy: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of who gains and who loses under a strategy, compared with the first.

    Args:
        found: A run with `spells=True`, or what `hepabm.fairness` returned with `by="centre"`.
        outcome: For a run, "transplants", "waitlist_deaths" or "removals" in the counted years. For
            fairness, an outcome of its `gains`, by default discounted QALYs.
        strategy: The strategy to show; by default, the second.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    if found.scenario is None or len(found.scenario.strategies) < 2:
        raise InputError("a map shows a difference between strategies, so it needs two")
    first, *others = found.scenario.strategies
    strategy = known_name("later strategy", strategy or others[0], others)
    places = getattr(found.scenario.definitions[strategy], "centres", None)
    if not places:
        raise InputError("a map needs a programme with [centres]")
    if isinstance(found, Fairness):
        outcome, changes = _gains(found, outcome or "qalys_discounted", strategy)
    else:
        outcome, changes = _changes(found, outcome or "transplants", strategy)
    table = _positions(places).join(changes)
    listing = np.array([any(as_steps(place.referrals).values) for place in places.values()])

    ax = style.canvas(ax)
    ax.scatter(table.x[~listing], table.y[~listing], 6, "#c8c8c8", lw=0)
    ax.scatter(table.x[listing], table.y[listing], 4, style.GREY, lw=0)
    table = table.assign(amount=table["mean"].abs()).query("amount > 0")
    table = table.sort_values("amount", ascending=False)
    clear = table.amount > margin(table.se.to_numpy(), found.replications)
    for sign, word, shape in ((1, "more", "^"), (-1, "less", "v")):
        rows = np.sign(table["mean"]) == sign
        colour = style.colour(int((sign > 0) == (outcome in UNWANTED)))
        faces: Any = [colour if each else "white" for each in clear[rows]]
        areas = LARGEST_MARK * table.amount[rows] / table.amount.max()
        look: Any = {"marker": shape, "edgecolors": colour, "linewidths": 0.8, "alpha": 0.75}
        ax.scatter(table.x[rows], table.y[rows], areas, facecolors=faces, **look)
        ax.scatter([], [], 50, colour, label=word, **look)
    _name(ax, pd.concat([table[table.remote], table[~table.remote].head(NAMED)]))
    ax.set(aspect="equal", adjustable="datalim", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.margins(0.08)
    key = "Area shows the size of the change; a hollow mark is within simulation noise."
    key += "\n" + "Pale dots only give livers. " * (not listing.all())
    key += "A place marked * is far off the map." * bool(table.remote.any())
    pair = " against ".join(style.strategy(found, name) for name in (strategy, first))
    title = f"Change in {style.unit(found, outcome)} at each centre: {pair}"
    style.finish(ax, title, "").set_xlabel(key.strip(), size="small", color=style.GREY)
    return ax


def _name(ax: Axes, table: pd.DataFrame) -> None:
    """Label centres in turn, but not one whose label would cover an earlier one."""
    taken: list[tuple[float, float]] = []
    width = max(ax.dataLim.width, 1.6 * ax.dataLim.height)
    for name, x, y, mean, remote in table[["x", "y", "mean", "remote"]].itertuples():
        if all(abs(x - u) > width / 8 or abs(y - v) > width / 40 for u, v in taken):
            taken.append((x, y))
            change = f"{mean:+,.0f}" if abs(mean) >= 10 else f"{mean:+.2g}"
            text = style.literal(f"{name}{'*' * remote} {change.replace('-', '−')}")
            label = ax.annotate(text, (x, y), (7, 3), textcoords="offset points", size="small")
            label.set_bbox({"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.5})


def _positions(places: Any) -> pd.DataFrame:
    """Degrees of latitude, north and east of the middle, which may lie on the date line."""
    north, east = np.transpose([place.at for place in places.values()])
    middle = np.angle(np.exp(1j * np.radians(east)).sum(), deg=True)
    points = np.array(
        [((east - middle + 180) % 360 - 180) * np.cos(np.radians(north.mean())), north]
    )
    low, high = np.quantile(points, [0.03, 0.97], axis=1, keepdims=True)
    span = high - low
    remote = ((points < low - REMOTE * span) | (points > high + REMOTE * span)).any(axis=0)
    remote &= len(places) > 30  # a few places are all drawn where they are
    near = points[:, ~remote]
    edges = near.min(axis=1, keepdims=True), near.max(axis=1, keepdims=True)
    x, y = points.clip(*edges)
    return pd.DataFrame({"x": x, "y": y, "remote": remote}, list(places))


def _gains(audit: Fairness, outcome: str, strategy: str) -> tuple[str, pd.DataFrame]:
    table = audit.gains
    if table.empty or not (table.by == "centre").any():
        raise InputError("a map of gains needs fairness by `centre`, of a run with people=True")
    known_name("outcome", outcome, table.outcome.unique())
    rows = (table.by == "centre") & (table.strategy == strategy) & (table.outcome == outcome)
    return outcome, table[rows].set_index("level")[["mean", "se"]]


def _changes(result: Result, outcome: str, strategy: str) -> tuple[str, pd.DataFrame]:
    ending = ENDINGS[known_name("outcome", outcome, ENDINGS)]
    counts = []
    for name in (result.strategies[0], strategy):
        spells, replication = _ended(result, name, ending)
        counts.append(np.zeros((result.replications, len(spells.centre.cat.categories))))
        np.add.at(counts[-1], (replication, spells.centre.cat.codes), 1)
    mean, se = mean_and_se(counts[1] - counts[0])
    return outcome, pd.DataFrame({"mean": mean, "se": se}, spells.centre.cat.categories)


def _ended(result: Result, strategy: str, ending: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The spells that end so in the counted years, and their replications, from 0."""
    if "spells" not in getattr(result, "tables", ()):
        raise InputError("this result has no table of spells; run with spells=True")
    spells, years = result.spells, result.scenario.definitions[strategy].counted_years
    rows = (spells.strategy == strategy) & (spells.outcome == ending) & (spells.end < years)
    return spells[rows], (spells.replication[rows] - spells.replication.min()).to_numpy()


def distances(result: Result, since: float = 0, ax: Axes | None = None) -> Axes:
    """The share of livers that go no further than each distance.

    Args:
        result: A run with `spells=True`.
        since: Leaves out operations before this year, counted from the present.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    grafts = {name: _ended(result, name, "transplant") for name in result.strategies}
    known = pd.concat([grafted.distance[grafted.end >= since] for grafted, _ in grafts.values()])
    if not known.max() > 0:
        raise InputError(f"no liver travels in the counted years from year {since:g}")
    grid = np.linspace(0, 1.05 * (known.quantile(0.99) or known.max()), STEPS)
    ax = style.canvas(ax)
    for i, (name, (spells, replication)) in enumerate(grafts.items()):
        rows = ((spells.end >= since) & spells.distance.notna()).to_numpy()
        counts = np.zeros((result.replications, STEPS + 1))
        np.add.at(counts, (replication[rows], np.searchsorted(grid, spells.distance[rows])), 1)
        within = counts.cumsum(axis=1)
        share, se = ratio_and_se(100 * within[:, :-1], within[:, -1:].repeat(STEPS, axis=1))
        label = style.strategy(result, name)
        style.band(ax, grid, share, se, result.replications, label, **style.line(i))
    ax.set(xlim=(0, grid[-1]), ylim=(0, 101))
    title = f"How far livers go{f', from year {since:g}' * (since > 0)}{style.intervals(result)}"
    return style.finish(ax, title, "Distance (km)", "Transplants within that distance (%)")
