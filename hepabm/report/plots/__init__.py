"""Plots of what experiments found. Each draws on `ax`, or a new figure, and returns the Axes."""

from hepabm.report.plots.access import cumulative_incidence, fairness, gains
from hepabm.report.plots.breakdowns import breakdown, breakdown_by_year, budget
from hepabm.report.plots.checks import burn_in, calibration, running_means
from hepabm.report.plots.curves import (
    extrapolation,
    fitted_hazard,
    fitted_survival,
    log_cumulative_hazard,
)
from hepabm.report.plots.outcomes import plane, spillover, waits, years
from hepabm.report.plots.places import centres, distances
from hepabm.report.plots.research import enbs, evsi
from hepabm.report.plots.searches import effects, front
from hepabm.report.plots.sensitivity import sweep, threshold, tornado
from hepabm.report.plots.states import density, incidence, trace
from hepabm.report.plots.uncertainty import acceptability, evpi, evppi, expected_loss, scatter

__all__ = [
    "acceptability",
    "breakdown",
    "breakdown_by_year",
    "budget",
    "burn_in",
    "calibration",
    "centres",
    "cumulative_incidence",
    "density",
    "distances",
    "effects",
    "enbs",
    "evpi",
    "evppi",
    "evsi",
    "expected_loss",
    "extrapolation",
    "fairness",
    "fitted_hazard",
    "fitted_survival",
    "front",
    "gains",
    "incidence",
    "log_cumulative_hazard",
    "plane",
    "running_means",
    "scatter",
    "spillover",
    "sweep",
    "threshold",
    "tornado",
    "trace",
    "waits",
    "years",
]
