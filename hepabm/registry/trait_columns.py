"""Read the columns of a table as traits: numbers or labels, under names that formulas can use."""

import keyword
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError, unknown
from hepabm.files.tabular import Table, cells, dates, units
from hepabm.files.tabular.headings import heading_key, remark
from hepabm.files.tabular.unread import IDENTIFIER, name_of
from hepabm.files.warnings import warn
from hepabm.registry import laboratory
from hepabm.registry.reading import refuse, word_of
from hepabm.scenario.language.fields import Section
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.transplant.schema.traits import MAX_OPTIONS

MANY_ROWS = 30  # from which labels that never repeat are taken for names
ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


class TraitsFile(Section):
    file: str
    columns: dict[ParameterName, str] = Field(default_factory=dict)  # as in { size = "Ht (cm)" }
    leave_out: list[str] = Field(default_factory=list)  # headings
    labels: list[str] = Field(default_factory=list)  # headings over codes that look like numbers
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def how(self) -> dict[str, Any]:
        return {"sheet": self.sheet, "decimal": self.decimal, "encoding": self.encoding}

    def wanted(self, table: Table) -> list[str]:
        """The columns that are not left out, in the file's order."""
        table.warn_of_unheaded()
        unwanted = {column_meant(table, "leave_out", heading) for heading in self.leave_out}
        return sorted(set(table.columns) - unwanted, key=table.positions.__getitem__)

    def values(self, table: Table, column: str) -> list[Any]:
        """Numbers, with yes and no as 1 and 0, or else labels. A gap is None."""
        coded = column in [column_meant(table, "labels", heading) for heading in self.labels]
        return (
            _labels(table, column, coded)
            if coded or not _numeric(table, column)
            else _numbers(table, column)
        )

    def can_be_trait(self, table: Table, column: str) -> bool:
        """Whether a column can be a trait. If not, a warning says why."""
        labels = [cell for cell in table.cells(column) if not is_gap(cell)]
        kinds = len(set(labels))
        if not labels:
            cause = "has nothing under it"
        elif holds_dates(table, column):
            cause = "is over dates, which are no trait"
        elif IDENTIFIER.fullmatch(name_of(column)) and kinds > len(labels) / 2:
            cause = "is over identifiers"
        elif (kinds > MAX_OPTIONS or kinds == len(labels) >= MANY_ROWS) and any(
            isinstance(value, str) for value in self.values(table, column)
        ):
            cause = f"is over {kinds:,} different labels, which look like names or notes"
        else:
            return True
        warn(
            table.about_heading(column, f"{cause}; it is left out, as `leave_out` does in silence")
        )
        return False

    def names(
        self, table: Table, columns: Iterable[str], taken: Collection[str] = ()
    ) -> dict[str, str]:
        """Each trait's column, by the trait's name."""
        named: dict[str, str] = {}
        for column in columns:
            name = column if column in self.columns else name_of(column)
            cure = f"name it, as in columns = {{ my_name = {table.heading(column)[:80]!r} }}"
            if not name.isidentifier() or keyword.iskeyword(name) or name in taken:
                name = f"{name}_" if name.isidentifier() else f"column_{name}".rstrip("_")
                warn(table.about_heading(column, f"cannot name a trait, so it is `{name}`; {cure}"))
            if name in named:
                other = table.heading(named[name])
                cause = f"and {other!r} would both be the trait `{name}`; {cure}"
                raise InputError(table.about_heading(column, cause))
            named[name] = column
        return named


def ages(table: Table) -> list[float | None]:
    """The column `age`, in years."""
    words = units.words_of(remark(table.heading("age")))
    rest = units.factor_in(words, units.DAYS_IN)[1]
    units.warn_of_unread(table, "age", rest, "listing|arrival", "it is the age on arrival")
    years = laboratory.years(table)
    refuse(table, "age", (years < 0) | (years > 125), "must be from 0 to 125 years")
    return with_gaps(years)


def with_gaps(numbers: np.ndarray) -> list[float | None]:
    return [None if x != x else x for x in numbers.tolist()]


def column_meant(table: Table, key: str, heading: str) -> str:
    """The column with this heading, or else with this name."""
    headings = {column: table.heading(column) for column in table.columns}
    for spelling in (headings.get, lambda column: name_of(headings[column]), str):
        for column in headings:
            if heading_key(spelling(column)) == heading_key(heading):
                return column
    raise InputError(f"{key}: " + unknown("column", heading, headings.values()))


def is_gap(cell: Any) -> bool:
    """Among labels, "none" is an answer."""
    return cells.is_missing(cell) and cell.lower() != "none"


def holds_dates(table: Table, column: str) -> bool:
    sample = [cell for cell in table.cells(column)[:1000] if not cells.is_missing(cell)]
    return 2 * sum(not cells.is_number(cell) and dates.is_date(cell) for cell in sample) > len(
        sample
    )


def _numeric(table: Table, column: str) -> bool:
    """Where most are numbers, a word among them is taken for a slip."""
    filled = [cell for cell in table.cells(column) if not cells.is_missing(cell)]
    numeric = {cell: cells.is_number(cell) for cell in set(filled)}
    return 2 * sum(map(numeric.__getitem__, filled)) > len(filled)


def _numbers(table: Table, column: str) -> list[Any]:
    try:
        numbers = units.as_written(table, column, missing=True).tolist()
    except InputError as fault:
        hint = "; if the column holds codes, name it in `labels`"
        raise InputError(f"{fault}{hint * str(fault).endswith('not a number')}") from None
    return [None if x != x else int(x) if x.is_integer() and abs(x) < 1e15 else x for x in numbers]


def _labels(table: Table, column: str, coded: bool) -> list[Any]:
    labels = table.text(column, missing=True)
    kept = (label for label in dict.fromkeys(labels) if (label if coded else not is_gap(label)))
    words = {label: word_of(label) for label in kept}
    meanings: Mapping[str, Any] = ANSWERS
    if coded or not set(words.values()) <= ANSWERS.keys():
        # HCC and hcc are one, spelt as it first was.
        meanings = {word: label for label, word in reversed(words.items())}
    return [meanings[words[label]] if label in words else None for label in labels]
