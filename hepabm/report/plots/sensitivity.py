"""Plots of sweeps, tornadoes and threshold searches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hepabm.economics.estimates import margin
from hepabm.experiments.sensitivity.sweeps import Sweep
from hepabm.experiments.sensitivity.thresholds import Threshold
from hepabm.experiments.sensitivity.tornadoes import Tornado
from hepabm.files.errors import InputError, known_name
from hepabm.report.numbers import figure, setting
from hepabm.report.plots import style
from hepabm.results.result import EVERYONE, NET_BENEFIT

SHOWN_PARAMETERS = 20
NAMED_LINES = 12


def sweep(
    found: Sweep,
    outcome: str = "qalys_discounted",
    group: str = EVERYONE,
    x: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An outcome's change from the first strategy, or its total if there is only one.

    Args:
        found: What `hepabm.sweep` returned.
        outcome: An outcome of the run, or "icer" or "net_benefit".
        group: The group to show; by default, everyone.
        x: In a grid, the parameter along the axis; by default, the first. Each value of the others
            has a line.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    x = known_name("varied parameter", x or found.parameters[0], found.parameters)
    table, title, y = _swept(found, outcome, known_name("group", group, found.summary.group))
    others = [name for name in found.parameters if name != x]
    varied = [style.parameter(found, name) for name in others]
    ax = style.canvas(ax)
    slices = list(found.points.groupby(others)) if others else [((), found.points)]
    strategies = [name for name in found.scenario.strategies if name in set(table.strategy)]
    for name in strategies:
        of_strategy, i = table[table.strategy == name], found.scenario.strategies.index(name)
        for k, (values, points) in enumerate(slices):
            points = points.sort_values(x)
            rows = of_strategy.set_index("point").reindex(points.index)
            held = (f"{n} {setting(v)}" for n, v in zip(varied, values, strict=True))
            label = ", ".join([style.strategy(found, name), *held])
            look = style.line(i) | {"marker": style.marker(k if others else i), "markersize": 4}
            style.band(ax, points[x], rows["mean"], rows.se, found.replications, label, **look)
    if outcome == "icer" and found.net_benefit.wtp.nunique() == 1:
        ax.axhline(found.net_benefit.wtp[0], color="black", ls=":", label="willingness to pay")
    elif len(found.scenario.strategies) > 1:
        style.zero(ax)
    title += f", {style.counting(group, found)}{style.intervals(found)}"
    style.finish(ax, title, style.parameter(found, x), y)
    if len(slices) * len(strategies) > NAMED_LINES:
        labels = [style.literal(style.strategy(found, name)) for name in strategies]
        ax.legend(ax.lines[:: len(slices)], labels, fontsize="small")
    elif others and strategies:  # so many lines leave no corner free
        ax.legend(fontsize="x-small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _swept(findings: Sweep, outcome: str, group: str) -> tuple[pd.DataFrame, str, str]:
    first, *others = findings.scenario.strategies
    known_name("outcome", outcome, [*findings.summary.outcome.unique(), "icer", NET_BENEFIT])
    if outcome == "icer":
        steps = findings.increments
        steps = steps[(steps.perspective == group) & (steps.measure == "qalys")]
        table = steps.assign(mean=steps.icer, se=steps.icer_se)
        return table, "ICERs along the frontier", f"ICER ({style.per_unit(findings)})"
    unit = style.unit(findings, outcome)
    if outcome == NET_BENEFIT:
        benefit = findings.net_benefit[findings.net_benefit.perspective == group]
        table = benefit.assign(mean=-benefit.shortfall, se=benefit.shortfall_se)
        return table, "Against the best strategy", f"Change in {unit}"
    table = (
        findings.differences[findings.differences.strategy != first] if others else findings.summary
    )
    table = table[(table.group == group) & (table.outcome == outcome)]
    title = f"Against {style.strategy(findings, first)}"
    return (table, title, f"Change in {unit}") if others else (table, "Totals", unit)


def tornado(found: Tornado, outcome: str = NET_BENEFIT, ax: Axes | None = None) -> Axes:
    """Bars from the base case to each end of each parameter's range.

    Args:
        found: What `hepabm.tornado` returned.
        outcome: "net_benefit" or "icer".
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    known_name("outcome", outcome, (NET_BENEFIT, "icer"))
    if found.base is None or found.wtp is None or not (found.strategy and found.versus):
        raise InputError("this tornado compares only measures; see its table `measures`")
    centre = found.base[outcome].iloc[0]
    low, high = (found.ends[found.ends.end == end].reset_index() for end in ("low", "high"))
    reach = pd.DataFrame({"low": low[outcome], "high": high[outcome], "base": centre})
    # An end at which one strategy dominates has no ICER, and counts as the widest swing.
    swing = (reach.max(axis=1) - reach.min(axis=1)).where(reach.notna().all(axis=1), np.inf)
    order = swing.sort_values(ascending=False, kind="stable").index[:SHOWN_PARAMETERS]
    low, high = low.loc[order], high.loc[order]

    ax = style.canvas(ax)
    origin = 0.0 if np.isnan(centre) else centre
    for i, (ends, label) in enumerate([(low, "at the low end"), (high, "at the high end")]):
        # The second is thinner, so that both show when they point the same way.
        widths, rows = (ends[outcome] - origin).fillna(0), range(len(ends))
        ax.barh(rows, widths, 0.75 - 0.25 * i, left=origin, color=style.colour(i), label=label)
        if outcome == NET_BENEFIT and found.replications:
            error = margin(ends.net_benefit_se.fillna(0), found.replications)
            ax.errorbar(ends[outcome], rows, xerr=error, fmt="none", color="black", linewidth=0.6)
        for row in np.flatnonzero(ends[outcome].isna()):
            note = f" {ends.end.iloc[row]}: {ends.quadrant.iloc[row]} "
            side = "left" if ends.quadrant.iloc[row] == "dominated" else "right"
            ax.text(origin, row + 0.4 * i - 0.2, note, ha=side, va="center", fontsize="x-small")
    ranges = zip(
        low.parameter.map(found.scenario.labels.parameters), low.value, high.value, strict=True
    )
    style.name_rows(ax, [f"{name} ({a:,.10g} to {b:,.10g})" for name, a, b in ranges])
    ax.tick_params(axis="y", labelsize="small")
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=5)
    ax.axvline(origin, color=style.GREY, linewidth=0.8)
    tie = found.wtp if outcome == "icer" else 0
    ax.axvline(tie, color="black", linestyle=":", label="the two tie")
    x = f"ICER ({style.per_unit(found)})"
    if outcome == NET_BENEFIT:
        x = f"Extra {style.unit(found, outcome)}, at {figure(found.wtp)} per QALY"
    pair = " against ".join(style.strategy(found, name) for name in (found.strategy, found.versus))
    title = f"{pair}, {style.counting(found.perspective, found)}"
    return style.finish(ax, title + style.intervals(found) * (outcome == NET_BENEFIT), x)


def threshold(found: Threshold, ax: Axes | None = None) -> Axes:
    """Net benefit across the range that was searched, and where the decision changes.

    Args:
        found: What `hepabm.threshold` returned.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax, named = style.canvas(ax), found.scenario.labels.strategies
    for name, of_strategy in found.scan.groupby("strategy", sort=False):
        look = style.line(found.scenario.strategies.index(name))
        style.band(
            ax,
            of_strategy.value,
            of_strategy.net_benefit,
            of_strategy.se,
            found.replications,
            named[name],
            **look,
        )
    for row in found.crossings.itertuples():
        change = f"{named[row.below]} to {named[row.above]}"
        label = style.literal(f"{change} at {figure(row.value, row.se)}")
        ax.axvline(row.value, color="black", linestyle=":", label=label)
    title = f"Against {named[found.versus]}, {style.counting(found.perspective, found)}"
    y = f"Extra {style.unit(found, NET_BENEFIT)}, at {figure(found.wtp)} per QALY"
    return style.finish(
        ax, title + style.intervals(found), style.parameter(found, found.parameter), y
    )
