"""Ages and bands of age as tables write them: 50, 1-4, <1 year, 85 and over."""

import html
import math
import re
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from hepabm.files.tabular import Table, cells
from hepabm.files.warnings import warn

IN_A_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
UNIT = r"years?|yrs?|y|år|months?|mos?|weeks?|wks?|days?"
AGE = rf"(\d+(?:[.,]\d+)?) ?({UNIT})?"
EVER_AFTER = r"\+|plus|(?:and|or|&) (?:over|older|above|more|up)|(?:og|eller) (?:over|eldre|mer)|-"
FORMS = {
    "one": re.compile(AGE),
    "through": re.compile(rf"{AGE} ?(?:-|to|through) ?{AGE}"),
    "until": re.compile(rf"\[?{AGE} ?(?:(?:-|to) ?(?:<|under)|[,;] ?(?=.*\))) ?{AGE}\)?"),
    "under": re.compile(rf"(?:<|lt|under|below|(?:less|younger) than) ?{AGE}"),
    "up to": re.compile(rf"(?:<=|≤) ?{AGE}|{AGE} (?:and|or) (?:under|younger|less)"),
    "from": re.compile(rf"(?:>=|≥|ge) ?{AGE}|{AGE} ?(?:{EVER_AFTER})(?: ?(?:{UNIT}))?"),
    "over": re.compile(rf"(?:>|over|above|(?:more|older) than) ?{AGE}"),
}
PADDING = re.compile(r"^(?:age[sd]? ?|y_?(?=\d|lt|ge))| old\b| of age\b|[*†‡]+$|\.$")
SPREADSHEET_DATE = re.compile(r"\d\d?[-. ]+[a-z]{3}\.?|[a-z]{3}[-. ]\d\d|[\d ]+([-./])\d+\1\d+.*")


class Band(NamedTuple):
    """In years. A lone age has no known end, and an open band's is infinite."""

    start: float
    end: float = math.nan
    more: float = 0.0  # added to an inclusive end: 1-4 ends at 5, but so does 1-5 before 5-10
    form: str = "one"


def band(cell: Any, unit: str = "years") -> Band | None:
    """Read an age, which is in `unit` unless it names its own."""
    text = html.unescape(cells.as_text(cell)).lower()  # WHO's exports say &lt;1 year
    text = PADDING.sub("", re.sub("[–—−‐‑]", "-", " ".join(text.split())))
    for form, pattern in FORMS.items():
        if not (match := pattern.fullmatch(text)):
            continue
        numbers, units = ([*match.groups()[i::2]] for i in (0, 1))
        last_unit = next((named for named in reversed(units) if named), unit)
        steps = [1 / IN_A_YEAR.get((named or last_unit)[0], 1) for named in units]
        ages = [float(n.replace(",", ".")) * s for n, s in zip(numbers, steps, strict=True) if n]
        more = steps[-1] * (form in ("through", "up to", "over"))
        start = 0.0 if form in ("under", "up to") else ages[0]
        end = {"one": math.nan, "from": math.inf, "over": math.inf}.get(form, ages[-1])
        return None if end < start or end + more == start else Band(start, end, more, form)
    try:
        return Band(cells.as_number(cell, ".") / IN_A_YEAR.get(unit[0], 1))
    except ValueError:
        return None


def read_bands(table: Table, column: str, unit: str) -> list[Band]:
    bands = []
    for row, cell in enumerate(table.cells(column)):
        if ages := band(cell, unit):
            bands.append(ages)
        elif isinstance(cell, date) or SPREADSHEET_DATE.fullmatch(str(cell).lower()):
            cure = "a spreadsheet makes one of a band such as 1-4, so write 1 to 4"
            raise table.error(row, column, f"is a date; {cure}")
        else:
            fault = "is missing" if cell == "" else "is not an age"
            raise table.error(row, column, f"{fault}; write ages as 50, 50-54, <1 or 85+")
    return bands


def edges(table: Table, column: str, bands: list[Band]) -> tuple[np.ndarray, np.ndarray]:
    """Where each of some rising bands starts, and where it ends, if it says."""
    starts, ends, more = np.array([ages[:3] for ages in bands]).T
    through = np.array([ages.form == "through" for ages in bands])
    meeting = ends[:-1] == starts[1:]
    if len(bands) > 1 and bands[-1].form == "over" and not through[:-2][meeting[:-1]].any():
        starts[-1] += more[-1] * (meeting[-1] or starts[-2] == starts[-1])  # 80-84, then >84
        meeting[-1] = False
    if 2 * (meeting & through[:-1]).sum() <= through[:-1].sum():
        ends += more
    slips = ends[:-1] - starts[1:]
    # Days, months and years do not meet exactly.
    for row in np.flatnonzero(np.abs(slips) > 0.1)[:1]:
        before = table.text(column)[row]
        fault = f"overlaps {before!r}, which is cut short at {starts[row + 1]:g}"
        if slips[row] < 0:
            fault = f"leaves a gap after {before!r}, whose value fills it"
        warn(table.about(row + 1, column, fault))
    return starts, ends
