"""The look that all plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

from hepabm.economics.estimates import margin
from hepabm.report.numbers import printable
from hepabm.report.summaries.parts import PER, UNITS, labels_of
from hepabm.results.result import EVERYONE

SIZE = (7.2, 4.4)
# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"
DASHES = ("-", "--", "-.", ":")
GREY = "#555555"


def canvas(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def marker(i: int) -> str:
    return MARKERS[i % len(MARKERS)]


def line(i: int) -> dict[str, Any]:
    """Dashes as well as colour, so that a print in grey can be read."""
    return {"color": colour(i), "linestyle": DASHES[i % len(DASHES)]}


def literal(text: object) -> str:
    """Matplotlib takes $...$ for mathematics, and leaves a leading _ out of the legend."""
    escaped = printable(str(text)).replace("$", r"\$")
    return " " * escaped.startswith("_") + escaped


def finish(ax: Axes, title: str, x: str, y: str = "") -> Axes:
    ax.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold", wrap=True)
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y[:1].upper() + y[1:]))
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()).__name__ == "ScalarFormatter":
            shorten(axis)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def shorten(axis: Axis) -> None:
    """Write 2,500,000 as 2.5M, with no multiplier in a corner to overlook."""

    def short(value: float, _: object) -> str:
        size, suffix = (1e6, "M") if np.abs(axis.get_view_interval()).max() >= 2e6 else (1, "")
        return f"{value / size:z,.8g}{suffix}".replace("-", "−") if value else "0"

    axis.set_major_formatter(FuncFormatter(short))


def band(ax: Axes, x: Any, mean: Any, se: Any, count: Any, label: str, **look: Any) -> None:
    """A line, with its 95% interval. `count` is the number of samples behind `se`."""
    ax.plot(x, mean, label=literal(label), **look)
    half = margin(se, count)
    ax.fill_between(x, mean - half, mean + half, color=look["color"], alpha=0.18, lw=0)


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Label horizontal bars, the first at the top."""
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")


def zero(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)


def currency(findings: Any) -> str:
    scenario = getattr(findings, "scenario", None)
    return (scenario and scenario.currency) or "currency units"


def per_unit(findings: Any) -> str:
    return f"{currency(findings)} per {PER[getattr(findings, 'measure', 'qalys')]}"


def unit(findings: Any, outcome: str) -> str:
    """An outcome in words, with its unit."""
    stem = outcome.removesuffix("_discounted")
    words = UNITS.get(stem, stem.replace("_", " "))
    if stem in ("cost", "net_benefit"):
        words += f" ({currency(findings)})"
    return f"discounted {words}" if stem != outcome else words


def strategy(findings: Any, name: str) -> str:
    return labels_of(findings).strategies[name]


def parameter(findings: Any, name: str) -> str:
    return labels_of(findings).parameters[name]


def counting(group: str, findings: Any = None) -> str:
    return f"counting {'only ' * (group != EVERYONE)}{labels_of(findings).groups[group]}"


def intervals(findings: Any) -> str:
    simulated = findings.replications and getattr(findings, "stochastic", True)
    return ", with 95% intervals" if simulated else ""
