"""Read a table with a row for each patient: a time, whether it ended in the event, covariates."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hepabm.analysis.curves.selection import check_once_each, code, codes
from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular import Table, cells, units
from hepabm.files.tabular.headings import remark, spelt_as
from hepabm.files.tabular.unread import NUMBERS, Role, warn_of_unread_columns
from hepabm.files.warnings import warn
from hepabm.scenario.inputs.fitted_curves import covariate_values
from hepabm.scenario.language.units import DAYS_PER_YEAR, YEARS_IN
from hepabm.survival.kaplan_meier import FollowUp

MAX_TERMS = 40
MAX_PATIENTS = 1_000_000  # that weights may count
FEWEST = 3  # with a label
MAX_GROUPS = 8  # that are shown apart
UNITS = {f"{unit}s": years * DAYS_PER_YEAR for unit, years in YEARS_IN.items()}
YES = {"1", "true", "t", "yes", "y", "event", "dead", "died", "death", "deceased"}
NO = {"0", "false", "f", "no", "n", "censored", "alive", "living"}
WORDS = {"censored", "alive", "living"}  # that say what they mean, whatever the heading
OF_CENSORING = re.compile(
    r"^(is |right )?(censored|alive|survived)[^(\[]*$|^[^(\[]*cnsr|\b1\W+(cens|alive)"
)
# Published data sets use these both ways round.
MAYBE_OF_CENSORING = re.compile(r"^[^(\[]*(\bcens\b|censor|alive|survived)")
ENDLESS = {"inf", "infinity", "∞"}
ROLES = {
    "event": Role(
        r"event|status|cens|cnsr|\b(died|dead|death)$",
        cure="without --event, or `event`, every row is taken to end in the event",
    ),
    "weight": Role(
        r"^(count|freq\w*|ip[tc]?w|(case|sampl\w+|survey|maic) weights?)$",
        (NUMBERS,),
        "each row counts as one patient, unless you name it with --weight",
    ),
}
LABELS_TOO = {"none", "-", "–", "—"}  # as a treatment, or a test's result

# Each one's labels, the reference first; none if it is a number.
Covariates = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Patients:
    origin: str
    unit: str
    follow_up: FollowUp
    covariates: Covariates
    values: pd.DataFrame  # of the covariates
    chosen: str = ""  # which of the table's rows, in words

    @property
    def terms(self) -> list[str]:
        """The names of the design's columns."""
        return [
            term
            for name, labels in self.covariates.items()
            for term in [f"{name}={label}" for label in labels[1:]] or [name]
        ]

    def row(self, covariates: Mapping[str, Any] | None) -> np.ndarray:
        """The design for someone with these covariates."""
        try:
            values = covariate_values(
                covariates or {}, {n: x or "" for n, x in self.covariates.items()}
            )
            return _design(pd.DataFrame(values, [0]), self.covariates)[0]
        except ValueError as fault:
            raise InputError(str(fault)) from None

    def groups(self, most: int = MAX_GROUPS) -> list[tuple[dict[str, str], np.ndarray]]:
        """Each set of labels with its rows, by as many covariates as give no more than `most`."""
        names = [name for name, labels in self.covariates.items() if labels]
        while names and len(grouped := self.values.groupby(names)) > most:
            names.pop()
        if not names:
            return [({}, np.arange(len(self.follow_up)))]
        return [
            (dict(zip(names, key, strict=True)), members.index.to_numpy())
            for key, members in grouped
        ]


class Headings(NamedTuple):
    """The headings that the user has named."""

    time: str
    event: str | None
    entry: str | None
    interval_end: str | None
    weight: str | None
    covariates: Sequence[str]


def read_patients(
    table: Table,
    columns: Headings,
    *,
    unit: str | None,
    event_value: Any,
    reference: Mapping[str, Any],
    drop_missing: bool,
) -> Patients:
    """Read and check the rows. The keywords are those of `fit_survival`."""
    time, event, entry, interval_end, weight, covariates = columns
    used = [name for name in (not interval_end and time, event, entry, weight, *covariates) if name]
    # The user names the columns to fit, so only those that look like one left unnamed are named.
    roles = {
        key: ROLES[key]
        for key, x in (("event", event or interval_end), ("weight", weight))
        if not x
    }
    warn_of_unread_columns(table, [*used, time, interval_end or time], roles, expected=".*")
    table = _complete(table, used, covariates, drop_missing) if used else table
    unit = _unit(table, [name for name in (time, entry, interval_end) if name], unit)
    starts = table.numbers(entry) if entry else np.zeros(len(table))
    events = _events(table, event, event_value) if event else np.ones(len(table), bool)
    if interval_end:
        ends, margins, events = _intervals(table, columns, starts, events)
    else:
        ends, margins = table.numbers(time), None
    keep = _at_risk(table, time, entry, starts, ends, events)
    check_once_each(table, starts, ends, covariates)
    weights, copies = _weights(table, weight)
    keep &= copies > 0
    rows, copies = np.repeat(np.arange(len(table)), copies * keep), copies[keep]
    everyone = FollowUp(starts, ends, events, np.empty((len(table), 0)), weights, margins)
    table, events = table.only(keep), events[keep]
    if not events.any():
        raise InputError(f"{table.grid.origin}: nobody has the event, so no curve can be fitted")

    for name in reference:
        known_name("covariate", name, covariates)
    read = {
        name: _covariate(table, name, reference.get(name), events, copies) for name in covariates
    }
    kinds = {name: labels for name, (_, labels) in read.items()}
    values = pd.DataFrame({name: column for name, (column, _) in read.items()}, range(len(table)))
    values = values.loc[values.index.repeat(copies)].reset_index(drop=True)
    follow_up = replace(everyone.only(rows), design=_design(values, kinds))
    patients = Patients(table.grid.origin, unit, follow_up, kinds, values)
    check_design(patients, follow_up)
    return patients


def _complete(table: Table, used: list[str], covariates: Sequence[str], drop: bool) -> Table:
    gaps = np.array([[cells.is_missing(cell) for cell in table.cells(name)] for name in used])
    for missing, name in zip(gaps, used, strict=True):
        if name in covariates and missing.any() and not _mostly_numbers(table.cells(name)):
            missing &= [cells.as_text(cell).lower() not in LABELS_TOO for cell in table.cells(name)]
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


def _unit(table: Table, columns: list[str], stated: str | None) -> str:
    """The unit of time: the user's, or else what the headings say."""
    said = {}
    for column in columns:
        words = units.words_of(table.heading(column))
        try:
            days = units.days_in(table, column)
        except InputError:  # it names two units, which the user's own settles
            if stated is None:
                raise
            days = None
        if days:
            said[column] = next(
                (u for u, length in UNITS.items() if np.isclose(length, days)), "hours"
            )
        rest = units.factor_in(remark(words), units.DAYS_IN)[1]
        units.warn_of_unread(table, column, rest, "time", "its numbers are read as they stand")
    if len(set(said.values())) > 1 and not stated:
        cause = f"is in {said[columns[1]]}, but the time is in {said[columns[0]]}; use one unit"
        raise InputError(table.about_heading(columns[1], cause))
    if stated is not None:
        stated = known_name("unit", str(stated).lower().removesuffix("s") + "s", UNITS)
        for column in (column for column in said if said[column] != stated):
            warn(table.about_heading(column, f"says {said[column]}, but is read as {stated}"))
        return stated
    if not said:
        cause = "names no unit, so times are taken for years; say which with --unit, or `unit`"
        warn(table.about_heading(columns[0], cause))
    if "hours" in said.values():
        raise InputError(table.about_heading(min(said), "is in hours; convert it to days"))
    return next(iter(said.values()), "years")


def _events(table: Table, column: str, wanted: Any) -> np.ndarray:
    labels = codes(table, column)
    present = dict.fromkeys(labels)
    if wanted is not None:
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        meant = {known_name(f"{column} value", code(x).casefold(), present) for x in values}
        if len(others := [label for label in present if label not in meant]) > 1:
            listed = ", ".join(map(repr, others[:10]))
            warn(f"{table.grid.origin}: {column}: all of {listed} are taken for censored")
        return np.array([label in meant for label in labels])
    cure = "name the value that marks an event, with --event-value or `event_value`"
    words = "" if present.keys() & WORDS else units.words_of(table.heading(column))
    if OF_CENSORING.search(words):
        cause = f"says that 1 is censored, not an event; {cure}, as in --event-value 0"
        raise InputError(table.about_heading(column, cause))
    for label in (label for label in present if label not in YES | NO):
        raise table.error(labels.index(label), column, f"is not 1 (event) or 0 (censored); {cure}")
    if MAYBE_OF_CENSORING.search(words):
        warn(table.about_heading(column, f"is read as 1 for an event, not for censored; {cure}"))
    return np.array([label in YES for label in labels])


def _intervals(
    table: Table, columns: Headings, starts: np.ndarray, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middle of each interval, half its width, and whether it has an event."""
    first, last = columns.time, str(columns.interval_end)
    never = np.array([label.lstrip("+") in ENDLESS for label in codes(table, last)])
    low, high = table.numbers(first, missing=True), np.full(len(table), np.nan)
    high[~never] = table.only(~never).numbers(last, missing=True)
    for column, wrong, cause in (
        (first, np.isnan(low) & np.isnan(high), f"is missing, and so is {last}; fill one in"),
        (first, low < starts, "is before entry, or below 0; count all times from one origin"),
        (last, high < np.fmax(low, starts), f"is before {first}; give the earlier time first"),
        (last, ~marked & (high > low), f"is a time of an event, but {columns.event} has none"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), column, cause)
    events = marked if columns.event else ~np.isnan(high)
    low = np.fmax(low, starts)
    high = np.fmax(high, low)
    return (low + high) / 2, (high - low) / 2, events


def _weights(table: Table, column: str | None) -> tuple[np.ndarray | None, np.ndarray]:
    """Case weights, unless they are whole numbers; and how many patients each row stands for."""
    if column is None:
        return None, np.ones(len(table), int)
    weights = table.numbers(column)
    if (wrong := (weights < 0) | (weights > MAX_PATIENTS)).any():
        raise table.error(int(wrong.argmax()), column, f"must be from 0 to {MAX_PATIENTS:,}")
    if (weights % 1).any():
        return weights, (weights > 1e-12 * weights.max()).astype(int)
    if weights.sum() > MAX_PATIENTS:
        cause = f"has whole numbers, which count patients, and sum to over {MAX_PATIENTS:,}"
        raise InputError(table.about_heading(column, f"{cause}; divide them by their mean"))
    return None, weights.astype(int)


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


def _mostly_numbers(column: list[Any]) -> bool:
    filled = [cell for cell in column if not cells.is_missing(cell)]
    return sum(map(cells.is_number, filled)) > len(filled) / 2


def _covariate(
    table: Table, name: str, reference: Any, events: np.ndarray, copies: np.ndarray
) -> tuple[Any, tuple[str, ...]]:
    """Its values, and its labels if it has any."""
    place = f"{table.grid.origin}: {name}"
    if reference is None and _mostly_numbers(table.cells(name)):
        numbers = units.as_written(table, name)
        if np.abs(numbers).max() > 1e15:
            raise table.error(int(np.abs(numbers).argmax()), name, "is too large; rescale it")
        if 2 < len(steps := np.unique(numbers)) <= 6 and set(np.diff(steps)) == {1}:
            warn(
                f"{place}: is read as a number, with the same effect for each step from "
                f"{steps[0]:g} to {steps[-1]:g}; for groups, add --reference {name}={steps[0]:g}"
            )
        return numbers, ()
    values = [code(text) for text in table.text(name)]
    labels = sorted(set(values), key=lambda label: (label.casefold(), label))
    if len(labels) < 2:
        raise InputError(f"{place}: is {labels[0]!r} for everyone; leave it out")
    if len(labels) > MAX_TERMS:
        raise InputError(f"{place}: has {len(labels):,} labels; merge them to {MAX_TERMS} or fewer")
    spellings: dict[str, str] = {}
    for label in labels:
        if (first := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            warn(f"{place}: {first!r} and {label!r} are two groups; if they are one, spell it so")
    for label, count in Counter(np.repeat(values, copies).tolist()).items():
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
        first = spelt_as(f"label of {name}", code(reference), labels)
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
    residual = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    for i, (term, x) in enumerate(zip(terms, design.T, strict=True)):
        if np.ptp(x) == 0:
            cause = "is the same for everyone"
        elif i >= len(residual) or residual[i] < 1e-7 * np.linalg.norm(centred[:, i]):
            cause = f"follows exactly from {', '.join(terms[:i])}"
        elif np.ptp(x[fitted.event]) == 0 and x[fitted.event][0] in (x.min(), x.max()):
            cause = f"is {x[fitted.event][0]:g} for all who have the event"
        else:
            continue
        raise InputError(f"{patients.origin}: {term}: {cause}, so has no estimate; leave it out")
