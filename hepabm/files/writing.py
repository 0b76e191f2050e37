"""Write files whole or not at all, and tables so that a spreadsheet runs none of their text."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from hepabm.files.errors import InputError, Outage

UNFINISHED = ".unfinished"
# The apostrophe is itself guarded, so that reading can take off exactly what writing put on.
FORMULA_START = r"^(?=\s*[=+\-@]|['\t\r])"


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once all of it is on the disk."""
    draft = _draft(path)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as fault:
        raise unwritable(path, fault) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _draft(path: Path) -> Path:
    return path.parent / f".{path.name}.{os.getpid()}{UNFINISHED}"


def delete_all_or_none(paths: Iterable[Path]) -> None:
    """Windows will neither delete nor rename a file that is held open. So all are renamed first."""
    renamed: list[Path] = []
    try:
        for path in filter(os.path.lexists, paths):
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            path.replace(_draft(path))
            renamed.append(path)
    except BaseException as fault:
        for earlier in renamed:
            _draft(earlier).replace(earlier)
        if not isinstance(fault, OSError):
            raise
        raise Outage(
            f"{path}: cannot be replaced ({fault.strerror}), so nothing was deleted; "
            "close any program that has it open, and try again"
        ) from None
    for path in renamed:
        _draft(path).unlink()


def drafts_of(path: Path) -> list[Path]:
    """What a kill has left of writing this file."""
    return list(path.parent.glob(f".{path.name}.[0-9]*{UNFINISHED}"))


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a file's name before the work that is to fill it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written; name a file in a folder that exists")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or add --overwrite")


def unwritable(path: Path, fault: OSError) -> Outage:
    return Outage(f"{path}: cannot be written ({fault.strerror}); mend that and try again")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    guarded = table.assign(
        **{
            name: table[name].astype("string").str.replace(FORMULA_START, "'", regex=True)
            for name in table.select_dtypes(exclude=["number", "bool", "datetime"])
        }
    )
    guarded.columns = table.columns.str.replace(FORMULA_START, "'", regex=True)
    with atomic(path) as file:
        guarded.to_csv(file, index=False, encoding="utf-8", lineterminator="\n")


def column_types(table: pd.DataFrame) -> dict[str, Any]:
    """What `read_csv` needs to give the table back: a dtype's name, or a list of categories."""
    return {
        name: dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else str(dtype)
        for name, dtype in table.dtypes.items()
    }


def read_csv(path: Path, types: dict[str, Any]) -> pd.DataFrame:
    with path.open(encoding="utf-8-sig", newline="") as file:
        headings = [heading.removeprefix("'") for heading in next(csv.reader(file), [])]
    if headings != list(types):
        raise ValueError(f"{path.name} should have the columns {', '.join(types)}")
    text = [n for n, t in types.items() if isinstance(t, list) or t in ("object", "str", "string")]
    table = pd.read_csv(
        path,
        header=0,
        names=list(types),
        # Python's own parser, unlike that of older pandas, gives back a float's every bit.
        dtype=dict.fromkeys(text, str) | {n: object for n in types if types[n] == "float64"},
        keep_default_na=False,
        na_values=[""],
    )
    for name in text:
        table[name] = table[name].str.removeprefix("'")
    return table.astype(
        {
            name: pd.CategoricalDtype(kind) if isinstance(kind, list) else kind
            for name, kind in types.items()
            if kind != "str"  # which before pandas 3 would spell out a missing value as "nan"
        }
    )
