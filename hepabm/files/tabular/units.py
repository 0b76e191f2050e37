"""What a heading says beyond its column's name. Each word is used, or else warned of."""

import re
from collections.abc import Mapping
from unicodedata import normalize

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
FILLERS = r"in|of|at|the|as|and|from|since|on|to"


def words_of(text: str) -> str:
    """Text in lower case, with one way to write µ, and spaces for underscores."""
    return normalize("NFKC", text).casefold().replace("_", " ")


def without(words: str, pattern: str) -> str:
    return _whole(pattern).sub(" ", words)


def factor_in(words: str, factors: Mapping[str, float]) -> tuple[float | None, str]:
    """The factor of the first unit that the words name, if any; and the other words."""
    found = [(at, factor) for unit, factor in factors.items() if (at := _whole(unit).search(words))]
    if not found:
        return None, words
    at, factor = min(found, key=lambda pair: pair[0].start())
    return factor, f"{words[: at.start()]} {words[at.end() :]}"


def unread(words: str, harmless: str = FILLERS) -> str:
    """The words that are left without those that change nothing."""
    return " ".join(re.findall(r"[^\W_]+|%", without(words, f"{harmless}|{FILLERS}")))


def warn_of_unread(table: Table, column: str, words: str, harmless: str, reading: str) -> None:
    """`reading` says how the column is read all the same."""
    if rest := unread(words, harmless):
        warn(table.about_heading(column, f"says {rest!r}, which is not understood; {reading}"))


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")
