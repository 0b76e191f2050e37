"""Find a registry's files, and read only the columns that are needed.

These files are far too large for `files.tabular`, so pandas and ReadStat read them. Most columns
hold few different cells, and come back as categoricals, so that each is interpreted once.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import unescape
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from hepabm.files.errors import InputError, unknown
from hepabm.files.tabular import read_table
from hepabm.files.tabular.headings import MAX_TITLE_ROWS, heading_key
from hepabm.files.tabular.unread import name_of
from hepabm.files.text import MARKS, read_bytes
from hepabm.registry.estimation.layouts import COLUMNS, DATES, FILES, RegistryLayout

FORMS = (".csv", ".tsv", ".txt", ".dat", ".sas7bdat", ".dta", ".xlsx")
UNPACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
IDS = ("id", "person")
DEPTH = 3  # STAR's files lie in folders of their own
LABELLED = ("blood", "sex", "organ")
# SAS and Stata count from 1960, in a unit that a column's format shows.
UNITS_A_DAY = {
    "%-?t[cC]": 86_400_000,
    "DATETIME|E8601DT": 86_400,
    "%-?t?d|DATE|[MDY]{6}|E8601DA": 1,
}
HEAD_BYTES = 500_000
TIME_OF_DAY = re.compile(r"[ T:]\d\d?:\d\d")

Advance = Callable[[float], None]  # is told of each megabyte that is read
Chooser = Callable[[Sequence[Any]], dict[str, Any]]  # from a file's headings, each column's


def find_files(folder: Path, layout: RegistryLayout) -> dict[str, Path]:
    """The file of each kind that the folder has."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; name the one that holds the registry's files")
    levels = (sorted(folder.glob("/".join("*" * depth))) for depth in range(1, DEPTH + 1))
    tables = [path for level in levels for path in level if _form(path) and path.is_file()]
    paths = {}
    for kind, names in FILES.items():
        if kind in layout.files:
            paths[kind] = folder / layout.files[kind]
            if not paths[kind].is_file():
                raise InputError(f"{paths[kind]}: no such file; give its path from {folder}")
            continue
        for name in names.split():
            pattern = re.compile(rf"{name}([-_ ]?\d[-\dq_]*)?\.", re.IGNORECASE)  # perhaps dated
            fitting = [path for path in tables if pattern.match(path.name)]
            if len(fitting) > 1:
                choices = " and ".join(path.relative_to(folder).as_posix() for path in fitting[:5])
                raise InputError(f"{folder}: has {choices}; choose with --file {kind}=NAME")
            if fitting:
                paths[kind] = fitting[0]
                break
    if "candidates" not in paths:
        raise InputError(
            f"{folder}: has no file of candidates, such as CAND_LIIN.sas7bdat, LIVER_DATA.DAT or "
            "candidates.csv; name yours with --file candidates=NAME, or `files`"
        )
    return paths


def _form(path: Path) -> str | None:
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if suffixes and suffixes[-1] in (*UNPACKERS, ".zip"):
        suffixes = suffixes[:-1] or [".csv"]
    return suffixes[-1] if suffixes and suffixes[-1] in FORMS else None


def read_columns(path: Path, kind: str, layout: RegistryLayout, advance: Advance) -> pd.DataFrame:
    """The columns of COLUMNS[kind] that a file has. `attrs` holds its name and its headings."""
    chosen: dict[str, Any] = {}

    def choose(headings: Sequence[Any]) -> dict[str, Any]:
        chosen.update(_headings(headings, kind, layout, path))
        return chosen

    readers = {".sas7bdat": _sas_or_stata, ".dta": _sas_or_stata, ".xlsx": _workbook}
    reader = readers.get(_form(path) or "", _text)
    try:
        with warnings.catch_warnings(action="ignore"):  # of mixed types, which are mended here
            frame = reader(path, choose, advance)
    except InputError:
        raise
    except Exception as fault:  # each parser and unpacker has errors of its own
        cause = getattr(fault, "strerror", None) or str(fault).strip()[:120]
        raise InputError(
            f"{path}: cannot be read ({cause}); is it whole, and what its name says?"
        ) from None
    frame.attrs = {"file": path.name, "headings": chosen}
    return frame


def _matches(headings: Sequence[Any], kind: str, layout: RegistryLayout) -> dict[str, Any]:
    keys = {heading_key(name_of(str(heading))): heading for heading in reversed(headings)}
    keys |= {heading_key(heading): heading for heading in reversed(headings)}
    chosen = {}
    for name, usual in COLUMNS[kind].items():
        names = [layout.columns.get(name, name), name, *usual.split()]
        if f"{kind}.{name}" in layout.columns:
            names = [layout.columns[f"{kind}.{name}"]]
        if present := [keys[key] for key in map(heading_key, names) if key in keys]:
            chosen[name] = present[0]
    return chosen


def _headings(
    headings: Sequence[Any], kind: str, layout: RegistryLayout, path: Path
) -> dict[str, Any]:
    chosen = _matches(headings, kind, layout)
    for name in COLUMNS[kind].keys() - chosen.keys():
        if heading := layout.columns.get(f"{kind}.{name}"):
            # A first row of data must not be shown, so only a near miss is named.
            raise InputError(
                f"{path}: " + unknown("column", heading, headings).split("; choose")[0]
            )
    if not chosen:
        raise InputError(
            f"{path}: has none of the headings that a file of {kind} should; it needs a row of "
            f"them, or a twin .htm as STAR's have; name yours with --column {kind}.NAME=HEADING"
        )
    return chosen


class _Counted(io.FileIO):
    """A file that reports how much of it has been read."""

    advance: Advance

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.advance(count / 1e6)
        return count


@contextmanager
def _opened(path: Path, advance: Advance = lambda megabytes: None) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        raw = _Counted(path)
        raw.advance = advance
        file: Any = stack.enter_context(io.BufferedReader(raw, 1 << 18))
        if path.suffix.lower() == ".zip":
            archive = zipfile.ZipFile(file)
            members = [n for n in archive.namelist() if not re.search("^__MACOSX|/$", n)]
            if len(members) != 1:
                raise InputError(f"{path}: holds {len(members)} files; unpack it")
            file = stack.enter_context(archive.open(members[0]))
        elif unpack := UNPACKERS.get(path.suffix.lower()):
            file = stack.enter_context(unpack(file))
        yield file


def _text(path: Path, choose: Chooser, advance: Advance) -> pd.DataFrame:
    with _opened(path) as file:
        head = file.read(HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{path}: is empty")
    encoding = next((name for mark, name in MARKS.items() if head.startswith(mark)), "utf-8")
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        encoding, text = "cp1252", head.decode("cp1252", "replace")
    lines = re.split(r"\r\n|\r|\n", text)[: MAX_TITLE_ROWS + 50]
    headings, separator, skipped = _header(path, lines)
    chosen = choose(headings)
    places = {name: headings.index(heading) for name, heading in chosen.items()}
    sample = list(csv.reader(lines[skipped:-1], delimiter=separator, quoting=csv.QUOTE_NONE))
    # Nearly every cell differs in a column of ids, or of dates with times of day.
    timed = [
        name
        for name, place in places.items()
        if name in DATES
        and any(TIME_OF_DAY.search("".join(row[place : place + 1])) for row in sample)
    ]
    types = {places[n]: object if n in timed else "category" for n in places if n not in IDS}
    with _opened(path, advance) as file:
        frame = pd.read_csv(
            file,
            sep=separator,
            header=None,
            names=range(len(headings)),
            index_col=False,
            skiprows=skipped,
            usecols=sorted(set(places.values())),
            dtype=types,
            encoding=encoding,
            encoding_errors="replace",
            na_values=["."],
            skipinitialspace=separator != "\t",
            quoting=csv.QUOTE_MINIMAL if skipped else csv.QUOTE_NONE,  # STAR's text has lone quotes
        )
    columns = {name: frame[place] for name, place in places.items()}
    for name in timed:
        days = [
            TIME_OF_DAY.split(c, 1)[0] if isinstance(c, str) else None
            for c in columns[name].tolist()
        ]
        columns[name] = pd.Series(days, dtype="category")
    return pd.DataFrame(columns, copy=False)


def _header(path: Path, lines: list[str]) -> tuple[list[str], str, int]:
    """A text file's headings and separator, and how many lines come before its data."""
    stem = path.name.partition(".")[0].casefold()
    for twin in sorted(path.parent.iterdir()):
        if twin.name.casefold() in (f"{stem}.htm", f"{stem}.html") and _form(path) == ".dat":
            headings, width = _star_headings(twin), lines[0].count("\t") + 1
            if width - lines[0].endswith("\t") not in (len(headings), len(headings) - 1) or (
                width < len(headings)
            ):
                raise InputError(
                    f"{path}: has {width} columns, but {twin.name} names {len(headings)}; "
                    "take both from one release"
                )
            return headings, "\t", 0
    usual = {
        heading_key(h) for names in COLUMNS.values() for n in names for h in (n, *names[n].split())
    }
    best: tuple[int, int, list[str], str, int] = (-1, 0, [], ",", 0)
    for separator in ",\t;|":
        rows = (next(csv.reader([line], delimiter=separator), []) for line in lines)
        for r, row in enumerate(islice(rows, MAX_TITLE_ROWS + 1)):
            merit = sum(heading_key(cell) in usual for cell in row) * (len(row) > 1), len(row)
            if merit > best[:2]:
                best = (*merit, [cell.strip() for cell in row], separator, r + 1)
            if merit[0] >= 3:  # no title has so many
                return best[2:]
    return best[2:]


def _star_headings(path: Path) -> list[str]:
    """The column LABEL of the table in a STAR file's twin."""
    raw = read_bytes(path, 50_000_000)
    text = raw.decode(
        next((n for mark, n in MARKS.items() if raw.startswith(mark)), "cp1252"), "replace"
    )
    rows = [
        [
            unescape(re.sub(r"<[^>]*>", "", cell)).strip()
            for cell in re.split(r"(?i)<t[dh]\b[^>]*>", row)[1:]
        ]
        for row in re.split(r"(?i)<tr\b[^>]*>", re.sub(r"(?is)</table>.*?(?=<table|$)", "", text))[
            1:
        ]
    ]
    for r, row in enumerate(rows):
        keys = list(map(heading_key, row))
        for key in (key for key in ("variable", "variablename", "name", "label") if key in keys):
            place = keys.index(key)
            return [
                later[place] for later in rows[r + 1 :] if len(later) == len(row) and later != row
            ]
    raise InputError(f"{path}: has no table with a column LABEL, to give its twin's headings")


def _sas_or_stata(path: Path, choose: Chooser, advance: Advance) -> pd.DataFrame:
    import pyreadstat

    read: Any = pyreadstat.read_dta if _form(path) == ".dta" else pyreadstat.read_sas7bdat
    with _opened(path) as file:
        chosen = choose(read(file, metadataonly=True)[1].column_names)
    with _opened(path, advance) as file:
        frame, about = read(
            file, usecols=list({*chosen.values()}), disable_datetime_conversion=True
        )
    columns = {}
    for name, heading in chosen.items():
        column = frame[heading] if name in IDS else frame[heading].astype("category")
        form, labels = (
            about.original_variable_types.get(heading) or "",
            about.variable_value_labels.get(heading, {}),
        )
        if name in DATES and (
            per_day := next((n for f, n in UNITS_A_DAY.items() if re.match(f, form)), 0)
        ):
            days = (frame[heading] // per_day).clip(-20_000, 90_000)
            column = (pd.Timestamp("1960-01-01") + pd.to_timedelta(days, "D")).astype("category")
        # A label such as "8: Died" or "female" may stand for a number that means nothing.
        elif (
            labels
            and name not in IDS
            and (name in LABELLED or all(str(x)[:1].isdigit() for x in labels.values()))
        ):
            column = column.map(lambda code, labels=labels: labels.get(code, code)).astype(
                "category"
            )
        columns[name] = column
    return pd.DataFrame(columns, copy=False)


def _workbook(path: Path, choose: Chooser, advance: Advance) -> pd.DataFrame:
    table = read_table(path)
    chosen = choose(table.columns)
    advance(path.stat().st_size / 1e6)
    return pd.DataFrame(
        {
            name: [cell or None for cell in table.text(heading, missing=True)]
            for name, heading in chosen.items()
        }
    )
