"""A scenario's recorded arrivals, where it names registry files in place of their columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError, known_name
from hepabm.registry import arrivals
from hepabm.registry.arrivals import Rows
from hepabm.registry.reading import Calendar, OutcomeReading, Reading, endings


class ArrivalsFile(Reading):
    file: str
    start: Any = None  # the date of the scenario's time 0
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { centre = 3 }

    def _chosen(self, rows: Rows) -> Rows:
        frame = rows.frame
        for column, wanted in self.where.items():
            labels = rows.table.text(known_name("column", column, rows.table.columns), missing=True)
            keep = np.array([label.casefold() == str(wanted).casefold() for label in labels])
            if (frame := frame[keep[frame.index]]).empty:
                raise InputError(f"{rows.table.grid.origin}: no row has {column} {wanted}")
        return replace(rows, frame=frame.copy())

    def _start(self, rows: Rows, column: str, calendar: Calendar) -> float:
        first = rows.frame.time.iloc[:1]
        if self.start is None and calendar.dated:
            raise InputError(
                "start: is missing; add the date on which the list opens, the same for every "
                f"file, as in start = {calendar.shown(first.to_numpy())[0]}"
            )
        start = calendar.day("start", 0 if self.start is None else self.start)
        if first.iloc[0] < start:
            cause = "is before `start`; start earlier, with a burn_in for the years not to count"
            raise rows.table.error(first.index[0], column, cause)
        return start


class LiversFile(ArrivalsFile):
    def read(self, folder: Path) -> dict[str, Any]:
        self.check_columns({"livers": arrivals.LIVERS})
        calendar = Calendar(self.day_first)
        livers = self._chosen(arrivals.read_livers(folder / self.file, self, calendar))
        self.check_found([livers.table])
        if calendar.dated:
            arrivals.drop_times_of_day(livers)
        return arrivals.recorded_livers(livers.frame, self._start(livers, "date", calendar))


class CandidatesFile(ArrivalsFile, OutcomeReading):
    updates: str | None = None
    removals: Literal["died", "modelled"] | None = None  # those for neither death nor transplant

    def read(self, folder: Path) -> dict[str, Any]:
        self.check_columns({"candidates": arrivals.CANDIDATES, "updates": arrivals.UPDATES})
        calendar = Calendar(self.day_first)
        people = arrivals.read_candidates(folder / self.file, self, calendar)
        updates = None
        if self.updates is not None:
            updates = arrivals.read_updates(folder / self.updates, self, calendar, people)
        self.check_found([file.table for file in (people, updates) if file])
        frame = people.frame
        times: list[Any] = [frame.time, frame.stops, updates.frame.time if updates else []]
        last, removed = np.nanmax(np.concatenate(times)), frame.stops.sort_index().to_numpy()
        stops, reasons = endings(people.table, calendar, self, removed, last)
        frame["stops"], frame["outcome"] = stops[frame.index], reasons[frame.index]

        people = self._chosen(people)
        if calendar.dated:
            arrivals.drop_times_of_day(*filter(None, [people, updates]))
        applied = arrivals.in_force(people, updates)
        if len(applied) or people.frame.score.notna().any():
            arrivals.require_scores(people, True, "but others have one")
        start = self._start(people, "listed", calendar)
        return arrivals.recorded_patients(
            people.frame.assign(died=self._died(people)), applied, start
        )

    def _died(self, people: Rows) -> Any:
        outcome = people.frame.outcome
        if (count := (outcome == "removal").sum()) and self.removals is None:
            raise InputError(
                f"removals: is missing, and {count:,} in {people.table.grid.origin} left the list "
                'with no `outcome` of death or transplant; say removals = "died" to end their '
                'lives there, or "modelled" to keep them listed, with a modelled death clock'
            )
        return outcome.isin(["death", "removal"] if self.removals == "died" else ["death"])
