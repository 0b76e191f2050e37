"""A scenario's recorded arrivals, where it names registry files in place of their columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from hepabm.files.errors import InputError, known_name, nearest
from hepabm.files.tabular.cells import is_missing
from hepabm.files.tabular.headings import REMARKS
from hepabm.files.warnings import warn
from hepabm.registry import arrivals
from hepabm.registry.arrivals import Rows
from hepabm.registry.reading import (
    OUTCOME_WORDS,
    SCORE_COLUMNS,
    Calendar,
    OutcomeReading,
    Reading,
    endings,
    word_of,
)
from hepabm.registry.trait_columns import TraitsFile, ages, column_meant
from hepabm.transplant.schema.formula_context import COLUMNS
from hepabm.transplant.schema.variables import BUILT_IN

NO_TRAITS = ("id", "listed", "blood", "urgent", "removed", "outcome", "score", "days")
CODE_RANGE = re.compile(r"(\d+) ?(?:-|–|to) ?(\d+)")


class ArrivalsFile(Reading):
    file: str
    start: Any = None  # the date of the scenario's time 0
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { centre = 3 }
    labels: list[str] = Field(default_factory=list)  # headings over codes that look like numbers

    def _further(self, usual: Sequence[str]) -> tuple[str, ...]:
        """The columns beyond the `usual`: the centre, and any trait that `columns` names."""
        names = (name for name in self.columns if name.isidentifier())
        return ("centre", *(name for name in names if not nearest(name, [*usual, "centre"])))

    def _centre_and_traits(self, rows: Rows, used: Sequence[str]) -> dict[str, Any]:
        """Every column that is not `used` is a trait, if it can be. Each row must have a value."""
        table = replace(rows.table, rows=[rows.table.rows[i] for i in rows.frame.index])
        renamed = {name: heading for name, heading in self.columns.items() if name in table}
        reader = TraitsFile.model_construct(columns=renamed, labels=self.labels)
        for heading in self.labels:
            column_meant(table, "labels", heading)
        table.warn_of_unheaded()
        traits: dict[str, Any] = {}
        for column in sorted(table.columns, key=table.positions.__getitem__):
            if column in (*used, "centre", *self.where) or REMARKS.fullmatch(column):
                continue
            try:
                if reader.can_be_trait(table, column):
                    cells = ages(table) if column == "age" else reader.values(table, column)
                    if None in cells:
                        raise table.error(cells.index(None), column, "is missing")
                    (name,) = reader.names(
                        table, [column], {*BUILT_IN, *COLUMNS, *traits} - {"age"}
                    )
                    traits[name] = cells
            except InputError as fault:
                # A laboratory value may have gaps, since it has served to make the scores.
                if not (rows.formula and column in SCORE_COLUMNS):
                    warn(f"{fault}. So the column is no trait; `leave_out` drops it in silence")
        centre = {"centre": table.text("centre", missing=True)} if "centre" in table else {}
        return centre | ({"traits": traits} if traits else {})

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
        further = self._further(arrivals.LIVERS)
        self.check_columns({"livers": (*arrivals.LIVERS, *further)})
        calendar = Calendar(self.day_first)
        livers = self._chosen(
            arrivals.read_livers(folder / self.file, self, calendar, (*further, "age"))
        )
        self.check_found([livers.table])
        if calendar.dated:
            arrivals.drop_times_of_day(livers)
        recorded = arrivals.recorded_livers(livers.frame, self._start(livers, "date", calendar))
        return recorded | self._centre_and_traits(livers, arrivals.LIVERS)


class CandidatesFile(ArrivalsFile, OutcomeReading):
    updates: str | None = None
    removals: Literal["died", "modelled"] | None = None  # those for neither death nor transplant
    # For a group with states: the state that each code, range of codes or outcome means.
    states: dict[str, str] | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        state = () if self.states is None else ("state",)
        if not state and any(name.endswith("state") for name in self.columns):
            raise InputError('columns.state: needs `states`, as in states = { 6999 = "inactive" }')
        further = (*self._further([*arrivals.CANDIDATES, *state, "date"]), *state)
        self.check_columns(
            {"candidates": (*arrivals.CANDIDATES, *further), "updates": (*arrivals.UPDATES, *state)}
        )
        calendar = Calendar(self.day_first)
        people = arrivals.read_candidates(folder / self.file, self, calendar, further)
        self.warn_of_unread(people.table, (*arrivals.CANDIDATES, *further), ["removed"], ".*")
        updates = None
        if self.updates is not None:
            path = folder / self.updates
            updates = arrivals.read_updates(path, self, calendar, people, bool(state))
            read = (*arrivals.UPDATES, *state)
            self.warn_of_unread(updates.table, read, ["state"], arrivals.BESIDE_UPDATES)
        files = [file for file in (people, updates) if file]
        self.check_found([file.table for file in files])
        for file in files if state else ():
            file.frame["state"] = self._states_in(file, "state")
        self._add_endings(people, updates, calendar)

        people = self._chosen(people)
        if calendar.dated:
            arrivals.drop_times_of_day(*filter(None, [people, updates]))
        applied = arrivals.in_force(people, updates)
        if applied.score.notna().any() or people.frame.score.notna().any():
            arrivals.require_scores(people, True, "but others have one")
        start = self._start(people, "listed", calendar)
        frame = people.frame.assign(died=self._died(people))
        recorded = arrivals.recorded_patients(frame, _with_exits(applied, frame), start)
        if "removed" not in people.table and self.end is None:
            recorded["followed"] = False
        return recorded | self._centre_and_traits(people, (*NO_TRAITS, *state))

    def _add_endings(self, people: Rows, updates: Rows | None, calendar: Calendar) -> None:
        """Give each candidate `stops`, an `outcome`, and any state that they `left_for`."""
        frame, states = people.frame, self.states or {}
        times: list[Any] = [frame.time, frame.stops, updates.frame.time if updates else []]
        last, removed = np.nanmax(np.concatenate(times)), frame.stops.sort_index().to_numpy()
        # An outcome that has a state needs no other meaning.
        frame["left_for"] = self._states_in(people, "outcome", only_mapped=True)
        known = {word for words in OUTCOME_WORDS.values() for word in words}
        labels = people.table.text("outcome", missing=True) if "outcome" in people.table else []
        mapped = {labels[row] for row in frame.index[frame.left_for.notna()]}
        words = {label: "removal" for label in mapped if word_of(label) not in known}
        reading = self.model_copy(update={"outcomes": words | self.outcomes})
        stops, reasons = endings(people.table, calendar, reading, removed, last)
        frame["stops"], frame["outcome"] = stops[frame.index], reasons[frame.index]
        frame["left_for"] = frame.left_for.fillna(frame.outcome.map(states))
        frame.loc[frame.outcome == "censored", "left_for"] = None

    def _states_in(self, file: Rows, column: str, only_mapped: bool = False) -> pd.Series:
        """Each row's state, or None. A label that `states` lacks is the name of a state itself."""
        if column not in file.table or self.states is None:
            return pd.Series(None, file.frame.index, dtype=object)
        words = {word_of(code): state for code, state in self.states.items()}
        ranges = [
            (int(ends[1]), int(ends[2]), state)
            for code, state in words.items()
            if (ends := CODE_RANGE.fullmatch(code))
        ]

        def state_of(label: str) -> str | None:
            code = word_of(label).partition(":")[0].removesuffix(".0")  # as in 6999: Inactive
            within = (
                state
                for low, high, state in ranges
                if code.isdecimal() and low <= int(code) <= high
            )
            state = words.get(word_of(label)) or words.get(code) or next(within, None)
            return state or (None if only_mapped or is_missing(label) else label)

        labels = file.table.text(column, missing=True)
        states = {label: state_of(label) for label in set(labels)}
        return pd.Series([states[label] for label in labels], dtype=object)[file.frame.index]

    def _died(self, people: Rows) -> Any:
        outcome = people.frame.outcome.where(people.frame.left_for.isna())
        if (count := (outcome == "removal").sum()) and self.removals is None:
            raise InputError(
                f"removals: is missing, and {count:,} in {people.table.grid.origin} left the list "
                'with no `outcome` of death or transplant; say removals = "died" to end their '
                'lives there, or "modelled" to keep them listed, with a modelled death clock'
            )
        return outcome.isin(["death", "removal"] if self.removals == "died" else ["death"])


def _with_exits(updates: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Add a last update for each patient whose outcome is a state."""
    rows = np.flatnonzero(people.left_for.notna())
    if not len(rows):
        return updates
    leaving = people.iloc[rows]
    exits = {"time": leaving.stops + arrivals.MOMENT, "patient": rows, "state": leaving.left_for}
    both = pd.concat([updates, pd.DataFrame(exits)], ignore_index=True)
    return both.astype({"patient": int}).sort_values("time", kind="stable")
