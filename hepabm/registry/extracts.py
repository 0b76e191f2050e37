"""Read a waiting-list extract: how long each patient waited, and how their wait ended."""

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, TableSource
from hepabm.files.tabular.cells import is_missing
from hepabm.registry import reading as read
from hepabm.registry.reading import SCORE_COLUMNS, Calendar, OutcomeReading

LABELS = ("diagnosis", "group")
COLUMNS = ("outcome", "days", "listed", "removed", "blood", *LABELS, *SCORE_COLUMNS)


def read_extract(source: TableSource, reading: OutcomeReading) -> pd.DataFrame:
    """`days` and `outcome`; and, with any gaps, whichever of the ways to divide them it has."""
    reading.check_columns({"extract": COLUMNS})
    table = reading.table(source, "extract", COLUMNS, required=["outcome"])
    reading.check_found([table])
    reading.warn_of_unread(table, COLUMNS, ("blood", "score", "diagnosis"))
    days, outcome = _by_days(table, reading) if "days" in table else _by_dates(table, reading)
    extract = pd.DataFrame({"days": days, "outcome": outcome})
    if "blood" in table:
        extract["blood"] = [blood or None for blood in read.blood_groups(table, missing=True)]
    for name in LABELS:
        if name in table:
            extract[name] = _labels(table, name)
    return extract.assign(score=read.read_scores(table, reading)[0])


def _labels(table: Table, column: str) -> list[str | None]:
    """HCC and hcc are one diagnosis, spelt as it first was."""
    labels = table.text(column, missing=True)
    words = {label: read.word_of(label) for label in dict.fromkeys(labels)}
    first = {word: label for label, word in reversed(words.items()) if not is_missing(label)}
    return [first.get(words[label]) for label in labels]


def _by_days(table: Table, reading: OutcomeReading) -> tuple[np.ndarray, np.ndarray]:
    days, outcome = read.durations(table, "days"), read.outcomes(table, reading.outcomes)
    wrong = (days < 0) | (days > read.MAX_DAYS)
    read.refuse(table, "days", wrong, f"must be from 0 to {read.MAX_DAYS:,}")
    read.refuse(table, "outcome", outcome == "", "is missing; write censored if they still wait")
    return days, outcome


def _by_dates(table: Table, reading: OutcomeReading) -> tuple[np.ndarray, np.ndarray]:
    if not ("listed" in table and "removed" in table):
        raise InputError(
            f"{table.grid.origin}: has no column `days`, nor both `listed` and `removed`; "
            f"say which of {', '.join(table.columns[:30])} it is with --column days=HEADING, "
            "or `columns`"
        )
    calendar = Calendar(reading.day_first)
    listed, removed = read.stays(table, calendar)
    if np.nansum(listed % 1) or np.nansum(removed % 1):  # so their time zones matter
        listed = listed - calendar.ahead(table, "listed")
        removed = removed - calendar.ahead(table, "removed")
    stops, outcome = read.endings(table, calendar, reading, removed, np.nanmax([listed, removed]))
    return np.maximum(stops - listed, 0), outcome
