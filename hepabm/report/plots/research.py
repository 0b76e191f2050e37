"""The value of a study, by its size."""

from matplotlib.axes import Axes

from hepabm.files.errors import InputError
from hepabm.report.numbers import figure
from hepabm.report.plots import style
from hepabm.report.summaries.research import studied
from hepabm.results.psa import PSA


def evsi(psa: PSA, ax: Axes | None = None) -> Axes:
    """The expected value of sample information, under that of knowing its parameters exactly.

    Args:
        psa: A PSA that has a study, from `with_research`.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = _by_size(psa, "evsi", "se", ax)
    limits = psa.population_evpi.drop_duplicates("wtp", keep="last").sort_values("wtp")
    for i, limit in enumerate(limits.evpi):
        label = "Its limit, the EVPPI" * (i == 0)
        ax.axhline(limit, color=style.colour(i), linewidth=0.8, linestyle=":", label=label)
    ax.set_ylim(bottom=0)
    return _finish(psa, ax, "The value of a study", "EVSI")


def enbs(psa: PSA, ax: Axes | None = None) -> Axes:
    """The expected net benefit of sampling: the population's EVSI, less the study's cost.

    Args:
        psa: A PSA that has a study, from `with_research`.
        ax: The Axes to draw on; by default, those of a new figure.

    Returns:
        The Axes.
    """
    ax = _by_size(psa, "enbs", "enbs_se", ax)
    style.zero(ax)
    return _finish(psa, ax, "The net benefit of a study", "net benefit of sampling")


def _by_size(psa: PSA, column: str, se: str, ax: Axes | None) -> Axes:
    if psa.evsi.empty:
        raise InputError("there is no study to plot; name a binomial or normal parameter")
    ax = style.canvas(ax)
    for i, (wtp, rows) in enumerate(psa.evsi.groupby("wtp")):
        label = f"At {figure(wtp)} {style.per_unit(psa)}"
        look = style.line(i) | {"marker": style.marker(i), "markersize": 4}
        style.band(ax, rows["size"], rows[column], rows[se], len(psa), label, **look)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return ax


def _finish(psa: PSA, ax: Axes, title: str, y: str) -> Axes:
    title += f" of {studied(psa)}, with 95% intervals"
    return style.finish(ax, title, "Patients in each arm", f"{y} ({style.currency(psa)})")
