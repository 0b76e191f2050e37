"""Figures and tables as plain text."""

import math
from collections.abc import Sequence


def figure(mean: float, se: float = 0.0, *, sign: bool = False) -> str:
    """Write `mean ± se`, to the digits that the error justifies, in millions if it is large."""
    if not math.isfinite(mean):
        return "-"
    plus = "+" if sign and mean else ""
    if not se > 1e-13 * abs(mean):  # less is only rounding
        places = 0 if mean == round(mean) or abs(mean) >= 1e4 else 4 - _magnitude(mean)
        return f"{mean:{plus},.{min(places, 8)}f}"
    unit, suffix = (1e6, "M") if se >= 1e4 and abs(mean) >= 1e5 else (1.0, "")
    places = min(max(1 - _magnitude(se / unit), 0), 8)
    return f"{mean / unit:{plus},.{places}f}{suffix} ± {se / unit:,.{places}f}{suffix}"


def setting(value: float) -> str:
    """Write a parameter's value to six digits, and 2,200,000 in full."""
    return f"{float(f'{value:.6g}'):,.15g}"


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """Line up rows, with the first `labels` columns to the left and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def printable(text: str) -> str:
    """Keep a scenario's free text from steering the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
