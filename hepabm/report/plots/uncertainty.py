"""Plots of a probabilistic sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hepabm.economics.estimates import margin
from hepabm.files.errors import InputError, known_name
from hepabm.report.numbers import figure
from hepabm.report.plots import style
from hepabm.results.psa import PSA
from hepabm.results.result import EVERYONE

SHOWN_DRAWS = 2_000
SHOWN_PARAMETERS = 15


def scatter(
    psa: PSA, perspective: str = EVERYONE, versus: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each draw's added cost and health, with 95% normal ellipses.

    Args:
        psa: What `hepabm.psa` or `hepabm.read_psa` returned.
        perspective: The group whose costs and health count; by default, everyone.
        versus: The comparator; by default, the first strategy.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    versus = known_name("strategy", versus or psa.strategies[0], psa.strategies)
    base = psa.strategies.index(versus)
    cost, effect = (samples - samples[:, [base]] for samples in psa.samples(perspective))
    ax = style.canvas(ax)
    for i, name in enumerate(psa.strategies):
        if i == base:
            continue
        cloud, look = np.array([effect[:, i], cost[:, i]]), style.line(i)
        x, y = cloud[:, :SHOWN_DRAWS]
        ax.scatter(
            x, y, 7, look["color"], marker=style.marker(i), alpha=0.25, lw=0, rasterized=True
        )
        if len(psa) > 2:
            ax.plot(*_ellipse(cloud), label=style.literal(style.strategy(psa, name)), **look)
        ax.plot(*cloud.mean(axis=1), marker=style.marker(i), color=look["color"], mec="black")
    style.zero(ax)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for wtp in psa.wtp:
        label = style.literal(f"{figure(wtp)} {style.per_unit(psa)}")
        ax.axline((0, 0), slope=wtp, color="black", linestyle=":", linewidth=1, label=label)
    return style.finish(
        ax,
        f"Draws against {style.strategy(psa, versus)}, {style.counting(perspective, psa)}, "
        "with 95% ellipses",
        f"Extra {style.unit(psa, f'{psa.measure}_discounted')}",
        f"Extra {style.unit(psa, 'cost_discounted')}",
    )


def _ellipse(cloud: np.ndarray) -> np.ndarray:
    """Where 95% of further draws would fall, by Hotelling's T², which is Student's t in a plane."""
    count = cloud.shape[1]
    radius = np.sqrt((count - 1 / count) * (0.05 ** (-2 / (count - 2)) - 1))
    variances, axes = np.linalg.eigh(np.cov(cloud))
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = radius * np.array([np.cos(angle), np.sin(angle)])
    return cloud.mean(axis=1, keepdims=True) + axes * np.sqrt(variances.clip(0)) @ circle


def acceptability(psa: PSA, perspective: str = EVERYONE, ax: Axes | None = None) -> Axes:
    """Acceptability curves. Rings mark the frontier: the strategy of highest mean net benefit.

    Args:
        psa: What `hepabm.psa` or `hepabm.read_psa` returned.
        perspective: The group whose costs and health count; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    table = _of(psa, psa.acceptability, perspective)
    ax = _curves(psa, table, "probability", ax)
    best = table[table.frontier]
    ax.plot(best.wtp, best.probability, "o", color="black", mfc="none", ms=5, label="frontier")
    ax.set_ylim(-0.03, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(psa, ax, "Acceptability", perspective, "Chance of being the best strategy")


def expected_loss(psa: PSA, perspective: str = EVERYONE, ax: Axes | None = None) -> Axes:
    """Expected-loss curves. The lowest is the best strategy's, and its height is the EVPI.

    Args:
        psa: What `hepabm.psa` or `hepabm.read_psa` returned.
        perspective: The group whose costs and health count; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = _curves(psa, _of(psa, psa.expected_loss, perspective), "loss", ax)
    least = _of(psa, psa.evpi_curve, perspective)
    ax.plot(least.wtp, least.evpi, "o", color="black", mfc="none", ms=5, label="frontier and EVPI")
    return _finish(psa, ax, "Expected loss", perspective, f"Expected loss ({style.currency(psa)})")


def evpi(psa: PSA, perspective: str = EVERYONE, ax: Axes | None = None) -> Axes:
    """The expected value of perfect information, with its 95% interval.

    Args:
        psa: What `hepabm.psa` or `hepabm.read_psa` returned.
        perspective: The group whose costs and health count; by default, everyone.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    table, ax = _of(psa, psa.evpi_curve, perspective), style.canvas(ax)
    label = "EVPI, with its 95% interval"
    style.band(ax, table.wtp, table.evpi, table.se, len(psa), label, **style.line(0))
    ax.set_ylim(bottom=0)
    title = "The value of perfect information"
    return _finish(psa, ax, title, perspective, f"EVPI ({style.currency(psa)})")


def evppi(
    psa: PSA, perspective: str = EVERYONE, wtp: float | None = None, ax: Axes | None = None
) -> Axes:
    """The parameters that are most worth knowing.

    Args:
        psa: What `hepabm.psa` or `hepabm.read_psa` returned.
        perspective: The group whose costs and health count; by default, everyone.
        wtp: One of the PSA's thresholds; by default, its first.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    table = _of(psa, psa.evppi, perspective)
    wtp = next(iter(psa.wtp), 0) if wtp is None else wtp
    table = table[table.wtp == wtp].nlargest(SHOWN_PARAMETERS, "evppi")
    if table.empty:
        raise InputError(f"there is no EVPPI at {wtp:g}; give the PSA parameters, and this wtp")
    ax = style.canvas(ax)
    error = margin(table.se, len(psa))
    ax.barh(range(len(table)), table.evppi, 0.7, xerr=error, color=style.colour(0))
    style.name_rows(ax, [style.parameter(psa, name) for name in table.parameter])
    whole = _of(psa, psa.evpi, perspective).set_index("wtp").evpi[wtp]
    ax.axvline(whole, color="black", linestyle=":", label="all of them (EVPI)")
    ax.set_xlim(left=0)
    x = f"EVPPI ({style.currency(psa)}), at {figure(wtp)} {style.per_unit(psa)}"
    return style.finish(ax, f"What is worth knowing, {style.counting(perspective, psa)}", x)


def _of(psa: PSA, table: pd.DataFrame, perspective: str) -> pd.DataFrame:
    return table[table.perspective == known_name("perspective", perspective, psa.perspectives)]


def _curves(psa: PSA, table: pd.DataFrame, column: str, ax: Axes | None) -> Axes:
    ax = style.canvas(ax)
    for i, name in enumerate(psa.strategies):
        curve = table[table.strategy == name]
        ax.plot(
            curve.wtp,
            curve[column],
            label=style.literal(style.strategy(psa, name)),
            **style.line(i),
        )
    return ax


def _finish(psa: PSA, ax: Axes, title: str, perspective: str, y: str) -> Axes:
    for wtp in psa.wtp:
        ax.axvline(wtp, color=style.GREY, linestyle=":", linewidth=1)
    ax.locator_params(axis="x", nbins=6)
    x = f"Willingness to pay ({style.per_unit(psa)})"
    return style.finish(ax, f"{title}, {style.counting(perspective, psa)}", x, y)
