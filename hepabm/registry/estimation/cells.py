"""Interpret the columns of one of a registry's files, and count what was wrong with its rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.tabular import cells, dates
from hepabm.files.tabular.unread import blood_group
from hepabm.files.warnings import warn
from hepabm.registry.estimation.layouts import (
    COLUMNS,
    DATES,
    SCORE_CODE,
    STATES,
    RegistryLayout,
    code_of,
)
from hepabm.survival.age_bands import band

EPOCH = date(1970, 1, 1)
SAS_EPOCH, EXCEL_EPOCH = (date(1960, 1, 1) - EPOCH).days, (date(1899, 12, 30) - EPOCH).days
FIRST_EXCEL_DAY = 33_000  # 1990 in a workbook, but 2050 to SAS and Stata
LAST_DAY = (date(2200, 1, 1) - EPOCH).days  # databases write 9999-12-31 for an open end
UNKNOWN = "?"


class Count(NamedTuple):
    """A line of the report on the files: so many rows were like this, and this was done."""

    file: str
    rows: int
    what: str
    action: str


def day_of(moment: date) -> int:
    return moment.toordinal() - EPOCH.toordinal()


def shown(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


@dataclass
class RegistryFile:
    """Each way of reading a column gives an array with a value for every row, even if it lacks."""

    kind: str
    frame: pd.DataFrame
    layout: RegistryLayout
    counts: list[Count]

    @property
    def name(self) -> str:
        return self.frame.attrs["file"]

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        """A column with nothing in it is as good as none."""
        return column in self.frame and bool(self.frame[column].notna().any())

    def count(self, rows: Any, what: str, action: str = "left out") -> None:
        """Report on the `rows`, a mask or a number, if there are any."""
        if number := int(np.sum(rows)):
            self.counts.append(Count(self.name, number, what, action))

    def lacks(self, *columns: str) -> str | None:
        """Say which of some columns the file lacks, if any."""
        for column in columns:
            if column not in self.frame:
                usual = " or ".join(COLUMNS[self.kind][column].upper().split()[:2])
                cure = f"name it with --column {self.kind}.{column}=HEADING, or `columns`"
                return f"{self.name}: has no column `{column}`, such as {usual}; {cure}"
        return None

    def _labels(self, column: str) -> list[Any]:
        labels = self.frame[column].astype("category").cat.categories.tolist()
        return [cell.strip() if isinstance(cell, str) else cell for cell in labels]

    def _decoded(
        self, column: str, decode: Callable[[Any], Any], gap: Any, dtype: Any
    ) -> np.ndarray:
        if column not in self.frame:
            return np.full(len(self), gap, dtype)
        values = [gap if cells.is_missing(cell) else decode(cell) for cell in self._labels(column)]
        codes = self.frame[column].astype("category").cat.codes.to_numpy()
        return np.array([*values, gap], dtype).take(codes)  # a gap's code is -1

    def _check(self, column: str, unreadable: np.ndarray, filled: np.ndarray, cure: str) -> None:
        """A few bad cells are dirt, but a column of them is the wrong column."""
        if unreadable.sum() > 0.5 * max(filled.sum(), 1):
            heading = self.frame.attrs["headings"][column]
            raise InputError(
                f"{self.name}: {unreadable.sum():,} of the {filled.sum():,} cells under "
                f"{heading} cannot be read as `{column}`; {cure}"
            )

    def ids(self, column: str = "id") -> pd.Series:
        """As numbers if nearly all are, so that 17, 17.0 and "17" in different files are one."""
        ids = self.frame[column]
        if ids.dtype.kind in "iuf":
            return ids
        codes, labels = pd.factorize(ids)
        texts = pd.Series(
            [None if cells.is_missing(t) else t for t in (cells.as_text(x).strip() for x in labels)]
        )
        numbers = pd.to_numeric(texts, errors="coerce")
        numeric = numbers.notna().sum() >= 0.9 * texts.notna().sum() and not numbers.max() > 2**53
        return (numbers if numeric else texts).reindex(codes).reset_index(drop=True)

    @cached_property
    def _day_first(self) -> bool | None:
        if self.layout.day_first is not None:
            return self.layout.day_first
        columns = [self._labels(name) for name in DATES if name in self.frame]
        return dates.day_comes_first(
            c for labels in columns for c in labels[:: len(labels) // 211 + 1]
        )

    def days(self, column: str) -> np.ndarray:
        """Dates as days from 1970. NaN is a gap, and -inf a cell that is no date."""
        try:
            days = self._decoded(
                column, partial(_day, day_first=self._day_first), np.nan, np.float32
            )
        except ValueError as fault:
            raise InputError(f"{self.name}: its dates {fault}") from None
        self._check(column, np.isinf(days), ~np.isnan(days), "write dates as 2024-12-31")
        return days

    def numbers(self, column: str) -> np.ndarray:
        return self._decoded(column, _number, np.nan, np.float32)

    def scores(self, column: str = "score") -> np.ndarray:
        """From a plain score, or from a status. NaN where neither gives one."""

        def decode(cell: Any) -> float:
            if abs((number := _number(cell)) - SCORE_CODE) < 100:
                return number - SCORE_CODE
            return number if abs(number) <= 100 and column == "score" else np.nan

        return self._decoded(column, decode, np.nan, np.float32)

    def ages(self) -> np.ndarray:
        """In years. A band such as 50-64 gives its first age."""

        def decode(cell: Any) -> float:
            ages = band(cell) or band(cells.as_text(cell).rpartition(":")[2])
            return ages.start if ages and 0 <= ages.start <= 125 else np.nan

        return self._decoded("age", decode, np.nan, np.float32)

    def labels(self, column: str) -> np.ndarray:
        return self._decoded(column, lambda cell: _label(cells.as_text(cell)), "", object)

    def bloods(self) -> np.ndarray:
        """An unknown group is ""."""
        return self._decoded(
            "blood", lambda c: blood_group(code_of(cells.as_text(c))) or "", "", object
        )

    def meanings(self, column: str, coded_as: str | None = None) -> np.ndarray:
        """What each code means. A gap is "", and a code with no meaning is UNKNOWN."""
        meanings = self.layout.meanings(coded_as or column)
        choices = ["", UNKNOWN, *dict.fromkeys(meanings.values())]
        return np.array(choices, object)[self._places(column, coded_as or column, choices[2:]) + 2]

    def states(self) -> np.ndarray:
        """Each status as its place in STATES. A gap is -2, and an unknown code -1."""
        return self._places("status", "status", STATES)

    def _places(self, column: str, coded_as: str, choices: Sequence[str]) -> np.ndarray:
        meanings = self.layout.meanings(coded_as)
        strange: list[str] = []

        def decode(cell: Any) -> int:
            if (code := code_of(cells.as_text(cell))) in meanings:
                return choices.index(meanings[code])
            strange.append(code)
            return -1

        places = self._decoded(column, decode, -2, np.int8)
        if strange and coded_as in ("removal", "status", "disposition", "organ"):
            # A long cell may be anything, such as a patient's number, so it is not shown.
            some = ", ".join(code for code in strange[:8] if len(code) <= 4 or code.isalpha())
            cure = f"say what they mean with --code {coded_as}.CODE=MEANING, or `codes`"
            self._check(column, places == -1, places > -2, f"{cure} ({', '.join(choices)})")
            warn(f"{self.name}: has unknown codes of {coded_as}{f' ({some})' * bool(some)}; {cure}")
        return places


@lru_cache(maxsize=50_000)  # every file has the same dates
def _day(cell: Any, day_first: bool | None) -> float:
    serial = "" if isinstance(cell, date) else code_of(cells.as_text(cell))
    if len(serial) == 5 and serial.isdecimal():
        return int(serial) + (EXCEL_EPOCH if int(serial) >= FIRST_EXCEL_DAY else SAS_EPOCH)
    try:
        day = day_of(dates.as_date(cell, day_first))
    except ValueError as fault:
        if "day or the month" in str(fault):
            raise
        return -np.inf
    return day if day < LAST_DAY else np.nan


def _number(cell: Any) -> float:
    with suppress(ValueError):
        number = float(code_of(cell).replace(",", ".") if isinstance(cell, str) else cell)
        return number if abs(number) < 1e9 else np.nan
    return np.nan


def _label(text: str) -> str:
    """A centre's code without any name after it, and without the .0 that SAS adds."""
    return text.partition(":")[0].strip().removesuffix(".0")
