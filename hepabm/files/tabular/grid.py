"""A file's cells, as a spreadsheet would show them."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from hepabm.files.errors import InputError, unknown
from hepabm.files.tabular.cells import as_text
from hepabm.files.text import decode, read_bytes
from hepabm.files.warnings import warn

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)  # in a tie, the first wins
SPACED_CELL = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
INVISIBLE = " \t\n\xa0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Grid:
    """Rows of equal length. A cell is trimmed text, "" if empty; or an xlsx number or date."""

    origin: str
    rows: list[list[Any]]
    separator: str | None = None
    widths: Sequence[int] = ()  # of a text file's rows as they were written, with empty cells
    quoted: bool = False  # whether a text file begins with a quote

    @property
    def is_text(self) -> bool:
        return self.separator is not None

    def place(self, row: int, column: int) -> str:
        """Name a cell, counted from 0, for a message."""
        return f"{self.origin}: cell {column_letters(column)}{row + 1}"

    def named(self, rows: Sequence[int]) -> str:
        """Name some rows, by number and first cell, for a message."""
        first = ", ".join(f"{r + 1} ({brief(label_of(self.rows[r]))})" for r in rows[:5])
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"row{'s' * (len(rows) > 1)} {first}{more}"


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def label_of(row: Sequence[Any]) -> str:
    return as_text(next(cell for cell in row if cell != ""))


def filled(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def read_grid(
    path: str | os.PathLike[str], sheet: str | None = None, encoding: str | None = None
) -> Grid:
    """Read a file's cells. A workbook with several sheets needs `sheet`."""
    grids = read_grids(path, sheet, encoding)
    if len(grids) > 1:
        raise InputError(f"{path}: has several sheets; name one of {', '.join(grids)}")
    return next(iter(grids.values()))


def read_grids(
    path: str | os.PathLike[str], sheet: str | None = None, encoding: str | None = None
) -> dict[str, Grid]:
    """Read `sheet`, or else every sheet that is not empty. A text file is one sheet."""
    raw = read_bytes(Path(path), MAX_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an .xls file or has a password; save it as plain xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        grids = _workbook(raw, str(path), sheet)
    else:
        if sheet is not None:
            warn(f"{path}: is not a workbook, so the sheet {sheet!r} does not apply to it")
        grids = {"": _delimited(decode(raw, Path(path), encoding), str(path))}
    used = {name: grid for name, grid in grids.items() if grid.rows}
    if not used:
        raise InputError(f"{path}: is empty; give a table with a row of column names")
    return used


def _delimited(text: str, origin: str) -> Grid:
    try:
        if declared := re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE):
            separator, text = declared[1], text[declared.end() :]
        else:
            separator = max(SEPARATORS, key=lambda mark: _regular_rows(text[:200_000], mark))
        lines = _split(text, separator, strict=True)
        if len(text) < MAX_CELLS:
            lines = list(lines)
            if (rows := _already_even(lines, text, separator)) is not None:
                return Grid(origin, rows, separator, [len(rows[0])] * len(rows), text[0] == '"')
        rows, widths = _rectangle(lines, origin)
        return Grid(origin, rows, separator, widths, text.startswith('"'))
    except csv.Error as fault:
        raise InputError(f"{origin}: is not a table ({fault}); look for a stray quote") from None


def _already_even(rows: list[list[str]], text: str, separator: str) -> list[list[str]] | None:
    """What `_rectangle` would give, far sooner, if no row or column need be added or cut."""
    if len(set(map(len, rows))) != 1:
        return None
    if any(mark in text for mark in set(INVISIBLE + '"') - {"\n", separator}):
        rows = [[cell.strip(INVISIBLE) for cell in row] for row in rows]
    return rows if any(rows[-1]) and any(row[-1] for row in rows) else None


def _split(text: str, separator: str, strict: bool = False) -> Iterable[list[str]]:
    if separator == SPACES:
        return map(_words, text.split("\n"))
    # A quote that is left open would quietly make one cell of the rest of the file.
    before = text[: max(text.rfind('"'), 0)].rstrip(" ")
    if strict and text.count('"') % 2 and before[-1:] in ("", "\n", separator):
        raise csv.Error(f"the quote on line {before.count(chr(10)) + 1} is never closed")
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _words(line: str) -> list[str]:
    """Cells between spaces. R puts quotes round text, and a backslash before a quote in it."""
    if '"' not in line:
        return line.split()
    return [bare or re.sub(r'[\\"]"', '"', quoted) for quoted, bare in SPACED_CELL.findall(line)]


def _regular_rows(sample: str, separator: str) -> float:
    """How many of the first rows a separator splits into the same number of cells."""
    try:
        widths = Counter(len(row) for row in islice(_split(sample, separator), 2000) if row)
    except csv.Error:
        return 0
    regular = max((rows for width, rows in widths.items() if width > 1), default=0)
    # Titles and names hold spaces too, so spaces must explain most of the file, and clearly best.
    if separator == SPACES:
        return regular * 0.7 if regular > widths.total() / 2 else 0
    return regular


def _workbook(raw: bytes, origin: str, sheet: str | None) -> dict[str, Grid]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{origin}: install openpyxl to read xlsx, or save it as CSV") from None
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist) > MAX_BYTES:
            raise InputError(f"{origin}: unpacks to over {MAX_BYTES // 10**6} MB; split it up")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = {page.title: page for page in workbook.worksheets}
            if sheet is None:
                names = [name for name in pages if pages[name].sheet_state == "visible"]
            else:
                names = [n for n in pages if n.strip().casefold() == sheet.strip().casefold()]
                if not names:
                    raise InputError(f"{origin}: {unknown('sheet', sheet, pages)}")
            grids = {}
            for name in names:
                pages[name].reset_dimensions()  # some programs record them wrongly
                where = f"{origin}, sheet {name!r}" if len(pages) > 1 else origin
                grids[name] = Grid(where, _rectangle(pages[name].values, where)[0])
            return grids
    except InputError:
        raise
    except Exception as fault:  # openpyxl lets out whatever its parsers raise
        raise InputError(f"{origin}: is not a sound xlsx file ({fault}); save it again") from None


def _rectangle(raw_rows: Iterable[Iterable[Any]], origin: str) -> tuple[list[list[Any]], list[int]]:
    rows, widths, width, height = [], [], 1, 0
    for raw in raw_rows:
        row = [c.strip(INVISIBLE) if isinstance(c, str) else "" if c is None else c for c in raw]
        widths.append(len(row))
        while row and row[-1] == "":
            row.pop()
        rows.append(row)
        if row:
            width, height = max(width, len(row)), len(rows)
        if width * height > MAX_CELLS or len(rows) > MAX_CELLS:
            raise InputError(f"{origin}: has over {MAX_CELLS:,} cells; split it up")
    return [row + [""] * (width - len(row)) for row in rows[:height]], widths
