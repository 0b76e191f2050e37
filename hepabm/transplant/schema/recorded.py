"""Referrals and livers that were recorded, in place of random ones. Each is a table by columns."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from hepabm.files.errors import unknown
from hepabm.scenario.language.fields import Duration, Section, bounded
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.transplant.schema.blood import Blood
from hepabm.transplant.schema.severity import MAX_SCORE, MIN_SCORE
from hepabm.transplant.schema.traits import Population, _cells

NO_STATE = -1


def _by_extremes(column: Any, each: ValidatorFunctionWrapHandler) -> Any:
    """Validate a long column quickly: numbers lie in a range if their least and greatest do."""
    if isinstance(column, list) and set(map(type, column)) == {float}:
        numbers = np.array(column)
        with suppress(ValueError):
            each([float(numbers.min()), float(numbers.max())])
            return tuple(column)
    return each(column)


Score = Annotated[
    float,
    bounded(lambda x: (x >= MIN_SCORE) & (x <= MAX_SCORE), f"from {MIN_SCORE} to {MAX_SCORE}"),
]
Times = Annotated[tuple[Duration, ...], WrapValidator(_by_extremes)]
Scores = Annotated[tuple[Score, ...], WrapValidator(_by_extremes)]
Cells = Annotated[tuple[Any, ...], PlainValidator(_cells)]


def _check_columns(table: Section, times: str) -> None:
    rows = len(getattr(table, times))
    traits = {f"traits.{name}": cells for name, cells in getattr(table, "traits", {}).items()}
    for name, column in (*table, *traits.items()):
        if isinstance(column, tuple) and len(column) != rows:
            raise ValueError(f"has {rows} in {times} but {len(column)} in {name}; give one each")
    for row in np.flatnonzero(np.diff(getattr(table, times)) < 0) + 1:
        raise ValueError(f"{times}.{row}: is before the one ahead of it; sort by {times}")


class RecordedArrivals(Section):
    """What recorded patients and livers have in common: a blood group, a centre and traits."""

    blood: tuple[Blood, ...]
    centre: tuple[StrictStr, ...] | None = None
    traits: dict[ParameterName, Cells] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _plain_traits(self) -> Self:
        for name in sorted(self.traits.keys() & {"blood", "centre", "score"}):
            raise ValueError(f"traits.{name}: is no trait; give it as recorded.{name}")
        ages = self.traits.get("age", (0,))
        if isinstance(ages[0], str) or min(ages) < 0:
            raise ValueError("traits.age: must be numbers from 0 up")
        return self

    def rows(self, without: Collection[str] = ()) -> Population | None:
        """The centres and traits as a population, whose row i is that of arrival i.

        Args:
            without: Columns to leave out, such as traits that are drawn instead.

        Returns:
            None if no column is left.
        """
        columns = self.traits | ({"centre": self.centre} if self.centre else {})
        columns = {name: cells for name, cells in columns.items() if name not in without}
        return Population.model_construct(columns=columns) if columns else None


class RecordedLivers(RecordedArrivals):
    time: Times

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        _check_columns(self, "time")
        return self


class Updates(Section):
    """Changes to patients who are on the list."""

    time: Times
    patient: tuple[StrictInt, ...]  # a row of the patients, from 0
    score: Scores | None = None
    state: tuple[StrictStr, ...] | None = None  # "" leaves the state as it is

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        if self.score is None and self.state is None:
            raise ValueError("give score, or state, or both")
        _check_columns(self, "time")
        return self


ScoreUpdates = Updates  # its released name


class Timeline(NamedTuple):
    """The records of a group with states, as arrays. A state is its place among the group's."""

    first_state: np.ndarray  # of each patient; NO_STATE if it is to be drawn from `start`
    stops: np.ndarray  # of each patient: when the model takes over from the record
    # The updates, in order of patient and then of time. A recorded death is the patient's last.
    patient: np.ndarray
    time: np.ndarray
    score: np.ndarray  # NaN leaves it as it is
    state: np.ndarray  # as does NO_STATE


class RecordedPatients(RecordedArrivals):
    """A record runs from `listed` until it `stops`; the model goes on unless they `died`."""

    listed: Times
    urgent: tuple[StrictBool, ...] | None = None
    score: Scores | None = None
    state: tuple[StrictStr, ...] | None = None  # on listing; "" is drawn from the group's `start`
    stops: Times | None = None
    died: tuple[StrictBool, ...] | None = None
    updates: Updates | None = None
    # False if the file did not say who left the list, so that `stops` is only its last date.
    followed: StrictBool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_columns(self, "listed")
        listed, stops = np.array(self.listed), np.array(self.stops or self.listed)
        for row in np.flatnonzero(stops < listed):
            raise ValueError(f"stops.{row}: is before that patient was listed")
        if self.died and self.stops is None:
            raise ValueError("died needs stops, to say when")
        if updates := self.updates:
            if self.score is None and updates.score is not None:
                raise ValueError("updates needs score, each patient's score when listed")
            rows = updates.patient
            if rows and not 0 <= min(rows) <= max(rows) < len(stops):
                at, i = next((at, i) for at, i in enumerate(rows) if not 0 <= i < len(stops))
                raise ValueError(f"updates.patient.{at}: is {i}, but no patient has that row")
            time, whose = np.array(updates.time), np.array(rows, int)
            for row in np.flatnonzero((time < listed[whose]) | (time > stops[whose])):
                raise ValueError(f"updates.time.{row}: must be from listed to stops")
        return self

    @property
    def names_states(self) -> bool:
        return self.state is not None or bool(self.updates and self.updates.state is not None)

    def timeline(self, states: Mapping[str, Any]) -> Timeline:
        """Express the records in a group's states.

        Args:
            states: The group's states by name, each with its `list` and `dead`.

        Returns:
            The arrays. `urgent` has become a first state, and `died` a last update.
        """
        count, updates = len(self.listed), self.updates or Updates(time=(), patient=(), state=())
        first = _state_numbers("state", self.state or ("",) * count, states)
        urgent = np.array(self.urgent or (False,) * count, bool) & (first == NO_STATE)
        if urgent.any():
            names = [name for name, state in states.items() if state.list == "urgent"]
            first[urgent] = _only("urgent", 'list = "urgent"', names, states)

        patient, time = np.array(updates.patient, int), np.array(updates.time, float)
        score = np.array(updates.score or (np.nan,) * len(time), float)
        state = _state_numbers("updates.state", updates.state or ("",) * len(time), states)
        stops = np.array(self.stops if self.stops and self.followed else self.listed, float)
        np.maximum.at(stops, patient, time)
        if len(died := np.flatnonzero(self.died or ())):
            names = [name for name, state in states.items() if state.dead]
            dead = _only("died", "dead = true", ["dead"] if "dead" in names else names, states)
            patient, time = np.append(patient, died), np.append(time, stops[died])
            score = np.append(score, np.full(len(died), np.nan))
            state = np.append(state, np.full(len(died), dead))
        order = np.argsort(patient, kind="stable")
        return Timeline(first, stops, patient[order], time[order], score[order], state[order])


def _state_numbers(place: str, names: tuple[str, ...], states: Mapping[str, Any]) -> np.ndarray:
    numbers = {"": NO_STATE} | {name: i for i, name in enumerate(states)}
    for name in sorted(set(names) - numbers.keys()):
        cure = "a file's codes are given their states by recorded.states"
        raise ValueError(f"{place}: {unknown('state', name, states)} ({cure})")
    return np.array([numbers[name] for name in names], int)


def _only(place: str, mark: str, names: list[str], states: Mapping[str, Any]) -> int:
    if len(names) != 1:
        raise ValueError(
            f"{place}: needs one state with {mark}, but the group has {len(names)}; "
            "add one, or name each patient's state, as with recorded.states"
        )
    return list(states).index(names[0])
