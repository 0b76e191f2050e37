"""What a heading says beyond its column's name. Each word is used, or else warned of."""

import re
from collections.abc import Mapping
from unicodedata import normalize

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import remark
from hepabm.files.tabular.table import Table
from hepabm.files.warnings import warn

MULTIPLES = {
    r"thousands?|tusen|k|['’]?000s?|(?:x ?)?1[ ,.]?000s?": 1e3,
    r"millions?|mill?|mio|mn|m": 1e6,
    r"billions?|bn": 1e9,
}
DAYS_IN = {
    r"hours?|hrs?|h": 1 / 24,
    r"days?|d": 1.0,
    r"weeks?|wks?": 7.0,
    r"months?|mos?|mths?": 365.25 / 12,
    r"years?|yrs?|y": 365.25,
}
# A unit that follows a number names a span, as in "5-year survival", and not the column's unit.
SPAN = (
    r"(?:\d{1,3}(?:[.,]\d+)?|one|two|three|four|five|six|seven|eight|nine|ten|twelve|thirty|ninety|"
    rf"first|second|last|per|each)(?:st|nd|rd|th)?[- ]?(?:{'|'.join(DAYS_IN)})"
)
PERCENT = re.compile(r"%|\b(?:per ?cent(?:age)?|pct)\b")
FILLERS = r"in|of|at|the|as|and|from|since|on|to"


def words_of(text: str) -> str:
    """Text in lower case, with one way to write µ, and spaces for underscores."""
    return normalize("NFKC", text).casefold().replace("_", " ")


def without(words: str, pattern: str) -> str:
    return _whole(pattern).sub(" ", words)


def factor_in(words: str, factors: Mapping[str, float]) -> tuple[float | None, str]:
    """The factor of the first unit that the words name, if any; and the other words."""
    named = [(at, factor) for unit, factor in factors.items() if (at := _whole(unit).search(words))]
    if not named:
        return None, words
    at, factor = min(named, key=lambda pair: pair[0].start())
    return factor, f"{words[: at.start()]} {words[at.end() :]}"


def sole_factor(
    table: Table, column: str, words: str, factors: Mapping[str, float]
) -> float | None:
    """The factor of the unit that the words of a heading name, if any. Two units are refused."""
    factor, rest = factor_in(words, factors)
    other = factor_in(rest, factors)[0]
    if factor and other and not np.isclose(factor, other):
        cause = "names two units; leave only that of its numbers, or put that one in brackets"
        raise InputError(table.about_heading(column, cause))
    return factor


def days_in(table: Table, column: str) -> float | None:
    """How many days the unit of time in a heading is, if it names one.

    Brackets outrank the rest, a word outranks a letter, and either outranks a span.
    """
    words = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.heading(column)))
    for part in (remark(words), words):
        part = without(part, SPAN)
        for text in (without(part, "[hdy]"), part):
            if days := sole_factor(table, column, text, DAYS_IN):
                return days
    if days := factor_in(words, DAYS_IN)[0]:
        cause = "names only a span, and is read in its unit; put the column's own in brackets"
        warn(table.about_heading(column, cause))
    return days


def as_written(table: Table, column: str, missing: bool = False) -> np.ndarray:
    """Numbers in the file's own unit: under a heading with %, the cells 40% and 40 are both 40."""
    numbers, (distinct, codes) = table.numbers(column, missing=missing), table.distinct(column)
    signed = np.array([isinstance(cell, str) and cell.endswith("%") for cell in distinct], bool)[
        codes
    ]
    if PERCENT.search(words_of(table.heading(column))):
        stored = [cell for cell in table.cells(column) if isinstance(cell, float)]
        if stored and max(stored) <= 1:
            cause = "says percent, but holds at most 1: where a workbook shows 40%, 0.4 is read"
            warn(table.about_heading(column, cause))
        return np.where(signed, np.round(numbers * 100, 10), numbers)
    if signed.any():
        row = int(signed.argmax())
        cause = f"is read as {numbers[row]:g}; to keep percentages, add (%) to the heading"
        warn(table.about(row, column, cause))
    return numbers


def unread(words: str, harmless: str = FILLERS) -> str:
    """The words that remain once the `harmless` ones and fillers are taken out."""
    return " ".join(re.findall(r"[^\W_]+|%", without(words, f"{harmless}|{FILLERS}")))


def warn_of_unread(table: Table, column: str, words: str, harmless: str, reading: str) -> None:
    """`reading` says how the column is read all the same."""
    if rest := unread(words, harmless):
        warn(table.about_heading(column, f"says {rest!r}, which is not understood; {reading}"))


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")
