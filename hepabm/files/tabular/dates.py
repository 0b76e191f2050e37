"""Dates as people and programs write them. An ambiguous one raises ValueError."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any

from hepabm.files.tabular.cells import as_text, is_missing

CLOCK = r"(?:(?:,? +|[t:])(?P<clock>\d.*))?"
YEAR = r"(?P<year>\d{4}|\d\d)"
MONTH = r"(?P<month>[^\W\d_]{3,9})"
DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
EITHER_ORDER = re.compile(rf"(?P<day>\d\d?)(?P<mark>[./-]) ?(?P<month>\d\d?)\2 ?{YEAR}{CLOCK}")
ONE_ORDER = [
    re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?" + layout + CLOCK)
    for layout in (
        r"(?P<year>\d{4})[-/. ]+(?P<month>\d\d?|[^\W\d_]{3,9})[-/. ]+(?P<day>\d\d?)",
        rf"{DAY}[-/. ]*{MONTH}[-/., ]*{YEAR}",
        rf"{MONTH}[-/. ]*{DAY}[-/., ]+{YEAR}",
    )
]
TIME = re.compile(
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt)? ?([+-]\d\d(?::?\d\d)?)?"
)
ZONE = re.compile(r"(?:z|utc|gmt|[t:].*[+-]\d\d(?::?\d\d)?)$", re.IGNORECASE)
# By their first letters, in English, German and the Scandinavian languages.
MONTHS = ("jan", "feb", "mar|mär|mrz", "apr", "may|mai|maj", "jun", "jul", "aug", "sep", "oct|okt")
MONTH_NUMBERS = {
    start: number
    for number, starts in enumerate((*MONTHS, "nov", "dec|des|dez"), start=1)
    for start in starts.split("|")
}
FIRST_SHORT_YEAR = 1969  # as in POSIX, 69 is 1969 and 68 is 2068


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """Whether dates such as 01/02/2024 are day first; None unless the cells show one order."""
    orders = set()
    for cell in cells:
        if isinstance(cell, str) and (parts := EITHER_ORDER.fullmatch(cell)):
            if int(parts["month"]) > 12:
                orders.add(False)
            elif int(parts["day"]) > 12 or parts["mark"] == ".":
                orders.add(True)
    return orders.pop() if len(orders) == 1 else None


def shows_order(cell: Any) -> bool:
    """A quick test, for a cell that is read the same whether days or months come first."""
    return isinstance(cell, date) or is_missing(cell) or str(cell)[:4].isdigit()


def year_may_come_first(cells: Iterable[Any]) -> bool:
    """Whether dates such as 24-01-20 look as much like year, month and day as the reverse."""
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    dates = [parts for text in texts if (parts := EITHER_ORDER.fullmatch(text))]
    if not dates or not all(
        len(p["day"]) == 2 and int(p["month"]) <= 12 and 1 <= int(p["year"]) <= 31 for p in dates
    ):
        return False
    firsts, lasts = (len({p[part] for p in dates}) for part in ("day", "year"))
    return lasts > firsts or (lasts == firsts and dates[0]["mark"] == "-")


def is_date(cell: Any) -> bool:
    for day_first in (True, False):
        with suppress(ValueError):
            return bool(as_date(cell, day_first))
    return False


def may_name_zone(cell: Any) -> bool:
    """A quick test, which spares most columns a second reading."""
    return ZONE.search(str(cell)) is not None


def as_date(cell: Any, day_first: bool | None = None) -> datetime:
    """Read a date, with or without a time, and with its time zone if it names one."""
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    text = as_text(cell)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    text, order = " ".join(text.lower().split()), ""
    if parts := EITHER_ORDER.fullmatch(text):
        day, month = parts["day"], parts["month"]
        if day_first is None and int(day) != int(month):
            raise ValueError(
                "could have the day or the month first; say which, with --day-first, "
                "--month-first or `day_first`, or write dates as 2024-12-31"
            )
        day, month = (day, month) if day_first else (month, day)
        order = f" with the {'day' if day_first else 'month'} first"
    elif parts := next(filter(None, (layout.fullmatch(text) for layout in ONE_ORDER)), None):
        day, month = parts["day"], parts["month"]
    else:
        raise ValueError("is not a date; write dates as 2024-12-31")
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    try:
        calendar_day = date(year, MONTH_NUMBERS.get(month[:3]) or int(month), int(day))
        return datetime.combine(calendar_day, _time_of_day(parts["clock"] or "0:00"))
    except ValueError:
        raise ValueError(f"is not a date{order}; write dates as 2024-12-31") from None


def _time_of_day(text: str) -> time:
    if not (parts := TIME.fullmatch(text)):
        raise ValueError
    hour, minute, second, half, utc, offset = parts.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{offset or (utc and 'Z')}")
