"""Plots of who gets a liver. Each takes a Fairness, or a Result with its people or spells."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hepabm.economics.estimates import margin
from hepabm.experiments.fairness import fairness as audits
from hepabm.experiments.fairness.fairness import Fairness
from hepabm.experiments.fairness.incidence import OUTCOMES
from hepabm.experiments.fairness.listings import OBSERVED
from hepabm.files.errors import InputError, known_name
from hepabm.report.plots import style
from hepabm.report.plots.outcomes import bars
from hepabm.report.summaries.fairness import DIVISIONS, levels
from hepabm.results.result import EVERYONE, Result

FIGURES = {
    "transplant": "Transplanted (%)",
    "death": "Died waiting (%)",
    "removal": "Removed (%)",
    "wait_days": "Mean wait (days)",
}


def fairness(
    found: Fairness | Result, outcome: str = "transplant", by: str = "blood", ax: Axes | None = None
) -> Axes:
    """How waits end, for each kind of patient under each strategy.

    Args:
        found: What `hepabm.fairness` returned, or a run with `people=True` or `spells=True`.
        outcome: "transplant", "death" or "removal" for a share, or "wait_days".
        by: What divides the patients, such as "blood", "score" or a trait.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    found = _estimated(found, by)
    scale = 1 if known_name("outcome", outcome, FIGURES) == "wait_days" else 100
    table = _divided(found.shares, by)
    order = {"index": list(found.strategies), "columns": table.level.unique()}
    means, errors = (
        scale * table.pivot(index="strategy", columns="level", values=name).reindex(**order).values
        for name in (outcome, f"{outcome}_se")
    )
    ax = style.canvas(ax)
    margins = np.array(
        [margin(se, _count(found, name)) for name, se in zip(found.strategies, errors, strict=True)]
    )
    strategies = {i: style.strategy(found, name) for i, name in enumerate(found.strategies)}
    shown = [levels(found, by)[level] for level in order["columns"]]
    bars(ax, shown, strategies, means, margins)
    if scale == 100:
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 100])
    _fit_labels(ax, shown)
    what, division = FIGURES[outcome].split(" (")[0], DIVISIONS.get(by, by)
    title = f"{what}, by {division}, with 95% intervals"
    return style.finish(ax, title, division.capitalize(), FIGURES[outcome])


def gains(
    found: Fairness | Result,
    outcome: str = "qalys_discounted",
    by: str = "blood",
    ax: Axes | None = None,
) -> Axes:
    """Who gains and who loses: each level's change per person from the first strategy.

    Args:
        found: What `hepabm.fairness` returned, or a run with `people=True` or `spells=True`.
        outcome: "life_years", "qalys_discounted" or "cost_discounted".
        by: What divides the patients, such as "blood", "score" or a trait.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    found = _estimated(found, by)
    if found.gains.empty:
        raise InputError("gains need two strategies, and a run with people=True")
    table = _divided(found.gains, by)
    table = table[table.outcome == known_name("outcome", outcome, table.outcome.unique())]
    order = {"index": table.strategy.unique(), "columns": table.level.unique()}
    means, errors = (
        table.pivot(index="strategy", columns="level", values=name).reindex(**order).values
        for name in ("per_person", "per_person_se")
    )
    ax = style.canvas(ax)
    strategies = {i: style.strategy(found, name) for i, name in enumerate(order["index"], 1)}
    shown = [levels(found, by)[level] for level in order["columns"]]
    bars(ax, shown, strategies, means, margin(errors, found.replications))
    style.zero(ax)
    _fit_labels(ax, shown)
    division = DIVISIONS.get(by, by)
    first = style.strategy(found, found.strategies[0])
    title = f"Who gains, against {first}, by {division}, with 95% intervals"
    change = f"Change in {style.unit(found, outcome)}, per person"
    return style.finish(ax, title, division.capitalize(), change)


def _fit_labels(ax: Axes, shown: Any) -> None:
    if sum(map(len, shown)) > 60:
        ax.tick_params(axis="x", labelrotation=90, labelsize=min(10, 400 / len(shown)))


def cumulative_incidence(
    found: Fairness | Result,
    outcome: str | None = None,
    by: str = EVERYONE,
    strategy: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative incidence under one strategy, with any extract's drawn over it.

    Args:
        found: What `hepabm.fairness` returned, or a run with `people=True` or `spells=True`.
        outcome: "transplant", "death" or "removal". By default, all three are drawn for everyone
            together, and transplant alone if the patients are divided.
        by: What divides the patients, such as "blood", "score" or a trait.
        strategy: The strategy to show; by default, the first.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    found = _estimated(found, by)
    strategy = known_name("strategy", strategy or found.strategies[0], found.strategies)
    outcomes = OUTCOMES if by == EVERYONE else OUTCOMES[:1]
    if outcome is not None:
        outcomes = (known_name("outcome", outcome, OUTCOMES),)
    table = _divided(found.curves, by)
    table = table[table.strategy.isin([strategy, OBSERVED]) & table.followed]
    both = table.strategy.nunique() > 1

    ax = style.canvas(ax)
    curves = [(level, name) for level in table.level.unique() for name in outcomes]
    for i, (level, name) in enumerate(curves):
        label = name if by == EVERYONE else levels(found, by)[level]
        for source, curve in table[table.level == level].groupby("strategy", sort=False):
            share, se = 100 * curve[name], 100 * curve[f"{name}_se"]
            look: dict[str, Any] = {"color": style.colour(i)}
            if source == OBSERVED:
                look |= {"linestyle": "--" if both else "-", "drawstyle": "steps-post"}
            if source == OBSERVED and by != EVERYONE:
                ax.plot(curve.day, share, label=style.literal(label), **look)
                _intervals(ax, curve, name, (i + 1) / len(curves), style.colour(i))
            else:
                style.band(ax, curve.day, share, se, _count(found, source), label, **look)
            label = ""
    strategy = style.strategy(found, strategy)
    if both:
        ax.plot([], [], color=style.GREY, label=style.literal(f"simulated: {strategy}"))
        ax.plot([], [], color=style.GREY, linestyle="--", label=OBSERVED)
    ax.set(xlim=(0, found.curves.day.max()), ylim=(0, min(ax.get_ylim()[1], 101)))
    what = f" of {outcomes[0]}" * (len(outcomes) == 1)
    whom = f", by {DIVISIONS.get(by, by)}" * (by != EVERYONE) + f", {strategy}" * (not both)
    title = f"Cumulative incidence{what}{whom}, with 95% intervals"
    return style.finish(ax, title, "Days since listing", "Patients (%)")


def _intervals(ax: Axes, curve: pd.DataFrame, outcome: str, stagger: float, colour: str) -> None:
    """A few error bars along a curve: the wide bands of small groups would hide one another."""
    spacing = audits.CURVE_POINTS // 4
    shown = curve.iloc[round(spacing * (0.5 + 0.3 * stagger)) :: spacing]
    share, half = 100 * shown[outcome], 100 * margin(shown[f"{outcome}_se"], None)
    ax.vlines(shown.day, share - half, share + half, colour, linewidth=1, alpha=0.7)


def _count(audit: Fairness, strategy: str) -> int | None:
    """An extract's errors come from its patients, not from replications."""
    return None if strategy == OBSERVED else audit.replications


def _estimated(source: Fairness | Result, by: str) -> Fairness:
    if isinstance(source, Fairness):
        return source
    return audits.fairness(source, by=by if "spells" in getattr(source, "tables", ()) else None)


def _divided(table: pd.DataFrame, by: str) -> pd.DataFrame:
    return table[table.by == known_name("division", by, table.by.unique())]
