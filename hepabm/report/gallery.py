"""The plots that go with each kind of findings, drawn without a window."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from io import BytesIO
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hepabm.analysis.curves.outcome import SurvivalFit
from hepabm.experiments.base.budgets import BudgetImpact
from hepabm.experiments.base.diagnostics import Diagnostics
from hepabm.experiments.base.runs import run
from hepabm.experiments.calibration.outcome import Calibration
from hepabm.experiments.fairness.fairness import Fairness
from hepabm.experiments.search.outcome import Search
from hepabm.experiments.sensitivity.sweeps import Sweep
from hepabm.experiments.sensitivity.thresholds import Threshold
from hepabm.experiments.sensitivity.tornadoes import Tornado
from hepabm.files.warnings import listening
from hepabm.report import plots
from hepabm.report.plots.style import SIZE
from hepabm.report.summaries.parts import populated
from hepabm.results.psa import PSA
from hepabm.results.result import Result
from hepabm.results.solver import solver_for
from hepabm.scenario.scenario import Scenario

MAX_CURVES = 14
MAX_MAPS = 4
REDONE_CHUNKS, MAX_REDONE = 4, 200

Plot = Callable[..., Axes]


def plots_for(findings: Any) -> Iterator[Plot]:
    match findings:
        case Result():
            if len(findings.strategies) > 1 and findings.health_measures:
                yield plots.plane
                if len(populated(findings)) > 2:
                    yield partial(
                        plots.spillover, outcome=f"{findings.health_measures[0]}_discounted"
                    )
            if "waits" in findings.tables and findings.waits.patients.any():
                yield plots.waits
            if "years" in findings.tables:
                yield from (plots.years, partial(plots.years, outcome="waitlist_deaths"))
            yield from travel_plots(findings)
            if "trace" in findings.tables:
                yield from (partial(plots.trace, strategy=name) for name in findings.strategies[:4])
                yield plots.incidence
                if findings.scenario.solver == "sojourn":
                    yield plots.density
            if "breakdown" in findings.tables:
                yield from _breakdowns(findings)
        case BudgetImpact():
            yield plots.budget
        case PSA() if len(findings.strategies) > 1:
            yield from (plots.acceptability, plots.scatter, plots.expected_loss, plots.evpi)
            if len(findings.evppi):
                yield plots.evppi
            if findings.research and len(findings.evsi):
                yield from (plots.evsi, plots.enbs)[: 1 + findings.research_value.is_costed]
        case Sweep():
            if len(findings.increments):
                yield partial(plots.sweep, outcome="icer")
            chief = ("qalys_discounted", "cost_discounted", "wait_days")
            for outcome in findings.summary.outcome[findings.summary["mean"] != 0].unique():
                if outcome in chief:
                    yield partial(plots.sweep, outcome=outcome)
        case Tornado() if findings.wtp is not None:
            yield from (plots.tornado, partial(plots.tornado, outcome="icer"))
        case Threshold():
            yield plots.threshold
        case Diagnostics():
            if len(findings.waits_by_year):
                yield plots.burn_in
            yield plots.running_means
        case Fairness():
            yield plots.cumulative_incidence
            for by in findings.shares.by.unique()[1:]:
                yield partial(plots.fairness, by=by)
                if findings.shares.level[findings.shares.by == by].nunique() <= MAX_CURVES:
                    yield partial(plots.cumulative_incidence, by=by)
                if len(findings.gains) and (findings.gains.by == by).any():
                    yield partial(plots.gains, by=by)
            if len(findings.gains) and (findings.gains.by == "centre").any():
                yield from _maps(findings)
        case Search():
            yield from (plots.front, plots.effects)[: 1 + bool(findings.predictions)]
        case Calibration():
            yield plots.calibration
        case SurvivalFit():
            yield from (plots.fitted_survival, plots.fitted_hazard, plots.extrapolation)
            yield plots.log_cumulative_hazard


def travel_plots(result: Result) -> Iterator[Plot]:
    if "spells" in result.tables and result.spells.distance.max() > 0:
        yield from _maps(result)
        yield plots.distances


def replications_to_redo(scenario: Scenario, most: int) -> int:
    """How many a report may simulate for itself: fewer for a larger model, so that it is prompt."""
    return min(most, max(REDONE_CHUNKS * solver_for(scenario).chunk, 4), MAX_REDONE)


def with_spells(result: Result) -> Result | None:
    """The first replications of a run with centres again, with the spells that it did not keep."""
    scenario = result.scenario
    places = [getattr(model, "centres", None) or () for model in scenario.definitions.values()]
    if "spells" in result.tables or max(map(len, places)) < 2:
        return None
    with listening():  # the run has given these warnings
        count = replications_to_redo(scenario, result.replications)
        again = run(scenario, count, result.seed, spells=True, breakdown=False)
    # They differ if a user's own Mesa model made the run, or if a fault has been mended since.
    totals = result.totals[:count]
    same = again.totals.shape == totals.shape and np.allclose(again.totals, totals)
    return again if same and again.spells.distance.max() > 0 else None


def _maps(findings: Any) -> Iterator[Plot]:
    later = list(findings.scenario.definitions.items())[1 : 1 + MAX_MAPS]
    return (partial(plots.centres, strategy=name) for name, programme in later if programme.centres)


def _breakdowns(result: Result) -> Iterator[Plot]:
    if result.scenario.categories:
        yield plots.breakdown
    for outcome in ("cost_discounted", "qalys_discounted"):
        yield partial(plots.breakdown, by="state", outcome=outcome)
    for name in result.strategies[:4] if result.breakdown_by_year.year.any() else ():
        for outcome in ("cost", "qalys"):
            yield partial(plots.breakdown_by_year, strategy=name, outcome=outcome)


def picture(plot: Plot, findings: Any, kind: str) -> tuple[str, bytes]:
    """A plot's title, and its image as "svg", "png" or "pdf"."""
    figure, file = Figure(SIZE, layout="constrained"), BytesIO()
    # As text, an SVG's letters come from the reader's fonts, which have every script.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "hepabm"}
    with rc_context(settings), catch_warnings():
        filterwarnings("ignore", "Glyph|constrained_layout")
        ax = plot(findings, ax=figure.subplots())
        if (rows := len(ax.get_yticks())) > 14:
            figure.set_figheight(1.2 + 0.23 * rows)
        figure.savefig(file, format=kind, dpi=150)
    title = ax.get_title("left") or figure.get_suptitle()
    return title.replace(r"\$", "$"), file.getvalue()


def image(plot: Plot, findings: Any, kind: str = "") -> str:
    """A plot as an element of a page. `kind` is its class in the style sheet."""
    title, svg = picture(plot, findings, "svg")
    source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
    return f'<img alt="{escape(title)}" src="{source}"' + f' class="{kind}"' * bool(kind) + ">"
