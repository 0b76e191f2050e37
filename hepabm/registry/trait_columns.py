"""Read the columns of a table as traits: numbers or labels, under names that formulas can use."""

import keyword
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pydantic import Field

from hepabm.files.errors import InputError, unknown
from hepabm.files.tabular import Table, cells, dates, units
from hepabm.files.tabular.headings import BRACKETS, heading_key
from hepabm.files.warnings import warn
from hepabm.registry.reading import word_of
from hepabm.scenario.language.fields import Section
from hepabm.scenario.sections.parameters import ParameterName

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
        unwanted = {column_meant(table, "leave_out", given) for given in self.leave_out}
        return sorted(set(table.columns) - unwanted, key=table.positions.__getitem__)

    def values(self, table: Table, column: str) -> list[Any]:
        """Numbers, with yes and no as 1 and 0, or else labels. A gap is None."""
        coded = column in [column_meant(table, "labels", given) for given in self.labels]
        return (
            _labels(table, column, coded)
            if coded or not _numeric(table, column)
            else _numbers(table, column)
        )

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


def name_of(heading: str) -> str:
    """Body weight (kg) is body_weight."""
    words = units.words_of(BRACKETS.sub("", heading) or heading)
    return "_".join(re.findall(r"[^\W_]+", words))


def column_meant(table: Table, key: str, given: str) -> str:
    """The column with this heading, or else with this name."""
    headings = {column: table.heading(column) for column in table.columns}
    for spelling in (headings.get, lambda column: name_of(headings[column]), str):
        for column in headings:
            if heading_key(spelling(column)) == heading_key(given):
                return column
    raise InputError(f"{key}: " + unknown("column", given, headings.values()))


def is_gap(cell: Any) -> bool:
    """Among labels, "none" is an answer."""
    return cells.is_missing(cell) and cell.lower() != "none"


def holds_dates(table: Table, column: str) -> bool:
    own = [cell for cell in table.cells(column)[:1000] if not cells.is_missing(cell)]
    return 2 * sum(not cells.is_number(cell) and dates.is_date(cell) for cell in own) > len(own)


def _numeric(table: Table, column: str) -> bool:
    """Where most are numbers, a word among them is taken for a slip."""
    filled = [cell for cell in table.cells(column) if not cells.is_missing(cell)]
    numeric = {cell: cells.is_number(cell) for cell in set(filled)}
    return 2 * sum(map(numeric.__getitem__, filled)) > len(filled)


def _numbers(table: Table, column: str) -> list[Any]:
    try:
        numbers = table.numbers(column, missing=True).tolist()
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


def like(pattern: str, columns: Iterable[str]) -> list[str]:
    return [column for column in columns if re.search(pattern, heading_key(column))]
