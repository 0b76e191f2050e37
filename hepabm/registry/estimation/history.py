"""Divide each listing into stays: stretches of time with one state and one score."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.registry.estimation.cells import RegistryFile
from hepabm.transplant.schema.severity import HIGHEST, LOWEST

NO_SCORE = -1


class Stays(NamedTuple):
    """Arrays, in order of listing and then of time. Times are days from 1970."""

    listing: np.ndarray  # its place among the listings
    start: np.ndarray
    end: np.ndarray
    state: np.ndarray
    score: np.ndarray  # from 6 to 40, or NO_SCORE
    last: np.ndarray  # whether the listing ends with it

    def only(self, keep: np.ndarray) -> "Stays":
        return Stays(*(column[keep] for column in self))


def whole_scores(scores: np.ndarray) -> np.ndarray:
    """Scores as a programme has them."""
    return np.nan_to_num(np.rint(scores).clip(LOWEST, HIGHEST), nan=NO_SCORE).astype(np.int8)


def stays_without_history(listings: pd.DataFrame) -> Stays:
    """One stay for each listing, with its first state and score."""
    start, end = (listings[name].to_numpy(np.int32) for name in ("listed", "left"))
    state, score = np.array(listings.state, np.int8), whole_scores(listings.score.to_numpy())
    return Stays(np.arange(len(listings)), start, end, state, score, np.ones(len(start), bool))


def read_stays(
    file: RegistryFile, listings: pd.DataFrame, left_out: pd.Series
) -> tuple[Stays, np.ndarray]:
    """The stays, and whether each listing's history is known.

    A row holds from its date until the listing's next row. Of several on one day, the last holds.

    Args:
        file: The status history.
        listings: The adults' listings.
        left_out: The ids of the candidates who are not among them.
    """
    first = stays_without_history(listings)
    file.count(len(file), "rows", "read")
    listing, day, usable = _placed(file, listings, first, left_out)
    state, lab_score = file.states(), file.scores()
    score = whole_scores(np.where(np.isnan(lab_score), file.scores("status"), lab_score))
    until = file.days("until")
    if not usable.all():
        listing, day, state, score, until = (x[usable] for x in (listing, day, state, score, until))
    file.count(state == -1, "an unknown status", "the status before it holds")

    # Each listing begins with its row among the candidates. A row that ends on the day on which it
    # began comes before one that lasts.
    rank = np.append(np.zeros(len(listings), np.int8), 2 - (until <= day).astype(np.int8))
    early = day < first.start[listing]
    file.count(early, "dated before the listing", "they hold from the listing")
    listing, day = np.append(first.listing, listing), np.append(first.start, day).astype(np.int32)
    dated = np.where(rank == 0, 0, day - day.min() + 1)
    order = np.argsort((listing << 20 | dated) << 2 | rank, kind="stable")
    state, score = np.append(first.state, state)[order], np.append(first.score, score)[order]
    until = np.append(np.full(len(listings), np.nan, np.float32), until)[order]
    listing, day, opens = listing[order], day[order], rank[order] == 0
    _count_repeats(file, day, until, state, score, ~opens[:-1] & ~opens[1:])

    start = np.maximum(day, first.start[listing])
    known = _known(file, first, listing[~opens], start[~opens])
    state, score = _carried(state, opens), _carried(score, opens)
    holds = np.append(opens[1:] | (start[1:] > start[:-1]), True)
    listing, start, state, score = (x[holds] for x in (listing, start, state, score))
    last = np.append(listing[1:] != listing[:-1], True)
    end = np.where(last, first.end[listing], np.roll(start, -1))
    return Stays(listing, start, end, state, score, last), known


def _placed(
    file: RegistryFile, listings: pd.DataFrame, first: Stays, left_out: pd.Series
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's listing and day, and whether it can be used."""
    ids, named = file.ids(), np.flatnonzero(listings.id.notna())
    codes, distinct = pd.factorize(ids, use_na_sentinel=False)
    places = np.append(named, -1)[pd.Index(listings.id.iloc[named]).get_indexer(distinct)]
    listing = places[codes]
    day, strangers = file.days("date"), listing < 0
    if strangers.all():
        raise InputError(
            f"{file.name}: none of its ids is an adult candidate's; are both files of one release?"
        )
    set_aside = ids[strangers].isin(left_out.dropna()).sum()
    file.count(set_aside, "rows of listings that were left out")
    file.count(strangers.sum() - set_aside, "rows of no known candidate")
    undated = ~strangers & ~np.isfinite(day)
    late = ~strangers & (day > first.end[listing])
    file.count(undated, "no readable date")
    file.count(late, "dated after the removal, or the end of follow-up")
    return listing, day, ~(strangers | undated | late)


def _count_repeats(
    file: RegistryFile,
    day: np.ndarray,
    until: np.ndarray,
    state: np.ndarray,
    score: np.ndarray,
    paired: np.ndarray,
) -> None:
    """`paired` says whether each row but the last is followed by another of its listing."""
    same_day = paired & (day[1:] == day[:-1])
    repeated = same_day & (state[1:] == state[:-1]) & (score[1:] == score[:-1])
    file.count(repeated, "repeated rows")
    file.count(same_day & ~repeated, "rows replaced on their own day", "the day's last row holds")
    overlapping = paired & ~repeated & (until[:-1] > day[1:])
    file.count(overlapping, "rows that overlap the next", "cut short where the next begins")
    gaps = paired & (until[:-1] + 1 < day[1:])
    file.count(gaps, "rows that end before the next begins", "they hold until then")


def _known(file: RegistryFile, first: Stays, listing: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A listing with no rows never changed, unless the file has a first row for everyone else."""
    has_rows, opened = np.zeros((2, len(first.start)), bool)
    has_rows[listing] = True
    opened[listing[start <= first.start[listing] + 1]] = True
    if opened.sum() < 0.9 * has_rows.sum():
        return np.ones(len(has_rows), bool)
    known = has_rows | (first.end <= first.start + 1)
    if known.mean() < 0.9:
        warn(f"{file.name}: lacks {(~known).sum():,} of the {len(known):,} adults' listings")
    file.count(~known, "listings with no history", "they count as arrivals, but not for the rates")
    return known


def _carried(values: np.ndarray, opens: np.ndarray) -> np.ndarray:
    """Fill each gap, which is negative, with the value before it in the same listing."""
    if not (gaps := (values < 0) & ~opens).any():
        return values
    return values[np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))]
