"""Referrals and livers that were recorded, in place of random ones. Each is a table by columns."""

from itertools import pairwise
from typing import Self

from pydantic import StrictBool, StrictInt, model_validator

from hepabm.scenario.fields import Duration, Section
from hepabm.transplant.blood import Blood
from hepabm.transplant.severity import Score


def _check_columns(table: Section, times: str) -> None:
    rows = len(getattr(table, times))
    for name, column in table:
        if isinstance(column, tuple) and len(column) != rows:
            raise ValueError(f"has {rows} in {times} but {len(column)} in {name}; give one each")
    for row, (earlier, later) in enumerate(pairwise(getattr(table, times)), start=1):
        if later < earlier:
            raise ValueError(f"{times}.{row}: is before the one ahead of it; sort by {times}")


class RecordedLivers(Section):
    time: tuple[Duration, ...]
    blood: tuple[Blood, ...]

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        _check_columns(self, "time")
        return self


class ScoreUpdates(Section):
    time: tuple[Duration, ...]
    patient: tuple[StrictInt, ...]  # a row of the patients, from 0
    score: tuple[Score, ...]

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        _check_columns(self, "time")
        return self


class RecordedPatients(Section):
    """A record runs from `listed` until it `stops`; the model goes on unless they `died`."""

    listed: tuple[Duration, ...]
    blood: tuple[Blood, ...]
    urgent: tuple[StrictBool, ...] | None = None
    score: tuple[Score, ...] | None = None
    stops: tuple[Duration, ...] | None = None
    died: tuple[StrictBool, ...] | None = None
    updates: ScoreUpdates | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_columns(self, "listed")
        stops = self.stops or self.listed
        for row, (listed, stop) in enumerate(zip(self.listed, stops, strict=True)):
            if stop < listed:
                raise ValueError(f"stops.{row}: is before that patient was listed")
        if self.died and self.stops is None:
            raise ValueError("died needs stops, to say when")
        if updates := self.updates:
            if self.score is None:
                raise ValueError("updates needs score, each patient's score when listed")
            for row, (time, i) in enumerate(zip(updates.time, updates.patient, strict=True)):
                if not 0 <= i < len(stops):
                    raise ValueError(f"updates.patient.{row}: is {i}, but no patient has that row")
                if not self.listed[i] <= time <= stops[i]:
                    raise ValueError(f"updates.time.{row}: must be from listed to stops")
        return self
