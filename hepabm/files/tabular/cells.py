"""Numbers as spreadsheets write them. An ambiguous one raises ValueError."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "-", "–", "—"}
CURRENCY_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|ETB|EUR|GBP|GHS|HKD|HRK|HUF|IDR|ILS|"
    "INR|IRR|ISK|JPY|KES|KRW|MXN|MYR|NGN|NOK|NZD|PEN|PHP|PKR|PLN|QAR|RMB|RON|RSD|RUB|SAR|SEK|SGD|"
    "THB|TRY|TWD|TZS|UAH|UGX|USD|VND|ZAR"
)
CURRENCY = re.compile(
    rf"(?:[A-Z]{{1,3}} ?)?\$|[€£¥₹₩₪₺₽฿]|(?<![^\W\d])(?:{CURRENCY_CODES}|[Kk]r\.?|Fr\.|zł|Kč|Ft)"
    r"(?![^\W\d])"
)
OTHER_CODE = re.compile(r"^[A-Z]{3}(?=\s)|(?<=\s)(?!MIL|MIO|MLN|MRD|BLN)[A-Z]{3}$")
FULL_WIDTH = re.compile("[\uff01-\uff5e\uffe5]")
NO_CENTS = re.compile(r"(?<=\d)([.,:])[-–—]{1,2}$")  # as in kr 1 000,-
GROUPING_SPACE = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
# By decimal mark: a number with no grouping, or with the other mark between thousands or lakhs.
NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|[1-9]\d?(?:\{other}\d\d){{1,3}}"
        rf"\{other}\d{{3}})(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_text(cell: Any) -> str:
    """A spreadsheet stores the label 17 as a number."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _all_text(cells: list[Any]) -> bool:
    return set(map(type, cells)) <= {str}


def as_texts(cells: list[Any], from_text: bool) -> list[str]:
    return cells if from_text or _all_text(cells) else [as_text(cell) for cell in cells]


def distinct(cells: list[Any], from_text: bool) -> tuple[list[Any], np.ndarray]:
    """The cells to read, in order of first coming, and each cell's place among them.

    Only text is read once for all, since 1 equals True, and one moment equals itself in any zone.
    """
    if not (from_text or _all_text(cells)):
        return cells, np.arange(len(cells))
    places: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, cells), int, len(cells))
    return list(places), codes


def currency(text: str) -> str:
    """The sign or code that an amount is written with, or ""."""
    match = CURRENCY.search(text) or OTHER_CODE.search(text)
    return match[0] if match else ""


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that can read it."""
    if FULL_WIDTH.search(text):
        text = normalize("NFKC", text)
    sign = currency(text) if text.strip("0123456789.,") else ""
    text = GROUPING_SPACE.sub("", text.replace(sign, "", 1).replace("−", "-")).strip()
    if sign and text in ("-", "–", "—"):  # an accountant's nought
        text = "0"
    if text[:1] + text[-1:] == "()":  # and minus
        text = "-" + text[1:-1]
    text = NO_CENTS.sub(lambda end: end[1].strip(":"), re.sub(r"^[-–]\s*", "-", text))
    digits = text.removesuffix("%").strip()
    scale = 1 if digits == text else 100
    return {
        mark: float(digits.replace(other, "").replace(mark, ".")) / scale
        for mark, other in (".,", ",.")
        if NUMBER[mark].fullmatch(digits)
    }


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(readings(cell))
    return isinstance(cell, Real) and not isinstance(cell, bool)


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The marks that some cell can only be read with, as 0,5 and 1.234,5 need the comma."""
    marks: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and ("." in marks or "." not in cell)):
            continue
        if len(possible := readings(cell)) == 1:
            marks.update(possible)
    return marks


def as_number(cell: Any, decimal: str | None = None) -> float:
    """Read a finite number. `decimal` is the decimal mark, if the other cells have shown it."""
    if isinstance(cell, str) and decimal == "." and NUMBER["."].fullmatch(cell):
        number = float(cell.replace(",", ""))
    elif isinstance(cell, Real) and not isinstance(cell, bool):
        number = float(cell)
    else:
        possible = readings(cell) if isinstance(cell, str) else {}
        if not possible:
            raise ValueError("is not a number")
        if len(set(possible.values())) > 1 and decimal is None:
            low, high = sorted(possible.values(), key=abs)
            raise ValueError(
                f"could mean {low:g} or {high:g}; give the decimal mark with --decimal or "
                f"`decimal`, or write {high:g} or {low:.4f}"
            )
        number = possible.get(decimal or ".", next(iter(possible.values())))
    if not math.isfinite(number):
        raise ValueError("is not a finite number")
    return number
