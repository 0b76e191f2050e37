"""A scenario's centres, where it names files of places in place of their entries."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictInt

from hepabm.files.errors import InputError, nearest, unknown
from hepabm.files.tabular import Table, read_table, units
from hepabm.files.tabular.headings import heading_key, remark
from hepabm.files.tabular.unread import name_of
from hepabm.files.warnings import warn
from hepabm.registry.reading import refuse
from hepabm.registry.trait_columns import TraitsFile, holds_dates
from hepabm.scenario.changes import merge_each
from hepabm.scenario.language.fields import validate
from hepabm.transplant.schema.variables import within

WEIGHTS = ("referrals", "livers")
SYNONYMS = {"latitude": ["lat"], "longitude": ["lon|long|lng"]}
NAMES = ("centre", "center", "code", "name", "hospital", "place")  # the best first
BACKWARDS = {"latitude": "s|south", "longitude": "w|west"}
FIRST_CALENDAR_YEAR = 1900


def read_centres(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The section names one file, or a list of `files`. Its other entries are laid over theirs."""
    several = section.get("files", [None])
    if isinstance(section.get("file"), list) or not (isinstance(several, list) and several):
        raise ValueError('name one table as file = "a.csv", or some as files = ["a.csv", "b.csv"]')
    keys = ["files"] if "files" in section else CentresFile.model_fields
    inline = {name: entry for name, entry in section.items() if name not in keys}
    for name, entry in inline.items():
        if not isinstance(entry, Mapping):
            cure = ": cannot stand beside `files`; put it in the table of the file that it is about"
            raise ValueError(f"{name}{cure}" if "files" in section else unknown("key", name, keys))
    sources = section.get("files", [{key: section[key] for key in section if key in keys}])
    centres: dict[str, Any] = {}
    for i, source in enumerate(sources):
        source = {"file": source} if isinstance(source, str) else source
        if "files" in section:
            with within(f"files.{i}"):
                in_file = validate(CentresFile, source).read(folder)
        else:
            in_file = validate(CentresFile, source).read(folder)
        for name in sorted(in_file.keys() & centres.keys()):
            raise ValueError(f"files: two of them have the centre {name!r}; rename one")
        centres |= in_file
    for name, entry in inline.items():
        if name not in centres and "at" not in entry and nearest(name, centres):
            raise ValueError(unknown("centre", name, centres))
    centres = merge_each(centres, inline)
    for weight in WEIGHTS:
        lacking = [name for name, centre in centres.items() if weight not in centre]
        if 0 < len(lacking) < len(centres):
            warn(
                f"centres: {len(lacking):,} of them, such as {lacking[0]!r}, have no `{weight}`, "
                f"so each has the weight 1 beside the others'; give one, as in {weight} = 0"
            )
    return centres


class CentresFile(TraitsFile):
    referrals: Any = None  # for every row, in place of a column
    livers: Any = None
    start: StrictInt | None = None  # the calendar year that begins at the present

    def read(self, folder: Path) -> dict[str, Any]:
        named = {name: amount for name, amount in self.columns.items() if name not in WEIGHTS}
        table = read_table(
            folder / self.file, list(SYNONYMS), columns=named, synonyms=SYNONYMS, **self.how
        )
        rest = [column for column in self.wanted(table) if column not in SYNONYMS]
        centres: list[dict[str, Any]] = [
            {"at": list(at)}
            for at in zip(
                _degrees(table, "latitude", 90), _degrees(table, "longitude", 360), strict=True
            )
        ]
        names = self._centre_names(table, rest)
        stepped = False
        for weight in WEIGHTS:
            for centre, amount in zip(centres, self._weights(table, weight, rest), strict=False):
                centre[weight], stepped = amount, stepped or isinstance(amount, dict)
        if self.start is not None and not stepped:
            warn(f"{table.grid.origin}: no weight changes from year to year, so `start` is ignored")
        for trait, column in self.names(table, rest).items():
            if holds_dates(table, column):
                cause = "is over dates, which are no trait; it is left out, as `leave_out` does"
                warn(table.about_heading(column, cause))
                continue
            cells = self.values(table, column)
            labels = [value for value in cells if isinstance(value, str)]
            if labels and all(re.fullmatch(r"[\d\s.+*/()-]+", label) for label in labels):
                cause = "is over labels that would be read as arithmetic; put a letter in them"
                raise InputError(table.about_heading(column, cause))
            for centre, value in zip(centres, cells, strict=True):
                if value is not None:
                    centre.setdefault("traits", {})[trait] = value
        return dict(zip(names, centres, strict=True))

    def _centre_names(self, table: Table, rest: list[str]) -> list[str]:
        """Places with no names are numbered. Their column, if any, is taken from the `rest`."""
        order = ["name"] if "name" in self.columns else NAMES
        named = [c for name in order for c in rest if name_of(c) in (name, f"{name}_name")]
        if not named:
            return [f"{Path(self.file).stem}_{row + 1}" for row in range(len(table))]
        rest.remove(named[0])
        names, seen = table.text(named[0]), set()
        for row, name in enumerate(names):
            if name in seen:
                raise table.error(row, named[0], "is in an earlier row too; give each its own name")
            seen.add(name)
        return names

    def _weights(self, table: Table, weight: str, rest: list[str]) -> list[Any]:
        """From one column, or one for each year, which are taken from the `rest`."""
        stem = heading_key(self.columns.get(weight, weight))
        plain = [c for c in rest if stem in (heading_key(c), heading_key(name_of(c)))]
        yearly = {}
        for column in rest:
            pattern = rf"{stem}(?:in|year)?(\d{{1,4}})|(\d{{4}}){stem}"
            if match := re.fullmatch(pattern, heading_key(column)):
                yearly[int(match[1] or match[2])] = column
        columns = list(dict.fromkeys([*yearly.values(), *plain]))
        if getattr(self, weight) is not None:
            if columns:
                cause = f"gives {weight}, and so does the scenario; remove one, or use `leave_out`"
                raise InputError(table.about_heading(columns[0], cause))
            return [getattr(self, weight)] * len(table)
        if not columns:
            if weight in self.columns:
                raise InputError(
                    f"columns.{weight}: " + unknown("column", self.columns[weight], rest)
                )
            return []
        if len(columns) > max(len(yearly), 1):
            cause = f"and {columns[0]!r} both give {weight}; name one in `leave_out`"
            raise InputError(table.about_heading(columns[-1], cause))
        rest[:] = [column for column in rest if column not in columns]
        if not yearly:
            return _amounts(table, columns[0])
        years = sorted(yearly)
        start = (
            self.start if self.start is not None else years[0] * (years[0] >= FIRST_CALENDAR_YEAR)
        )
        if start < years[0]:
            cause = f"is the first year of {weight}, but the present is {start}; change `start`"
            raise InputError(table.about_heading(yearly[years[0]], cause))
        if early := [year for year in years if year <= start][:-1]:
            warn(table.about_heading(yearly[early[0]], "is before `start`, so it is left out"))
        years = years[len(early) :]
        starts = [max(year - start, 0) for year in years]
        amounts = zip(*(_amounts(table, yearly[year]) for year in years), strict=True)
        return [{"starts": list(starts), "values": list(by_year)} for by_year in amounts]


def _amounts(table: Table, column: str) -> list[float]:
    texts = table.text(column, missing=True)
    if all(text.endswith("%") for text in texts):  # only their ratios matter
        amounts = table.numbers(column)
    else:
        amounts = units.as_written(table, column, missing=True)
    refuse(table, column, np.isnan(amounts), "is missing; write 0 for a place that has none")
    refuse(table, column, amounts < 0, "must be at least 0")
    return amounts.tolist()


def _degrees(table: Table, column: str, most: float) -> list[float]:
    words = units.words_of(remark(table.heading(column)))
    sign, words = units.factor_in(words, {BACKWARDS[column]: -1.0})
    harmless = r"deg(?:rees?)?|decimal|dd|wgs ?84|n|north|e|east"
    units.warn_of_unread(table, column, words, harmless, "it is read as degrees north or east")
    degrees = table.numbers(column)
    refuse(table, column, np.abs(degrees) > most, f"must be in degrees, from -{most} to {most}")
    if sign:
        refuse(table, column, degrees < 0, "has a sign, and so has its heading; remove one")
    return (degrees * (sign or 1)).tolist()
