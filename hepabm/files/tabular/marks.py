"""Whether the point or comma in 21.000 or 21,000 marks decimals or thousands."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from hepabm.files.tabular import cells
from hepabm.files.tabular.grid import SPACES, Grid
from hepabm.files.tabular.headings import REMARKS

OTHER = {".": ",", ",": "."}
TWO_READINGS = re.compile(r"[^\d.,]*[1-9]\d{0,2}([.,])(\d{3})[^\d.,]*")
UNGROUPED = re.compile(r"[^\d.,]*\d{4,}(?:[.,]\d+)?")
MONEY = re.compile(rf"(?i:cost|price)|{cells.CURRENCY.pattern}")
LEADING_GROUP = re.compile(r"[^\d.,]{0,4}\d{1,3}")
LATER_GROUP = re.compile(r"\d{3}(?:\.\d+)?")


def decimal_mark(
    grid: Grid, header: int, position: int, column: Sequence[Any], shown: Callable[[], set[str]]
) -> tuple[str | None, int | None]:
    """A column's decimal mark, or None; and, if that is a guess, a row whose value depends on it.

    `shown` gives the marks that the rest of the table can only be read with.
    """
    texts = [cell if isinstance(cell, str) else "" for cell in column]
    if shown_here := cells.decimal_marks(texts):
        return (shown_here.pop() if len(shown_here) == 1 else None), None
    ambiguous = {
        i: parts for i, text in enumerate(texts) if (parts := TWO_READINGS.fullmatch(text))
    }
    if not ambiguous:
        return ".", None
    row = next(iter(ambiguous))
    mark, usual = ambiguous[row][1], "," if grid.separator == ";" else "."
    headings, body = grid.rows[header], grid.rows[header + 1 :]
    # Money seldom has three decimals, and a program that writes 21.000 would not write 900.
    signed = bool(cells.currency(texts[row]))
    money = signed or bool(MONEY.search(str(headings[position])))
    whole = any(text.isdigit() and text != "0" for text in texts)
    ungrouped = any(map(UNGROUPED.fullmatch, texts))
    like_thousands = money or (whole and any(p[2].endswith("0") for p in ambiguous.values()))
    as_decimals = mark, (row if like_thousands and not ungrouped else None)

    if len(marks := shown()) == 1:
        return as_decimals if mark in marks else (OTHER[mark], None)
    if marks or any(parts[1] != mark for parts in ambiguous.values()):
        return None, None
    if ungrouped:
        return as_decimals
    if signed:
        return OTHER[mark], (row if mark == usual else None)
    if mark == "." and grid.separator in (",", SPACES, None):
        return as_decimals
    if money:  # as 21,000 beside 4.125
        others = (TWO_READINGS.fullmatch(c) for line in body for c in line if isinstance(c, str))
        settled = mark != usual and any(parts[1] == usual for parts in others if parts)
        return (usual if settled else None), None
    amounts = [i for i, heading in enumerate(headings) if MONEY.search(str(heading))]
    for amount in (str(line[i]) for line in body for i in amounts):  # as 4.125 beside 21000
        parts = TWO_READINGS.fullmatch(amount)
        if UNGROUPED.fullmatch(amount) or (parts and parts[1] != mark):
            return as_decimals
    return (mark, row) if mark == usual and not whole else (None, None)


def cut_in_two(grid: Grid, header: int, position: int, rows: Sequence[int]) -> tuple[int, bool]:
    """The first of the `rows` where a number's own comma seems to have ended its cell, or -1.

    Also says whether that is certain: 21,000 in a row with more cells than another.
    """
    headings = grid.rows[header]
    if grid.separator != "," or position + 1 == len(headings):
        return -1, False
    following = [grid.rows[r][position + 1] for r in rows]
    kinds, widths = set(following), {grid.widths[r] for r in rows}
    codes = "000" not in kinds and all(len(cell) == 3 for cell in kinds)  # such as 007
    padded = any(cell[:1] == "0" and LATER_GROUP.fullmatch(cell) for cell in kinds)
    if not (padded or any(map(REMARKS.fullmatch, headings)) or len(widths) > 1):
        return -1, False
    shortest = min(widths, default=0)
    for i, (r, after) in enumerate(zip(rows, following, strict=True)):
        row = grid.rows[r]
        if not (after[:1].isdigit() and LEADING_GROUP.fullmatch(row[position])):
            continue
        group, longer = LATER_GROUP.fullmatch(after), grid.widths[r] > shortest
        if group and after[0] == "0" and not codes:
            return i, longer
        if group or after.isdigit():
            last = max(c for c, cell in enumerate(row) if cell != "")
            spilt = REMARKS.fullmatch(headings[last]) and cells.is_number(row[last])
            if (longer and grid.widths[r] > grid.widths[header]) or (spilt and (group or longer)):
                return i, False
    return -1, False
