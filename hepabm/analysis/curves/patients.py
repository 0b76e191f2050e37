"""Read a table with a row for each patient: a time, whether it ended in the event, covariates."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular import Table, cells, units
from hepabm.files.tabular.headings import remark, spelt_as
from hepabm.files.warnings import warn
from hepabm.scenario.inputs.fitted_curves import covariate_values
from hepabm.scenario.language.units import DAYS_PER_YEAR, YEARS_IN
from hepabm.survival.kaplan_meier import FollowUp

MAX_TERMS = 40
FEWEST = 3  # with a label
MAX_GROUPS = 8  # that are shown apart
UNITS = {f"{unit}s": years * DAYS_PER_YEAR for unit, years in YEARS_IN.items()}
YES = {"1", "true", "t", "yes", "y", "event", "dead", "died", "death", "deceased"}
NO = {"0", "false", "f", "no", "n", "censored", "alive", "living"}
WORDS = {"censored", "alive", "living"}  # that say what they mean, whatever the heading
OF_CENSORING = re.compile(r"^[^(\[]*(\bcens\b|censor|cnsr|alive|survived)|1\W+(cens|alive)")
LABELS_TOO = {"none", "-", "–", "—"}  # as a treatment, or a test's result

Covariates = Mapping[
    str, tuple[str, ...]
]  # each one's labels, the reference first; none if numeric


@dataclass(frozen=True)
class Patients:
    origin: str
    unit: str
    follow_up: FollowUp
    covariates: Covariates
    values: pd.DataFrame  # of the covariates

    @property
    def terms(self) -> list[str]:
        """The names of the design's columns."""
        return [
            term
            for name, labels in self.covariates.items()
            for term in [f"{name}={label}" for label in labels[1:]] or [name]
        ]

    def row(self, given: Mapping[str, Any] | None) -> np.ndarray:
        """The design for someone with these covariates."""
        try:
            values = covariate_values(given or {}, {n: x or "" for n, x in self.covariates.items()})
            return _design(pd.DataFrame(values, [0]), self.covariates)[0]
        except ValueError as fault:
            raise InputError(str(fault)) from None

    def groups(self, most: int = MAX_GROUPS) -> list[tuple[dict[str, str], np.ndarray]]:
        """Each set of labels with its rows, by as many covariates as give no more than `most`."""
        names = [name for name, labels in self.covariates.items() if labels]
        while names and len(found := self.values.groupby(names)) > most:
            names.pop()
        if not names:
            return [({}, np.arange(len(self.follow_up)))]
        return [(dict(zip(names, key, strict=True)), own.index.to_numpy()) for key, own in found]


def read_patients(
    table: Table,
    time: str,
    event: str | None,
    entry: str | None,
    covariates: Sequence[str],
    *,
    unit: str | None,
    event_value: Any,
    reference: Mapping[str, Any],
    drop_missing: bool,
) -> Patients:
    used = [name for name in (time, event, entry, *covariates) if name]
    table = _complete(table, used, covariates, drop_missing)
    unit = _unit(table, [time, entry] if entry else [time], unit)
    ends = table.numbers(time)
    starts = table.numbers(entry) if entry else np.zeros(len(table))
    events = _events(table, event, event_value) if event else np.ones(len(table), bool)
    keep = _at_risk(table, time, entry, starts, ends, events)
    table, events = table.only(keep), events[keep]
    if not events.any():
        raise InputError(f"{table.grid.origin}: nobody has the event, so no curve can be fitted")

    for name in reference:
        known_name("covariate", name, covariates)
    read = {name: _covariate(table, name, reference.get(name), events) for name in covariates}
    kinds = {name: labels for name, (_, labels) in read.items()}
    values = pd.DataFrame({name: own for name, (own, _) in read.items()}, range(len(table)))
    follow_up = FollowUp(starts[keep], ends[keep], events, _design(values, kinds))
    patients = Patients(table.grid.origin, unit, follow_up, kinds, values)
    check_design(patients, follow_up)
    return patients


def _complete(table: Table, used: list[str], covariates: Sequence[str], drop: bool) -> Table:
    gaps = np.array([[cells.is_missing(cell) for cell in table.cells(name)] for name in used])
    for own, name in zip(gaps, used, strict=True):
        if name in covariates and own.any() and not _mostly_numbers(table.cells(name)):
            own &= [cells.as_text(cell).lower() not in LABELS_TOO for cell in table.cells(name)]
    if not len(rows := np.flatnonzero(gaps.any(axis=0)).tolist()):
        return table
    for name in np.compress(gaps.all(axis=1), used):
        raise InputError(table.about_heading(name, "has no values under it; fill them in"))
    if not drop or len(rows) == len(table):
        cure = f"fill it in, or leave out the {len(rows):,} of {len(table):,} rows that have a gap"
        column = used[gaps[:, rows[0]].argmax()]
        raise table.error(rows[0], column, f"is missing; {cure}, with --drop-missing")
    named = table.grid.named([table.rows[row] for row in rows])
    warn(f"{table.grid.origin}: {len(rows):,} of {len(table):,} are left out for a gap: {named}")
    return table.only(gaps.sum(axis=0) == 0)


def _unit(table: Table, columns: list[str], given: str | None) -> str:
    """The unit of time: the user's, or else what the headings say."""
    said = {}
    for column in columns:
        heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.heading(column))
        words = units.words_of(heading)
        # Brackets outrank the name, as in "5-year survival (months)".
        found = (units.factor_in(own, units.DAYS_IN)[0] for own in (remark(words), words))
        if days := next(filter(None, found), None):
            said[column] = next((u for u, own in UNITS.items() if np.isclose(own, days)), "hours")
        rest = units.factor_in(remark(words), units.DAYS_IN)[1]
        units.warn_of_unread(table, column, rest, "time", "its numbers are read as they stand")
    if len(set(said.values())) > 1 and not given:
        cause = f"is in {said[columns[1]]}, but the time is in {said[columns[0]]}; use one unit"
        raise InputError(table.about_heading(columns[1], cause))
    if given is not None:
        given = known_name("unit", str(given).lower().removesuffix("s") + "s", UNITS)
        for column in (column for column in said if said[column] != given):
            warn(table.about_heading(column, f"says {said[column]}, but is read as {given}"))
        return given
    if not said:
        cause = "names no unit, so times are taken for years; say which with --unit, or `unit`"
        warn(table.about_heading(columns[0], cause))
    if "hours" in said.values():
        raise InputError(table.about_heading(min(said), "is in hours; convert it to days"))
    return next(iter(said.values()), "years")


def _code(cell: Any) -> str:
    """1, 1.0 and 1,00 are one code."""
    text = " ".join(normalize("NFKC", cells.as_text(cell)).split())
    return re.sub(r"^(-?\d+)(,00?|\.0+)$", r"\1", text)


def _events(table: Table, column: str, wanted: Any) -> np.ndarray:
    codes = [_code(cell).casefold() for cell in table.cells(column)]
    found = dict.fromkeys(codes)
    if wanted is not None:
        given = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        meant = {known_name(f"{column} value", _code(own).casefold(), found) for own in given}
        if len(others := [code for code in found if code not in meant]) > 1:
            listed = ", ".join(map(repr, others[:10]))
            warn(f"{table.grid.origin}: {column}: all of {listed} are taken for censored")
        return np.array([code in meant for code in codes])
    cure = "name the value that marks an event, with --event-value or `event_value`"
    for code in (code for code in found if code not in YES | NO):
        raise table.error(codes.index(code), column, f"is not 1 (event) or 0 (censored); {cure}")
    if OF_CENSORING.search(units.words_of(table.heading(column))) and not found.keys() & WORDS:
        warn(table.about_heading(column, f"is read as 1 for an event, not for censored; {cure}"))
    return np.array([code in YES for code in codes])


def _at_risk(
    table: Table,
    time: str,
    entry: str | None,
    starts: np.ndarray,
    ends: np.ndarray,
    events: np.ndarray,
) -> np.ndarray:
    """Which rows have any follow-up."""
    start = "the time of entry" if entry else "0"
    nudge = "give it a little time, such as half a day, or model such events apart"
    for column, wrong, cause in (
        (time, ends < 0, "is below 0; correct it, or delete the row"),
        (time, ends > 1e6, "is over the limit of 1,000,000; give the time since the start"),
        (entry, starts < 0, "is below 0; count both times from one origin"),
        (time, ends < starts, "is before entry; count both times from one origin"),
        (
            time,
            events & (ends == starts),
            f"is an event at {start}, which no curve allows; {nudge}",
        ),
    ):
        if wrong.any():
            more = f" ({wrong.sum():,} rows are like this)" if wrong.sum() > 1 else ""
            raise table.error(int(wrong.argmax()), column or time, cause + more)
    if (idle := ends == starts).any():
        named = table.grid.named(np.compress(idle, table.rows).tolist())
        warn(f"{table.grid.origin}: left out, as censored at {start}, with no follow-up: {named}")
    return ~idle


def _mostly_numbers(own: list[Any]) -> bool:
    filled = [cell for cell in own if not cells.is_missing(cell)]
    return sum(map(cells.is_number, filled)) > len(filled) / 2


def _covariate(
    table: Table, name: str, reference: Any, events: np.ndarray
) -> tuple[Any, tuple[str, ...]]:
    """Its values, and its labels if it has any."""
    place = f"{table.grid.origin}: {name}"
    if reference is None and _mostly_numbers(table.cells(name)):
        numbers = table.numbers(name)
        if np.abs(numbers).max() > 1e15:
            raise table.error(int(np.abs(numbers).argmax()), name, "is too large; rescale it")
        if 2 < len(codes := np.unique(numbers)) <= 6 and set(np.diff(codes)) == {1}:
            warn(
                f"{place}: is read as a number, with the same effect for each step from "
                f"{codes[0]:g} to {codes[-1]:g}; for groups, add --reference {name}={codes[0]:g}"
            )
        return numbers, ()
    values = [_code(text) for text in table.text(name)]
    labels = sorted(set(values), key=lambda label: (label.casefold(), label))
    if len(labels) < 2:
        raise InputError(f"{place}: is {labels[0]!r} for everyone; leave it out")
    if len(labels) > MAX_TERMS:
        raise InputError(f"{place}: has {len(labels):,} labels; merge them to {MAX_TERMS} or fewer")
    spellings: dict[str, str] = {}
    for label in labels:
        if (first := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            warn(f"{place}: {first!r} and {label!r} are two groups; if they are one, spell it so")
    for label, count in Counter(values).items():
        if count < FEWEST:
            warn(
                table.about(values.index(label), name, f"is a group of only {count}; is it a slip?")
            )
    for label in sorted({*labels} - {*np.compress(events, values)}):
        raise InputError(
            f"{place}: nobody with {str(label)!r} has the event, so its effect has no estimate; "
            "check its spelling, or merge it with another label"
        )
    if reference is not None:
        first = spelt_as(f"label of {name}", _code(reference), labels)
        labels.sort(key=lambda label: label != first)
    return values, tuple(labels)


def _design(values: pd.DataFrame, covariates: Covariates) -> np.ndarray:
    columns = [np.empty((len(values), 0))]
    for name, labels in covariates.items():
        columns += [values[name] == label for label in labels[1:]] or [values[name]]
    return np.column_stack(columns).astype(float)


def check_design(patients: Patients, fitted: FollowUp) -> None:
    """Refuse covariates whose effects the `fitted` follow-up cannot tell apart."""
    terms, design = patients.terms, fitted.design
    if len(terms) > MAX_TERMS:
        raise InputError(f"{patients.origin}: covariates may have {MAX_TERMS} effects; drop some")
    centred = design - design.mean(axis=0)
    own = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    for i, (term, x) in enumerate(zip(terms, design.T, strict=True)):
        if np.ptp(x) == 0:
            cause = "is the same for everyone"
        elif i >= len(own) or own[i] < 1e-7 * np.linalg.norm(centred[:, i]):
            cause = f"follows exactly from {', '.join(terms[:i])}"
        elif np.ptp(x[fitted.event]) == 0 and x[fitted.event][0] in (x.min(), x.max()):
            cause = f"is {x[fitted.event][0]:g} for all who have the event"
        else:
            continue
        raise InputError(f"{patients.origin}: {term}: {cause}, so has no estimate; leave it out")
