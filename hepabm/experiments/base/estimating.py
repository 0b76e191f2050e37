"""Estimate a programme from a registry's files, and set it beside the records."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from math import ceil
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.base.runs import run
from hepabm.experiments.execution.progress import progress_bar
from hepabm.files import toml
from hepabm.files.errors import InputError, whole_number
from hepabm.files.tabular.dates import as_date
from hepabm.files.warnings import listening, noting
from hepabm.files.writing import atomic, check_free
from hepabm.registry.centre_files import CentresFile
from hepabm.registry.estimation import outcomes
from hepabm.registry.estimation.cells import Count, day_of, shown
from hepabm.registry.estimation.files import find_files
from hepabm.registry.estimation.hazards import Hazard
from hepabm.registry.estimation.inputs import Input
from hepabm.registry.estimation.layouts import RegistryLayout
from hepabm.registry.estimation.life import STATE_OF
from hepabm.registry.estimation.pooling import FEWEST
from hepabm.registry.estimation.programme import programme
from hepabm.registry.estimation.records import Period, RegistryRecords, read_records
from hepabm.results.findings import Findings
from hepabm.scenario.language.fields import validate
from hepabm.scenario.scenario import Scenario

SHOWN_SCORES = (10, 15, 20, 25, 30, 40)
MOST_YEARS = 100
PEOPLE_TO_COMPARE = 15_000  # in all the replications of the comparison, unless the user asks


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Findings):
    """A programme that was estimated from a registry. It holds no patient's row.

    Attributes:
        scenario: The programme, ready to run.
        scale: The share of its size at which it is run for `years` and `outcomes`.
        inputs: Each input, whether it is estimated or assumed, and the count behind it.
        hazards: The yearly rate of each move on the list, by state and score.
        rows: What each file held, what was wrong with its rows, and what was done about it.
        livers: The livers and segments of the donors' files, used and unused, by year.
        start: The first date of the period that was read.
        end: Its last date.
    """

    scenario: Scenario
    start: str
    end: str
    seed: int
    replications: int
    scale: float
    inputs: pd.DataFrame
    hazards: pd.DataFrame
    rows: pd.DataFrame
    livers: pd.DataFrame
    _period: Period = field(kw_only=True)
    _last_day: float = field(kw_only=True)
    _recorded: tuple[pd.Series, pd.Series] = field(kw_only=True)
    _progress: bool | None = field(kw_only=True)

    @property
    def years(self) -> pd.DataFrame:
        """Listings, transplants, deaths, removals and the list: `recorded`, and the `model`'s."""
        table = self._compared[0]
        return table.assign(year=table.year + int(self.start[:4]))

    @property
    def outcomes(self) -> pd.DataFrame:
        """The first year's listings by `score`: the percentage in each `outcome` after `days`."""
        return self._compared[1]

    @cached_property
    def _compared(self) -> list[pd.DataFrame]:
        """The programme is run only when one of these tables is first asked for."""
        period, years = self._period, float(self._period.lengths.sum())
        days = self._recorded[1].index.get_level_values("days")
        horizon = max(years, 1.01 + max(days, default=0) / 365)
        with listening():
            changes = {"counted_years": years, "horizon": horizon} | self._scaled_arrivals()
            shortened = self.scenario.with_changes(changes)
            spells = run(
                shortened, self.replications, self.seed, spells=True, progress=self._progress
            ).spells
        runs = [outcomes.of_spells(rows, period) for _, rows in spells.groupby("replication")]
        simulated = (
            [outcomes.by_year(rows, period) for rows in runs],
            [outcomes.by_score(rows, period, self._last_day) for rows in runs],
        )
        tables = []
        for recorded, samples in zip(self._recorded, simulated, strict=True):
            figures = pd.concat([sample.reindex(recorded.index) for sample in samples], axis=1)
            counted = "year" in figures.index.names or figures.index.isin(["listings"], "outcome")
            figures = figures.div(np.where(counted, self.scale, np.ones(len(figures))), axis=0)
            columns = {
                "recorded": recorded,
                "model": figures.mean(axis=1),
                "se": figures.sem(axis=1),
            }
            tables.append(pd.DataFrame(columns).reset_index())
        return tables

    def _scaled_arrivals(self) -> dict[str, Any]:
        def scaled(source: dict[str, Any]) -> dict[str, Any]:
            if isinstance(rate := source["per_year"], dict):
                return {
                    "per_year": rate | {"values": [f"{x} * {self.scale}" for x in rate["values"]]}
                }
            return {"per_year": rate * self.scale}

        data = self.scenario.to_dict()
        groups = {name: scaled(group) for name, group in data["groups"].items()}
        return {"livers": scaled(data["livers"]), "groups": groups}

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("inputs", "hazards", "rows", "livers", "years", "outcomes")

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("start", "end", "scale")

    def to_toml(self) -> str:
        """Write the scenario.

        Returns:
            The text of a file, headed by what was estimated and what was assumed.
        """
        lines = [
            f"Estimated from a registry's files. Cells of under {FEWEST} people are pooled.",
            "",
        ]
        for row in self.inputs.itertuples(index=False):
            basis = "assumed" if row.basis == "assumed" else f"estimated from {row.n:,}"
            lines += wrap(f"{row.input}: {basis}; {row.note}", 98, subsequent_indent="  ")
        text = re.sub(
            r"\[\n((?:    [^{\n].*\n|    \{\},\n)+)\]",
            _on_fewer_lines,
            toml.dumps(self.scenario.to_dict()),
        )
        text = re.sub(r"\n\[[\w.]+\.(to\.\w+)\]\n", r"\1.", text)  # a move needs no heading
        return "".join(f"# {line}".rstrip() + "\n" for line in lines) + "\n" + text

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the scenario.

        Args:
            path: A TOML file.
            overwrite: Whether to replace one that exists.
        """
        check_free(Path(path), overwrite)
        with atomic(Path(path)) as file:
            file.write(self.to_toml().encode())


def _on_fewer_lines(array: re.Match[str]) -> str:
    """Tomli-W gives each item of a list a line of its own."""
    lines = [""]
    for item in map(str.strip, array[1].splitlines()):
        if len(lines[-1]) + len(item) > 90:
            lines.append("")
        lines[-1] += f" {item}"
    if len(lines) == 1:
        return f"[{lines[0].strip(' ,')}]"
    return "[\n" + "".join(f"   {line}\n" for line in lines) + "]"


@noting
def estimate(
    folder: str | os.PathLike[str],
    start: str | date,
    end: str | date,
    *,
    centres: str | os.PathLike[str] | None = None,
    files: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    replications: int | None = None,
    seed: int = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a transplant programme from SRTR's files, STAR's, or another registry's.

    Args:
        folder: Where the files are.
        start: The first day to use, which is the programme's present.
        end: The last day to use, with which its counted years end.
        centres: A table of each centre's code, latitude and longitude.
        files: Files with other names than the usual, as in {"history": "status.csv"}.
        columns: Other headings, as in {"candidates.listed": "Registered"}.
        codes: Other codes, as in {"removal.D": "death"}.
        day_first: How to read 01/02/2024, where no other date shows it.
        replications: Of the run that is set beside the records. Unless it is given, that run is
            a quick one, in which a large programme is scaled down.
        seed: Of that run.
        progress: Whether to show a progress bar; by default, only in a terminal or a notebook.

    Returns:
        The programme as `scenario`, with the tables of its report.

    Example:
        >>> import hepabm, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = hepabm.synthetic_registry(folder, listings=200)
        ...     ours = hepabm.estimate(folder, "2018-01-01", "2021-12-31")
        >>> ours.scenario.with_values(supply=0.5).values["supply"]
        0.5
    """
    first, last = _date("start", start, day_first), _date("end", end, day_first)
    if not 28 <= (last - first).days <= MOST_YEARS * 366:
        raise InputError(
            f"end: is {last}, but must be 4 weeks to {MOST_YEARS} years after the start, {first}"
        )
    if replications is not None:
        whole_number("replications", replications, 2, 1000)
    whole_number("seed", seed, 0, 2**64 - 1)
    try:
        named = {"files": files or {}, "columns": columns or {}, "codes": codes or {}}
        layout = validate(RegistryLayout, named | {"day_first": day_first})
    except ValueError as fault:
        raise InputError(str(fault)) from None
    places = CentresFile.model_construct(file=os.fspath(centres)).read(Path()) if centres else {}
    paths = find_files(Path(folder), layout)
    megabytes = round(sum(path.stat().st_size for path in paths.values()) / 1e6)
    with progress_bar("MB of records", megabytes, progress) as advance:
        records = read_records(paths, first, last, layout, advance)
        built = programme(records, Period(day_of(first), day_of(last) + 1), places)
    people = len(records.arrivals) + int(records.earlier.sum())
    inputs = pd.DataFrame(built.inputs, columns=Input._fields).astype({"n": "Int64"})
    return Estimate(
        Scenario(built.data, "estimate"),
        shown(records.period.start),
        shown(records.period.end - 1),
        seed,
        replications or int(np.clip(PEOPLE_TO_COMPARE // people, 2, 20)),
        1.0 if replications else 1 / ceil(2 * people / PEOPLE_TO_COMPARE),
        inputs,
        _hazards(built.hazards),
        pd.DataFrame(records.counts, columns=Count._fields),
        _livers(records),
        _period=records.period,
        _last_day=records.last_day,
        _recorded=_recorded(records),
        _progress=progress,
    )


def _date(name: str, value: Any, day_first: bool | None) -> date:
    try:
        day = as_date(value, day_first).date()
    except ValueError as fault:
        raise InputError(f"{name}: {str(value)!r} {fault}") from None
    if not 1900 <= day.year < 2150:
        raise InputError(f"{name}: is in the year {day.year}; write dates as 2024-12-31")
    return day


def _hazards(hazards: list[Hazard]) -> pd.DataFrame:
    rows = [
        (STATE_OF[state], STATE_OF[hazard.to], score, *hazard.at(score), hazard.events)
        for hazard in hazards
        for state in hazard.states
        for score in (SHOWN_SCORES[-1:] if state == "urgent" else SHOWN_SCORES)
    ]
    return pd.DataFrame(rows, columns=["state", "to", "score", "rate", "se", "events"])


def _livers(records: RegistryRecords) -> pd.DataFrame:
    rows, period = records.livers, records.period
    if isinstance(rows, str):
        return pd.DataFrame(columns=["year", "used", "unused"])
    used, unused = (period.by_year(rows.day[rows.used == fate]) for fate in (True, False))
    years = int(shown(period.start)[:4]) + np.arange(len(used))
    return pd.DataFrame({"year": years, "used": used, "unused": unused})


def _recorded(records: RegistryRecords) -> tuple[pd.Series, pd.Series]:
    """The records' side of the comparison, without what they cannot tell or must not."""
    rows, period = outcomes.of_records(records), records.period
    years = outcomes.by_year(rows, period).astype(float)
    if not records.list_is_whole:
        told = ["listings", "transplants"] if records.earlier.any() else ["listings"]
        years = years.where(years.index.isin(told, "outcome"))
    shares = outcomes.by_score(rows, period, records.last_day)
    sizes = shares.groupby(["score", "days"]).transform("first")
    return years, shares[sizes >= FEWEST]
