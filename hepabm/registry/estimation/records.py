"""A registry's files, read and cleaned, and the years of them that are to be used."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import heading_key
from hepabm.files.warnings import warn
from hepabm.registry.estimation.cells import Count, RegistryFile, day_of, shown
from hepabm.registry.estimation.files import Advance, read_columns
from hepabm.registry.estimation.grafts import read_grafts
from hepabm.registry.estimation.history import Stays, read_stays, stays_without_history
from hepabm.registry.estimation.layouts import ACTIVE, INACTIVE, RegistryLayout
from hepabm.registry.estimation.listings import ADULT, read_listings
from hepabm.registry.estimation.livers import read_livers
from hepabm.registry.estimation.pooling import FEWEST
from hepabm.scenario.language.units import DAYS_PER_YEAR

FEWEST_LISTINGS = 50


@dataclass(frozen=True)
class Period:
    """The days from `start` until before `end`, cut at each anniversary of the start."""

    start: int
    end: int

    @cached_property
    def edges(self) -> np.ndarray:
        first, years = pd.Timestamp(self.start, unit="D"), range((self.end - self.start) // 365 + 1)
        days = [day_of(first + pd.DateOffset(years=year)) for year in years]
        return np.array([self.start, *(day for day in days[1:] if day < self.end - 2), self.end])

    @property
    def lengths(self) -> np.ndarray:
        """In the model's years, of which a calendar year is one."""
        days = np.diff(self.edges)
        return np.where(days >= 363, 1, days / DAYS_PER_YEAR)

    def has(self, days: pd.Series) -> pd.Series:
        return (days >= self.start) & (days < self.end)

    def by_year(self, days: pd.Series) -> np.ndarray:
        return np.histogram(days[self.has(days)], self.edges)[0]


@dataclass(frozen=True)
class RegistryRecords:
    period: Period  # the part of the user's that the records cover
    listings: pd.DataFrame  # of adults; those still `waiting` have `left` when follow-up ended
    children: pd.DataFrame
    stays: Stays
    has_history: bool
    known: np.ndarray  # whether each listing's stays are known
    livers: pd.DataFrame | str  # or else why they are unknown
    grafts: pd.DataFrame
    last_day: float  # of follow-up
    counts: list[Count]

    @property
    def arrivals(self) -> pd.DataFrame:
        return self.listings[self.period.has(self.listings.listed)]

    @property
    def first_stays(self) -> Stays:
        """That of each listing."""
        return self.stays.only(np.append(True, self.stays.last[:-1]))

    @property
    def earlier(self) -> np.ndarray:
        """Whether each listing began before the period, and was open at its start."""
        rows, start = self.listings, self.period.start
        return ((rows.listed < start) & (rows.left >= start)).to_numpy()

    def transplants(self, listings: pd.DataFrame) -> np.ndarray:
        return self.period.by_year(listings.left[listings.outcome == "transplant"])

    @cached_property
    def list_is_whole(self) -> bool:
        """Whether the files hold everyone who was waiting at the start.

        They do not if the earlier listings all end in an operation, though many later ones do not;
        or if there are none, though the first year's livers were too many for its listings.
        """
        operations, earlier = ["transplant", "living_donor"], self.listings[self.earlier]
        if len(earlier):
            usual = (~self.arrivals.outcome.isin([*operations, "waiting"])).mean()
            expected = usual * len(earlier)
            return expected < FEWEST or (~earlier.outcome.isin(operations)).sum() > expected / 20
        if isinstance(self.livers, str):
            return True
        used = self.period.by_year(self.livers.day[self.livers.used])[0]
        return self.transplants(self.listings)[0] + self.transplants(self.children)[0] > 0.9 * used


def read_records(
    paths: dict[str, Path], start: date, end: date, layout: RegistryLayout, advance: Advance
) -> RegistryRecords:
    """Read the files that `find_files` gave, for the days from `start` to `end`, both included."""
    counts: list[Count] = []
    headings: set[tuple[str, str]] = set()

    def read(kind: str) -> RegistryFile | None:
        if kind not in paths:
            return None
        frame = read_columns(paths[kind], kind, layout, advance)
        headings.update((name, heading_key(h)) for name, h in frame.attrs["headings"].items())
        if frame.empty:
            warn(f"{paths[kind].name}: has no rows, so it is not used")
            return None
        return RegistryFile(kind, frame, layout, counts)

    if (candidates := read("candidates")) is None:
        raise InputError(f"{paths['candidates']}: has no rows under its headings")
    rows = read_listings(candidates)
    child = rows.age < ADULT
    period = _covered(candidates.name, rows.listed[~child], day_of(start), day_of(end) + 1)
    last_day = max(rows.attrs["last_day"], period.end - 1)
    rows = rows.assign(left=rows.left.fillna(np.maximum(last_day, rows.listed)))
    listings = rows[~child]
    livers = read_livers(read("donors"), read("disposition"))
    recipients = listings[(listings.outcome == "transplant") & period.has(listings.left)]
    grafts = read_grafts(read("follow_up") or candidates, recipients, last_day)

    stays, known = stays_without_history(listings), np.ones(len(listings), bool)
    history = read("history")
    if history and (fault := _unusable(history, candidates)):
        warn(f"{fault}. So the history is not used")
        history = None
    if history:
        stays, known = read_stays(history, listings, candidates.ids().drop(listings.index))
        _check_span(history, stays, period)
    else:  # nothing says when the inactive become active, so they start so
        stays.state[stays.state == INACTIVE] = ACTIVE
    for name, heading in layout.columns.items():
        if (name.rpartition(".")[2], heading_key(heading)) not in headings:
            raise InputError(f"columns: {name} is given as {heading!r}, which no file has")
    return RegistryRecords(
        period, listings, rows[child], stays, bool(history), known, livers, grafts, last_day, counts
    )


def _unusable(history: RegistryFile, candidates: RegistryFile) -> str | None:
    lacking = None if "status" in history else history.lacks("score")
    return candidates.lacks("id") or history.lacks("id", "date") or lacking


def _check_span(history: RegistryFile, stays: Stays, period: Period) -> None:
    """A history that was cut short would pass for one in which nothing changed."""
    changes = period.by_year(pd.Series(stays.end[~stays.last])) / period.lengths
    waiting = [((stays.start < day) & (stays.end >= day)).sum() for day in period.edges[1:] - 1]
    rates = (changes / np.maximum(waiting, 1))[period.lengths > 0.25]
    if len(rates) and changes.max() >= 10 * FEWEST and rates.min() < rates.max() / 4:
        year = int(shown(period.start)[:4]) + rates.argmin()
        warn(
            f"{history.name}: has far fewer changes in {year} than in another year, so scores and "
            "states will move too slowly; choose years that it covers in full"
        )


def _covered(file: str, listed: pd.Series, start: int, end: int) -> Period:
    """The period, cut short if the listings stop before it does."""
    within = listed[(listed >= start) & (listed < end)]
    if len(within) < FEWEST_LISTINGS:
        years = " to ".join(shown(day)[:4] for day in listed.quantile([0.01, 0.99]).dropna())
        raise InputError(
            f"{file}: has {len(within)} adults listed from {shown(start)} to {shown(end - 1)}, but "
            f"an estimate needs {FEWEST_LISTINGS}; its listings run from {years or 'no date'}"
        )
    # By chance alone, a gap of 12 times the mean comes once in 160,000.
    first, last = within.min(), within.max()
    slack = max(31, 12 * (last - first) / len(within))
    if first - start > slack and not (listed < start).sum() >= FEWEST:
        raise InputError(f"{file}: its listings begin in {shown(first)[:7]}; start no earlier")
    if end - last > slack:
        month_end = day_of(pd.Timestamp(int(last), unit="D") + pd.offsets.MonthEnd(0))
        end = month_end + 1 if month_end - last < slack / 4 else int(last) + 1
        warn(
            f"{file}: has no listings after {shown(end - 1)[:7]}, so the estimates stop there, "
            "and the last year's arrivals are assumed to go on"
        )
    return Period(start, end)
