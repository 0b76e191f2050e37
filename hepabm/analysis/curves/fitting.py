"""Fit survival curves to a table of patients, and compare them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepabm.analysis.curves.outcome import SurvivalFit
from hepabm.analysis.curves.patients import Headings, Patients, check_design, read_patients
from hepabm.analysis.curves.selection import selected
from hepabm.files.errors import InputError, finite_number, unknown, whole_number
from hepabm.files.tabular import AbsentColumn, TableSource, read_table
from hepabm.files.tabular.headings import heading_key
from hepabm.files.warnings import noting, warn
from hepabm.scenario.sections.distributions import MAX_KNOTS
from hepabm.survival.kaplan_meier import FollowUp, kaplan_meier
from hepabm.survival.models import MODELS
from hepabm.survival.nesting import Fitter

SPLINES = ("spline_hazard", "spline_odds", "spline_normal")
USUAL = [name for name in (*MODELS, *SPLINES) if name != "weibull_ph"]
SPELLINGS = {heading_key(name): name for name in (*MODELS, *SPLINES)} | {
    **dict.fromkeys(["generalisedgamma", "generalizedgamma"], "gengamma"),
    **dict.fromkeys(["spline", "roystonparmar"], "spline_hazard"),
    **{"exp": "exponential", "lnorm": "lognormal", "llogis": "loglogistic"},
}
FARTHEST = 1000
FOLLOW_UPS = 4  # the horizon, unless one is given


@noting
def fit_survival(
    table: TableSource,
    time: str = "time",
    event: str | None = "event",
    covariates: Iterable[str] = (),
    family: str | Iterable[str] | None = None,
    *,
    entry: str | None = None,
    unit: str | None = None,
    knots: int | Iterable[int] | None = None,
    event_value: Any = None,
    reference: Mapping[str, Any] | None = None,
    drop_missing: bool = False,
    tail_from: float | None = None,
    horizon: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    weight: str | None = None,
    interval_end: str | None = None,
    landmarks: float | Iterable[float] | None = None,
) -> SurvivalFit:
    """Fit one family, several, or by default all, and choose the one with the lowest AIC.

    Args:
        table: A file or DataFrame, with a row for each patient.
        time: The heading of the time of the event, or of censoring.
        event: The heading of the column that has 1 for an event. With None, nobody is censored.
        covariates: The headings of numbers or labels on which the curve depends.
        family: The name of a family, or several.
        entry: The heading of the time at which follow-up began, if that is not 0.
        unit: The unit of every time, here and in the data, if the heading does not say.
        knots: A spline's number of inner knots, or several numbers.
        event_value: What marks an event, if not 1.
        reference: For a covariate, the label with which its others are compared.
        drop_missing: Whether to leave out rows that have a gap.
        tail_from: The curve is Kaplan-Meier's until this time, and fitted after it.
        horizon: The time to which curves are extrapolated.
        sheet: The sheet of a workbook.
        decimal: The file's decimal mark, if its numbers leave it open.
        encoding: The file's encoding, if it is not guessed rightly.
        where: Keeps the rows that have these values, as in {"PARAMCD": "OS"}.
        weight: The heading of case weights. Whole numbers count patients.
        interval_end: The heading of the time by which the event had happened, if it is known
            only to lie between `time` and that. It is empty for the censored.
        landmarks: The times at which each family's survival is tabulated.

    Returns:
        Every model that converged, and the evidence by which to choose among them.

    Example:
        >>> import hepabm
        >>> import pandas as pd
        >>> trial = pd.DataFrame({"years": [1, 2, 3, 4], "died": [1, 1, 0, 1]})
        >>> fit = hepabm.fit_survival(trial, "years", "died", family="exponential")
        >>> round(float(fit.parameters["rate"]), 3)
        0.3
    """
    wanted, covariates = _wanted(family, knots), _listed(covariates)
    optional = event, entry, interval_end, weight
    named = [time, *(name for name in optional if name is not None), *covariates]
    if not all(isinstance(name, str) and name for name in named):
        raise InputError("time, event, entry and each covariate must be a column's heading")
    if not isinstance(reference or {}, Mapping):
        raise InputError('reference must give each covariate its label, as in {"arm": "control"}')
    if not isinstance(where := where or {}, Mapping) or not all(isinstance(k, str) for k in where):
        raise InputError('where must give each heading its value, as in {"PARAMCD": "OS"}')
    if event is None and event_value is not None:
        raise InputError("event_value is given, but no column of events; name it")
    if interval_end and tail_from is not None:
        raise InputError("tail_from needs exact times for its steps; leave it or interval_end out")
    # The ends of intervals say who had the event, so the usual column need not be there.
    spare = ["event"] if interval_end and event == "event" and event_value is None else []
    needed = [name for name in dict.fromkeys([*named, *where]) if name not in spare]
    try:
        rows = read_table(table, needed, spare, sheet=sheet, decimal=decimal, encoding=encoding)
    except AbsentColumn as fault:
        raise InputError(
            f"{fault}; name each column by an option of its own, as in --time days --event died"
        ) from None
    named = [name for name in named if name in rows]
    places = [rows.positions[name] for name in named]
    for name in (name for name in named if places.count(rows.positions[name]) > 1):
        raise InputError(f"the column {name!r} is named twice; give it one part in the fit")
    columns = Headings(time, event if event in named else None, *optional[1:], covariates)
    how: dict[str, Any] = {"unit": unit, "event_value": event_value, "reference": reference or {}}
    patients = read_patients(selected(rows, where), columns, drop_missing=drop_missing, **how)
    patients = replace(patients, chosen=", ".join(f"{key}={x}" for key, x in where.items()))

    fitted = patients.follow_up if tail_from is None else _tail(patients, tail_from)
    last = float(patients.follow_up.time.max())
    if horizon is None:
        horizon = float(f"{last + (FOLLOW_UPS - 1) * np.ptp([*fitted.entry, *fitted.time]):.2g}")
        horizon = max(horizon, last)
    elif not last <= finite_number("horizon", horizon, 0) <= FARTHEST * last:
        raise InputError(
            f"horizon is {horizon:g}, but must be from the end of follow-up, {last:g} "
            f"{patients.unit}, to {FARTHEST:,} times that"
        )
    times = [finite_number("landmarks", time, 0) for time in _listed(landmarks)]
    if max(times, default=0) > FARTHEST * last:
        raise InputError(f"landmarks: may be {FARTHEST:,} times the end of follow-up at most")
    maxima, failures, fitter = {}, {}, Fitter(fitted)
    for label, (name, inner) in wanted.items():
        if isinstance(maximum := fitter.fit(name, inner), ValueError):
            failures[label] = f"{label} did not converge: {maximum}"
        else:
            maxima[label] = maximum
    if not maxima:
        cure = "try a simpler family, or fewer covariates"
        raise InputError(f"{patients.origin}: {next(iter(failures.values()))}; {cure}")
    warn(*(f"{failure}; it is left out" for failure in failures.values()))
    best = min(maxima, key=lambda name: len(maxima[name].estimates) - maxima[name].log_likelihood)
    return SurvivalFit(
        patients, maxima, best, float(horizon), float(tail_from or 0), tuple(sorted({*times}))
    )


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(value) if several else [] if value is None else [value]


def _wanted(family: Any, knots: Any) -> dict[str, tuple[str, int]]:
    """Each model's label, with its family and its number of inner knots."""
    counts, used = _listed(knots), False
    wanted = {}
    for asked in _listed(family) or USUAL:
        parts = re.fullmatch(r"(spline\D*)(\d\d?)", key := heading_key(asked))
        if not (name := SPELLINGS.get(parts[1] if parts else key)):
            raise InputError(unknown("family", asked, [*MODELS, *SPLINES]))
        if name in MODELS:
            wanted[name] = name, 0
            continue
        used |= not parts
        for count in [int(parts[2])] if parts else counts or [1]:
            wanted[f"{name}_{count}"] = name, whole_number("knots", count, 0, MAX_KNOTS - 2)
    if counts and not used:
        warn("knots: is ignored, as no spline takes its number from there")
    return wanted


def _tail(patients: Patients, start: float) -> FollowUp:
    """The follow-up to which a tail is fitted."""
    everyone, place = patients.follow_up, f"{patients.origin}: tail_from"
    if finite_number("tail_from", start, 0) == 0:
        raise InputError(
            "tail_from is 0, but must be above it; leave it out to fit the whole curve"
        )
    if start >= (last := everyone.time[everyone.event].max()):
        cause = f"is {start:g}, but the last event is at {last:g} {patients.unit}"
        raise InputError(f"{place}: {cause}; leave the tail some events to be fitted to")
    for name in (name for name, labels in patients.covariates.items() if not labels):
        raise InputError(
            f"{place}: a Kaplan-Meier curve is a group's, but {name} is a number; "
            f"leave it out, or make groups of it with --reference {name}=VALUE"
        )
    for labels, rows in patients.groups(len(everyone)):
        group = everyone.only(rows)
        steps = kaplan_meier(group)
        if not group.at_risk(start) or (steps.survival[steps.time <= start] == 0).any():
            whom = f" with {labels}" if labels else ""
            raise InputError(f"{place}: nobody{whom} is followed to {start:g}; choose another time")
    check_design(patients, tail := everyone.after(start))
    return tail
