"""Numbers and dates as spreadsheets write them. A doubtful one raises ValueError."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime, time
from numbers import Real
from typing import Any

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "-", "–", "—"}
CURRENCY = re.compile(r"[$€£¥]|^(?:kr\.?|[A-Z]{3})\s|\s(?:kr\.?|[A-Z]{3})$")
GROUPING_SPACE = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
# By decimal mark: a number with no grouping, or with the other mark between its thousands.
NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?:,? +(.+))?")
NAMED_MONTH = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_text(cell: Any) -> str:
    """A spreadsheet stores the label 17 as a number."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that can read it."""
    text = GROUPING_SPACE.sub("", CURRENCY.sub("", text.replace("−", "-"))).strip()
    if text[:1] + text[-1:] == "()":  # an accountant's minus
        text = "-" + text[1:-1]
    digits = text.removesuffix("%").strip()
    scale = 1 if digits == text else 100
    return {
        mark: float(digits.replace(other, "").replace(mark, ".")) / scale
        for mark, other in (".,", ",.")
        if NUMBER[mark].fullmatch(digits)
    }


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The marks that some cell can only be read with, as 0,5 and 1.234,5 need the comma."""
    marks: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and ("." in marks or "." not in cell)):
            continue
        if len(readings := _readings(cell)) == 1:
            marks.update(readings)
    return marks


def as_number(cell: Any, decimal: str | None = None) -> float:
    """Read a finite number. `decimal` is the decimal mark, if the other cells have shown it."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        number = float(cell)
    elif isinstance(cell, str) and NUMBER["."].fullmatch(cell) and decimal == ".":
        number = float(cell.replace(",", ""))
    else:
        readings = _readings(cell) if isinstance(cell, str) else {}
        if not readings:
            raise ValueError("is not a number")
        if len(set(readings.values())) > 1 and decimal is None:
            low, high = sorted(readings.values(), key=abs)
            raise ValueError(f"could mean {low:g} or {high:g}; write {high:g}, or {low:.4f}")
        number = readings.get(decimal or ".", next(iter(readings.values())))
    if not math.isfinite(number):
        raise ValueError("is not a finite number")
    return number


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """Whether dates such as 01/02/2024 are day first; None unless the cells show one order."""
    orders = set()
    for cell in cells:
        if isinstance(cell, str) and (parts := NUMERIC_DATE.fullmatch(cell)):
            if int(parts[1]) > 12 or parts[2] == ".":
                orders.add(True)
            if int(parts[3]) > 12:
                orders.add(False)
    return orders.pop() if len(orders) == 1 else None


def as_date(cell: Any, day_first: bool | None = None) -> datetime:
    """Read a date, with or without a time. One that names its time zone is returned in UTC."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    else:
        text = as_text(cell)
        parts = NUMERIC_DATE.fullmatch(text)
        if parts and day_first is None and int(parts[1]) != int(parts[3]):
            raise ValueError(
                "could have the day or the month first; say which, with --day-first, "
                "--month-first or `day_first`, or write dates as 2024-12-31"
            )
        if parts:
            day, month = (parts[1], parts[3]) if day_first else (parts[3], parts[1])
            text = f"{parts[4]}-{month}-{day} {parts[5] or ''}"
        moment = _parsed(text.strip())
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=None) - offset


def _parsed(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        spaced = " ".join(re.split(r"[-/., ]+", text))
    for day in ("%Y %m %d", *NAMED_MONTH):
        for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"):
            try:
                return datetime.strptime(spaced, day + clock)
            except ValueError:
                continue
    raise ValueError("is not a date; write dates as 2024-12-31")
