"""Referrals and livers that were recorded, in place of random ones. Each is a table by columns."""

from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    StrictBool,
    StrictInt,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from hepabm.scenario.language.fields import Duration, Section
from hepabm.transplant.schema.blood import Blood
from hepabm.transplant.schema.severity import Score


def _by_extremes(given: Any, each: ValidatorFunctionWrapHandler) -> Any:
    """Plain numbers lie in a range if their least and greatest do. Both are NaN if any is."""
    if isinstance(given, list) and set(map(type, given)) == {float}:
        numbers = np.array(given)
        with suppress(ValueError):
            each([float(numbers.min()), float(numbers.max())])
            return tuple(given)
    return each(given)


Times = Annotated[tuple[Duration, ...], WrapValidator(_by_extremes)]
Scores = Annotated[tuple[Score, ...], WrapValidator(_by_extremes)]


def _check_columns(table: Section, times: str) -> None:
    rows = len(getattr(table, times))
    for name, column in table:
        if isinstance(column, tuple) and len(column) != rows:
            raise ValueError(f"has {rows} in {times} but {len(column)} in {name}; give one each")
    for row in np.flatnonzero(np.diff(getattr(table, times)) < 0) + 1:
        raise ValueError(f"{times}.{row}: is before the one ahead of it; sort by {times}")


class RecordedLivers(Section):
    time: Times
    blood: tuple[Blood, ...]

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        _check_columns(self, "time")
        return self


class ScoreUpdates(Section):
    time: Times
    patient: tuple[StrictInt, ...]  # a row of the patients, from 0
    score: Scores

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        _check_columns(self, "time")
        return self


class RecordedPatients(Section):
    """A record runs from `listed` until it `stops`; the model goes on unless they `died`."""

    listed: Times
    blood: tuple[Blood, ...]
    urgent: tuple[StrictBool, ...] | None = None
    score: Scores | None = None
    stops: Times | None = None
    died: tuple[StrictBool, ...] | None = None
    updates: ScoreUpdates | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_columns(self, "listed")
        listed, stops = np.array(self.listed), np.array(self.stops or self.listed)
        for row in np.flatnonzero(stops < listed):
            raise ValueError(f"stops.{row}: is before that patient was listed")
        if self.died and self.stops is None:
            raise ValueError("died needs stops, to say when")
        if updates := self.updates:
            if self.score is None:
                raise ValueError("updates needs score, each patient's score when listed")
            rows = updates.patient
            if rows and not 0 <= min(rows) <= max(rows) < len(stops):
                at, i = next((at, i) for at, i in enumerate(rows) if not 0 <= i < len(stops))
                raise ValueError(f"updates.patient.{at}: is {i}, but no patient has that row")
            time, whose = np.array(updates.time), np.array(rows, int)
            for row in np.flatnonzero((time < listed[whose]) | (time > stops[whose])):
                raise ValueError(f"updates.time.{row}: must be from listed to stops")
        return self
