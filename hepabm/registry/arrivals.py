"""Read candidates, livers and score updates, and turn them into a scenario's recorded arrivals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hepabm.files.tabular import AbsentColumn, Table, TableSource
from hepabm.registry import reading as read
from hepabm.registry.reading import SCORE_COLUMNS, Calendar, Reading
from hepabm.scenario.language.units import DAYS_PER_YEAR

CANDIDATES = ("id", "listed", "blood", "urgent", "removed", "outcome", *SCORE_COLUMNS)
LIVERS = ("id", "date", "blood")
UPDATES = ("id", "date", *SCORE_COLUMNS)
BESIDE_UPDATES = "blood|name|cent(re|er)"  # columns that may repeat what the candidates' file says
# The core lets a patient leave before a liver that comes at the same instant, so they leave later.
MOMENT = 0.5 / read.SECONDS_PER_DAY

Match = tuple[int, float]  # a liver's recipient, by their place among the candidates; their score
UNUSED = (-1, np.nan)


@dataclass(frozen=True)
class Rows:
    """A file's rows in order of `time`, in days. The frame's index is each one's row in `table`."""

    table: Table
    frame: pd.DataFrame
    formula: str | None = None  # of any scores that came from laboratory values


def _in_order(table: Table, formula: str | None = None, **columns: Any) -> Rows:
    return Rows(table, pd.DataFrame(columns).sort_values("time", kind="stable"), formula)


def read_candidates(
    source: TableSource, reading: Reading, calendar: Calendar, also: Sequence[str] = ()
) -> Rows:
    """`also` are further columns to look for, which the caller reads."""
    table = reading.table(source, "candidates", (*CANDIDATES, *also), required=CANDIDATES[:3])
    listed, removed = read.stays(table, calendar)
    score, formula = read.read_scores(table, reading)
    facts = {"blood": read.blood_groups(table), "urgent": read.flags(table, "urgent")}
    return _in_order(
        table, formula, id=read.ids(table), time=listed, stops=removed, score=score, **facts
    )


def read_livers(
    source: TableSource, reading: Reading, calendar: Calendar, also: Sequence[str] = ()
) -> Rows:
    table = reading.table(source, "livers", (*LIVERS, *also), required=LIVERS)
    time = calendar.days(table, "date")
    return _in_order(table, id=read.ids(table), time=time, blood=read.blood_groups(table))


def read_updates(
    source: TableSource,
    reading: Reading,
    calendar: Calendar,
    candidates: Rows,
    states: bool = False,
) -> Rows:
    """With `states`, a row may have a state in place of a score."""
    if candidates.formula:  # so that a patient's score never moves by a change of formula
        reading = reading.model_copy(update={"formula": candidates.formula})
    names, faults = (*UPDATES, "state") if states else UPDATES, []
    for needed in [("score",), read.BASIC_LABS, ("state",)][: 2 + states]:
        try:
            table = reading.table(source, "updates", names, ("id", "date", *needed))
            break
        except AbsentColumn as fault:
            faults.append(fault)
    else:
        raise faults[0]
    score, formula = read.read_scores(table, reading)
    if not (states and "state" in table):
        cause = "has no score, nor all the values to make one; fill them in, or delete the row"
        read.refuse(table, "id", np.isnan(score), cause)
    known = pd.Index(candidates.frame.id, dtype=object)
    places = known.get_indexer(pd.Index(table.text("id"), dtype=object))
    read.refuse(table, "id", places < 0, f"is not among the ids in {candidates.table.grid.origin}")
    whose = candidates.frame.index[places]  # a row of the candidates' table
    return _in_order(table, formula, whose=whose, time=calendar.days(table, "date"), score=score)


def drop_times_of_day(*files: Rows) -> None:
    """Put every event at the start of its day. Those of one kind keep their order."""
    for file in files:
        for column in {"time", "stops"} & set(file.frame):
            file.frame[column] = np.floor(file.frame[column])


def on_one_clock(file: Rows, calendar: Calendar) -> Rows:
    """The rows by the clock of one time zone, where they name several."""
    frame, start = file.frame.sort_index(), "listed" if "stops" in file.frame else "date"
    for name, column in (("time", start), ("stops", "removed")):
        if name in frame and column in file.table:
            frame[name] -= calendar.ahead(file.table, column)
    return replace(file, frame=frame.sort_values("time", kind="stable"))


def in_force(candidates: Rows, updates: Rows | None) -> pd.DataFrame:
    """The updates to patients then on the list, with `patient`, their place among the candidates.

    A candidate with no score, or no state, takes their last update up to the time of listing.
    """
    people = candidates.frame
    if updates is None:
        return pd.DataFrame({"time": [], "patient": [], "score": []})
    rows = updates.frame.assign(patient=people.index.get_indexer(updates.frame.whose))
    rows = rows[rows.patient >= 0]
    listed, stops = (people[name].to_numpy()[rows.patient] for name in ("time", "stops"))
    for name in {"score", "state"} & set(rows):
        earlier = rows[rows.time <= listed].groupby("whose")[name].last()
        people[name] = people[name].fillna(earlier)
    return rows[(rows.time >= listed) & ~(rows.time > stops)]


def require_scores(candidates: Rows, needed: Any, why: str) -> None:
    lacking = (candidates.frame.score.isna() & needed).reindex(
        range(len(candidates.table)), fill_value=False
    )
    advice = "give it in a column `score`, as laboratory values, or as an update on that day"
    if candidates.formula:
        advice = f"give every value that {candidates.formula} needs, or choose another formula"
    cause = f"has no score when listed, {why}; {advice}"
    read.refuse(candidates.table, "id", lacking.to_numpy(), cause)


def recorded_livers(livers: pd.DataFrame, start: float) -> dict[str, Any]:
    return {"time": _years(livers.time, start), "blood": livers.blood.tolist()}


def recorded_patients(people: pd.DataFrame, updates: pd.DataFrame, start: float) -> dict[str, Any]:
    """`people` also has `died`, and a time under `stops` for everyone."""
    columns: dict[str, Any] = {name: people[name].tolist() for name in ("blood", "urgent", "died")}
    columns["listed"] = _years(people.time, start)
    columns["stops"] = _years(people.stops + MOMENT, start)
    if updates.score.notna().any() or people.score.notna().any():
        columns["score"] = people.score.fillna(0).tolist()
    if "state" in people and people.state.notna().any():
        columns["state"] = people.state.fillna("").tolist()
    if not len(updates):
        return columns
    changes = {"time": _years(updates.time, start), "patient": updates.patient.tolist()}
    if "score" in columns:  # an update with no score keeps the one before
        first = pd.Series(np.array(columns["score"])[updates.patient], updates.index)
        changes["score"] = updates.groupby("patient").score.ffill().fillna(first).tolist()
    if "state" in updates:
        changes["state"] = updates.state.fillna("").tolist()
    return columns | {"updates": changes}


def _years(days: pd.Series, start: float) -> list[float]:
    return ((days - start) / DAYS_PER_YEAR).tolist()
