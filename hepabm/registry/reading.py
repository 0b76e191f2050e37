"""Read the columns that registry files share, as people type them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, Self, TypeVar
from unicodedata import normalize

import numpy as np
from pydantic import Field, StrictBool

from hepabm.files.errors import InputError, known_name, unknown
from hepabm.files.tabular import AbsentColumn, Table, TableSource, cells, dates, read_table, units
from hepabm.files.tabular.headings import heading_key, remark
from hepabm.files.tabular.unread import (
    BLOOD_ROLE,
    DATES,
    EMPTY,
    NUMBERS,
    Role,
    blood_group,
    name_of,
    warn_of_unread_columns,
)
from hepabm.files.warnings import warn
from hepabm.registry import laboratory, scores
from hepabm.scenario.language.fields import Section, validate
from hepabm.transplant.schema.recorded import MAX_SCORE, MIN_SCORE

T = TypeVar("T")
Outcome = Literal["transplant", "death", "removal", "censored"]

SECONDS_PER_DAY = 86_400
MAX_DAYS = 4_000_000
NEVER = np.datetime64("9999-01-01").astype(int)  # databases write 9999-12-31 for an open end
BASIC_LABS = ("bilirubin", "inr", "creatinine")
FORMULAS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {  # the newest first
    "meld_3": (scores.meld_3, (*BASIC_LABS, "sodium", "albumin", "sex")),
    "meld_na": (scores.meld_na, (*BASIC_LABS, "sodium")),
    "meld": (scores.meld, BASIC_LABS),
}
SCORE_COLUMNS = ("score", *FORMULAS["meld_3"][1], "age", "dialysis")
# Eight digits are a date, as in 20241231.
DAY_NUMBER = re.compile(r"[-−+]?(\d{1,7}|\d{1,3}[\s,.]\d{3})([.,]\d+)?([eE][-+]?\d+)?")
YES = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "x", "urgent"], True)
NO = dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "-", ""], False)
# What a heading's brackets may say without changing how its column is read.
ANSWERS = r"y(?:es)?/no?|1/0|0/1|true/false|1 ?= ?(?:yes|urgent)|0 ?= ?no|flag"
HARMLESS = {
    "id": r"patient|candidate|donor|liver|number|no|(?:anon|pseudon)ym\w*",
    "blood": r"ab[o0]|rhd?|group|type|a|b|o|ab|patient|recipient|donor",
    "urgent": ANSWERS,
    "dialysis": ANSWERS,
    "sex": r"f|m|female|male",
    "score": r"[mp]eld(?:[- ]?(?:na|3(?:\.0)?))?|points|lab|listing|6.40",
    "outcome": r"reason|status|transplant|death|removal|censored",
}
TIMES = (
    r"date|time|iso|8601|utc|local|list(?:ing)?|wait(?:ing|ed)?|start|[dmyhs]+(?:[-/.:][dmyhs]+)+"
)
# Headings that may be meant for an input of a score.
LIKE_INPUTS = {
    "sodium": r"sodium|natrium|^(s.)?na\b",
    "albumin": r"^(s.)?alb",
    "sex": r"sex|gender|female",
    "dialysis": r"dialy|rrt\b",
}
_NO_CHANGES = "updates change only the score, unless a scenario maps a column `state` by `states`"
# Optional columns that change the results, and the headings that may be meant for them.
ROLES = {
    "blood": BLOOD_ROLE,
    "removed": Role(
        r"\brem(?!ark)|delist|\bleft\b|exit|^end|death|died|\bdate",
        (DATES, NUMBERS, EMPTY),
        so=", so nobody leaves without a liver",
    ),
    "urgent": Role(r"urg|status|priority|acute|^hu$", so=", so nobody is urgent"),
    "score": Role(r"[mp]eld|score", (NUMBERS,)),
    "diagnosis": Role(r"diag|disease|a?etiolog|indication|^dx$"),
    "state": Role(r"urg|stat(e|us)|active|suspen|^hu$", cure=_NO_CHANGES),
}
# One file may serve a replay, an extract and a scenario, each of which reads only some of these.
SHARED_COLUMNS = "outcome|cent(re|er)|diagnosis|group|urgent|listed|removed|days|name"
OUTCOME_WORDS = {
    "transplant": ("transplant", "transplanted", "transplantation", "ltx", "tx", "grafted"),
    "death": ("death", "died", "dead", "deceased"),
    "removal": ("removal", "removed", "withdraw", "withdrawn", "withdrawal", "delisted"),
    "censored": ("censored", "waiting", "still waiting", "active"),
}


class Reading(Section):
    """What the user may need to say about their files."""

    columns: dict[str, str] = Field(default_factory=dict)  # as in { blood = "ABO" }
    day_first: StrictBool | None = None
    units: scores.Units = "conventional"
    formula: Literal["meld", "meld_na", "meld_3"] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    leave_out: list[str] = Field(default_factory=list)  # headings

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        try:
            return validate(cls, keywords)
        except ValueError as fault:
            raise InputError(str(fault)) from None

    def check_columns(self, files: Mapping[str, Sequence[str]]) -> None:
        """A column is named alone, for every file that has it, or as FILE.NAME."""
        names = {name: None for columns in files.values() for name in columns}
        placed = [f"{file}.{name}" for file, columns in files.items() for name in columns]
        for name in self.columns:
            known_name("column", name, placed if "." in name else names)

    def table(
        self, source: TableSource, file: str, names: Sequence[str], required: Sequence[str]
    ) -> Table:
        """Read a file, which may have any of `names`."""
        table = self._table(source, file, names, required)
        unwanted = set(map(heading_key, self.leave_out))
        kept = {
            column: position
            for column, position in table.positions.items()
            if column in required or heading_key(table.heading(column)) not in unwanted
        }
        table = replace(table, positions=kept)
        renamed = {heading_key(heading) for heading in self.columns.values()}
        for name, harmless in HARMLESS.items():
            if name in table and heading_key(heading := table.heading(name)) not in renamed:
                words = units.words_of(remark(heading))
                units.warn_of_unread(table, name, words, harmless, f"it is read as any {name} is")
        return table

    def _table(
        self, source: TableSource, file: str, names: Sequence[str], required: Sequence[str]
    ) -> Table:
        headings = {
            name: heading
            for name in names
            if (heading := self.columns.get(f"{file}.{name}", self.columns.get(name)))
        }
        how: dict[str, Any] = {"sheet": self.sheet, "decimal": self.decimal}
        how |= {"encoding": self.encoding, "may_be_empty": file == "updates"}
        how["synonyms"] = laboratory.SYNONYMS | {"centre": ["center"], "state": ["status"]}
        optional = [name for name in names if name not in required]
        try:
            return read_table(source, required, optional, columns=headings, **how)
        except AbsentColumn as fault:
            hint = f"{fault}; say which is which with --column {file}.NAME=HEADING, or `columns`"
        # `--column id=X` applies to every file, but this one may call that column `id` instead.
        with suppress(InputError):
            table = read_table(source, (), [*names, *headings.values()], **how)
            usual = {
                name: name
                for name, heading in headings.items()
                if f"{file}.{name}" not in self.columns and heading not in table and name in table
            }
            return read_table(source, required, optional, columns=headings | usual, **how)
        raise AbsentColumn(hint)

    def warn_of_unread(
        self,
        table: Table,
        read: Collection[str],
        roles: Sequence[str],
        expected: str = SHARED_COLUMNS,
    ) -> None:
        """Name the columns that are not among those `read`. Each of `roles` is one of ROLES."""
        # Laboratory values that are too few to make a score are not read.
        idle = () if all(name in table for name in BASIC_LABS) or "score" in table else BASIC_LABS
        warn_of_unread_columns(
            table,
            [column for column in read if column in table and column not in idle],
            {name: ROLES[name] for name in roles},
            expected=expected,
            leave_out=self.leave_out,
        )

    def check_found(self, tables: Sequence[Table]) -> None:
        """A heading that was given for every file, or left out, must be in one of them."""
        headings = [str(cell) for table in tables for cell in table.grid.rows[table.header] if cell]
        keys = {heading_key(text) for heading in headings for text in (heading, name_of(heading))}
        for heading in self.leave_out:
            if heading_key(heading) not in keys:
                raise InputError("leave_out: " + unknown("column", heading, headings))
        for name, heading in self.columns.items():
            read = [table.heading(name) for table in tables if name in table]
            if read and not any(
                heading_key(actual).startswith(heading_key(heading)) for actual in read
            ):
                raise InputError(f"columns: {name} is given as {heading!r}, which no file has")


class OutcomeReading(Reading):
    """For a file that says why each patient left the list."""

    outcomes: dict[str, Outcome] = Field(default_factory=dict)  # as in { "too sick" = "death" }
    end: Any = None  # of follow-up: the file's last date, unless given


@dataclass
class Calendar:
    """Reads times as days. They are dates, or else numbers of days, alike in every column."""

    day_first: bool | None = None
    dated: bool | None = None
    zone: float | None = None

    def days(self, table: Table, column: str, missing: bool = False) -> np.ndarray:
        times = (table.cell(row, column) for row in range(len(table)))
        filled = ((row, cell) for row, cell in enumerate(times) if not cells.is_missing(cell))
        row, first = next(filled, (0, None))
        if first is not None:
            self.dated = not _is_day_number(first) if self.dated is None else self.dated
            if self.dated and _is_day_number(first):
                raise table.error(row, column, "is a number, but other times are dates; write one")
            if not (self.dated or _is_day_number(first)):
                cause = "is not a number of days, as other times are; write them all as dates"
                raise table.error(row, column, cause)
        heading = units.words_of(table.heading(column))
        if self.dated:
            units.warn_of_unread(table, column, remark(heading), TIMES, "it is read as dates")
            moments = table.dates(column, missing=missing, day_first=self.day_first)
            return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        days = durations(table, column, missing)
        refuse(table, column, np.abs(days) > MAX_DAYS, "is neither a date nor a number of days")
        return days

    def ahead(self, table: Table, column: str) -> np.ndarray:
        """How many days each time's clock is ahead of the first that named its time zone."""
        if not self.dated or not any(map(dates.may_name_zone, table.distinct(column)[0])):
            return np.zeros(len(table))
        zones = table.zones(column, self.day_first)
        if self.zone is None and not np.isnan(zones).all():
            self.zone = float(zones[~np.isnan(zones)][0])
        return np.nan_to_num(zones - (self.zone or 0))

    def day(self, name: str, time: Any) -> float:
        """Read one time that the user gave, of the same kind as those in the files."""
        try:
            if not self.dated:
                return cells.as_number(time, ".")
            moment = dates.as_date(time, self.day_first).replace(tzinfo=None)
        except ValueError as fault:
            raise InputError(f"{name}: {str(time)!r} {fault}") from None
        return float((np.datetime64(moment, "s") - np.datetime64(0, "s")) / np.timedelta64(1, "D"))

    def shown(self, days: np.ndarray) -> np.ndarray:
        """Times as the user would write them."""
        if not self.dated:
            return days
        days, codes = np.unique(days, return_inverse=True)
        moments = np.round(days * SECONDS_PER_DAY).astype("datetime64[s]")
        return np.datetime_as_string(moments, "s" if (days % 1).any() else "D").astype(object)[
            codes
        ]


def durations(table: Table, column: str, missing: bool = False) -> np.ndarray:
    """Numbers of days, from the weeks, months or years that a heading may name."""
    heading = units.words_of(table.heading(column))
    factor, rest = units.days_in(table, column), units.factor_in(remark(heading), units.DAYS_IN)[1]
    units.warn_of_unread(table, column, rest, TIMES, f"each 1 is read as {factor or 1:g} days")
    return np.clip(table.numbers(column, missing=missing), -1e30, 1e30) * (factor or 1)


def _is_day_number(cell: Any) -> bool:
    return not isinstance(cell, date) and DAY_NUMBER.fullmatch(cells.as_text(cell)) is not None


def refuse(table: Table, column: str, wrong: np.ndarray, cause: str) -> None:
    """Raise an error that names the first cell that is `wrong`, if any is."""
    if wrong.any():
        raise table.error(int(wrong.argmax()), column, cause)


def word_of(label: str) -> str:
    """What is left of a label without its case, spacing, way of encoding accents and full stop."""
    return " ".join(normalize("NFKC", label).casefold().split()).removesuffix(".")


def _decoded(table: Table, column: str, decode: Callable[[str], T | None], cause: str) -> list[T]:
    labels = table.text(column, missing=True)
    meanings = {}
    for label in dict.fromkeys(labels):
        if (meaning := decode(word_of(label))) is None:
            raise table.error(labels.index(label), column, cause)
        meanings[label] = meaning
    return list(map(meanings.__getitem__, labels))


def ids(table: Table) -> list[str]:
    labels = table.text("id")
    if len(set(labels)) == len(labels):
        return labels
    first: dict[str, int] = {}
    for row, label in enumerate(labels):
        if first.setdefault(label, row) != row:
            earlier = table.rows[first[label]] + 1
            raise table.error(row, "id", f"is in row {earlier} too; give each row its own id")
    return labels


def blood_groups(table: Table, missing: bool = False) -> list[str]:
    """Rhesus and the subgroups of A are dropped. `missing` allows gaps, as ""."""

    def decode(label: str) -> str | None:
        if missing and cells.is_missing(label):
            return ""
        return blood_group(label)

    return _decoded(table, "blood", decode, "is not a blood group; write A, B, AB or O")


def flags(table: Table, column: str) -> np.ndarray:
    """Yes or no. An empty cell, or no such column, is no."""
    if column not in table:
        return np.zeros(len(table), bool)
    return np.array(_decoded(table, column, (YES | NO).get, "must be yes or no, or 1 or 0"), bool)


def outcomes(table: Table, users_words: Mapping[str, str]) -> np.ndarray:
    """Why each patient left the list; "" where the cell is empty."""
    words = {word: outcome for outcome, synonyms in OUTCOME_WORDS.items() for word in synonyms}
    words |= {word_of(word): outcome for word, outcome in users_words.items()}
    cause = (
        f"is not a known outcome; say which of {', '.join(OUTCOME_WORDS)} it means "
        "with --outcome WORD=MEANING, or `outcomes`"
    )
    words = dict.fromkeys(cells.MISSING, "") | words
    return np.array(_decoded(table, "outcome", words.get, cause), dtype=object)


def read_scores(table: Table, reading: Reading) -> tuple[np.ndarray, str | None]:
    """Each row's score, or NaN; and the formula, if laboratory values gave any of them."""
    points = np.full(len(table), np.nan)
    if "score" in table:
        points = units.as_written(table, "score", missing=True)
        refuse(
            table,
            "score",
            (points < MIN_SCORE) | (points > MAX_SCORE),
            f"must be from {MIN_SCORE} to {MAX_SCORE}",
        )
    possible = [name for name, (_, needs) in FORMULAS.items() if all(n in table for n in needs)]
    asked = reading.formula and any(name in table for name in BASIC_LABS)
    if not np.isnan(points).any() or not (possible or asked):
        return points, None
    formula = reading.formula or possible[0]
    score, needs = FORMULAS[formula]
    if absent := [name for name in needs if name not in table]:
        raise InputError(f"{table.grid.origin}: {formula} needs the column {' and '.join(absent)}")
    # Only rows with no score are checked against the formula: a child may have a PELD score.
    tested = [
        ~np.array([cells.is_missing(cell) for cell in distinct], bool)[codes]
        for distinct, codes in map(table.distinct, BASIC_LABS)
    ]
    lacking = np.isnan(points) & np.any(tested, axis=0)
    table = table.only(lacking)
    names = [*needs, "age"] if "sex" in needs and "age" in table else needs
    labs = {name: _laboratory(table, name, reading.units) for name in names}
    points[lacking] = score(dialysis=flags(table, "dialysis"), **labs)
    if lacking.any():
        _warn_of_formula(table, formula, reading)
    return points, formula


def _laboratory(table: Table, name: str, system: str) -> Any:
    if name == "sex":
        words = {word: word for word in scores.FEMALE} | dict.fromkeys(cells.MISSING, "")
        return [sex or None for sex in _decoded(table, name, words.get, "must be female or male")]
    return laboratory.measurements(table, name, system)


def _warn_of_formula(table: Table, formula: str, reading: Reading) -> None:
    for name, pattern in LIKE_INPUTS.items():
        like = [c for c in table.columns if re.search(pattern, units.words_of(c))]
        if like and name not in table and (name == "dialysis" or not reading.formula):
            warn(
                f"{table.grid.origin}: has no column `{name}`, so scores are {formula} without "
                f"it; if it is {like[0]!r}, say so with --column {name}=HEADING, or `columns`"
            )
    if "age" in table and formula != "meld_3":
        with suppress(InputError):  # this formula does not need the ages to be sound
            if (young := laboratory.years(table) < scores.MEASURES["age"].low).any():
                cause = f"is a child's, but is scored by {formula}; give their PELD as `score`"
                warn(table.about(int(young.argmax()), "age", cause))


def stays(table: Table, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """When each patient was listed, and removed: NaN if they never were."""
    listed = calendar.days(table, "listed")
    if "removed" not in table:
        return listed, np.full(len(table), np.nan)
    removed = calendar.days(table, "removed", missing=True)
    if calendar.dated:
        removed[removed >= NEVER] = np.nan
    whole_day = bool(calendar.dated) & (removed == np.floor(listed))
    if (early := (removed < listed) & ~whole_day).any():
        apart = calendar.ahead(table, "removed") - calendar.ahead(table, "listed")
        refuse(
            table,
            "removed",
            early & (removed - apart < listed),
            "is before this patient was listed",
        )
    return listed, removed


def endings(
    table: Table, calendar: Calendar, reading: OutcomeReading, removed: np.ndarray, last: float
) -> tuple[np.ndarray, np.ndarray]:
    """When each record stops, and why. One with no removal is censored at the end of follow-up."""
    end = last if reading.end is None else calendar.day("end", reading.end)
    if end < np.floor(last):
        latest = calendar.shown(np.array([last]))[0]
        raise InputError(f"end: is {reading.end}, but {table.grid.origin} runs until {latest}")
    waiting = np.isnan(removed)
    reasons = np.where(waiting, "censored", "removal").astype(object)
    if "outcome" in table:
        recorded = outcomes(table, reading.outcomes)
        undated = waiting & ~np.isin(recorded, ("", "censored"))
        refuse(table, "outcome", undated, "has no date under `removed`; give one")
        refuse(
            table, "outcome", ~waiting & (recorded == ""), "is missing; say why this patient left"
        )
        reasons = np.where(waiting, reasons, recorded)
    return np.where(waiting, max(end, last), removed), reasons
