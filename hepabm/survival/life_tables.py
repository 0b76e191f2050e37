"""Turn a column of a published life table into death rates."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import heading_key
from hepabm.files.warnings import warn
from hepabm.survival.age_columns import AgeColumn, ColumnFile
from hepabm.survival.age_headings import (
    DEATH,
    EXPECTANCY,
    PROBABILITY,
    RATE,
    SURVIVAL,
    Heading,
    Measure,
    words,
)

PREFERRED = ({"mx"}, {"qx"}, {"total"}, {"px"}, RATE | PROBABILITY, {"death", "dying"})
# The layout of the Human Mortality Database's files of death rates.
RATES_BY_SEX = {"year", "age", "female", "male", "total"}
SPARSE_AGE = 95  # from here on, a published rate may be missing or 0 for want of people
LAST_AGE = 105  # and from here on, too few are left for the rows that follow to matter
HIGHEST_RATE = 20
OLD_AGE = 80  # below it, no population dies at a rate of over 1


class LifeTableFile(ColumnFile):
    holds: Measure | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        column = self.find(folder, PREFERRED)
        if not (other := self._sounder(column)):
            return self._rates(column)
        if self.per not in (None, 1) and np.nanmax(_in_its_scale(other)) <= 1:
            warn(other.about(f"is read in place of {column.name!r}, without `per`; remove that"))
            return self.model_copy(update={"per": None})._rates(other)
        return self._rates(other)

    def _sounder(self, column: AgeColumn) -> AgeColumn | None:
        """The column to read in place of an mx that was not asked for, and is no death rate."""
        if "mx" not in column.heading.words - words(self.column or "") or self.holds == "rates":
            return None
        dying = _beside(column, {"qx"})
        if _is_commutation(column):
            if other := dying or _beside(column, {"lx"}):
                return other
            cause = "falls with age, as an actuary's M(x) does and no death rate; choose a column"
            raise InputError(column.about(cause))
        if not dying:
            return None
        rates, chances = _in_its_scale(column)[:-1], _in_its_scale(dying)[:-1]
        both = (rates > 0) & (chances > 0)
        if not both.any():
            return None
        # Either may be for a year or for its band, and `per` may be meant for one or for both.
        ratio = np.median(rates[both] / chances[both])
        spans = product((1, np.median(np.diff(column.starts))), (1, self.per or 1))
        if any(2 / 3 < ratio * years / per < 3 / 2 for years, per in spans):
            return None
        warn(column.about(f"disagrees with {dying.name!r}, which is read instead; choose a column"))
        return dying

    def _rates(self, column: AgeColumn) -> dict[str, Any]:
        heading = column.heading
        if len(heading.periods) > 1 or 0 in heading.periods:
            said = " and ".join(map(repr, heading.periods.values()))
            raise InputError(column.about(f"says {said}; reword it to name one period"))
        measure = self._measure(column)
        values = column.numbers(1 if measure == "survivors" else self._per(column), missing=True)
        if measure != "survivors":  # whose scale does not matter
            self._check_words(column)
        if measure == "rates":
            rates = _from_rates(column, values)
        else:
            dying = _from_survivors(column, values) if measure == "survivors" else values
            rates = _from_probabilities(column, 1 - dying if measure == "survival" else dying)
        ages = column.starts[: len(rates)]
        for row in np.flatnonzero((rates > 1) & (ages < OLD_AGE) & (self.per is None))[:1]:
            cure = "if the values are per 1,000 people, say, set per = 1000; if not, per = 1"
            cause = f"gives a death rate of {rates[row]:.3g} a year at age {ages[row]:g}; {cure}"
            warn(column.table.about(row, column.name, cause))
        return {"ages": ages.tolist(), "death_rates": rates.tolist()}

    def _measure(self, column: AgeColumn) -> Measure:
        heading = column.heading
        said = heading.measure
        surviving = heading.words & SURVIVAL and not heading.words & DEATH
        if surviving and self.holds in (None, "probabilities"):
            whole = column.numbers(max(heading.scales, default=1), missing=True)[0] == 1
            if whole and "px" not in heading.words and not heading.periods:
                if said == "survival":
                    cause = (
                        'starts at 1, so is read as the share still alive; set holds = "survivors"'
                    )
                    warn(column.about(f'{cause}, or "survival" for the chance of the next age'))
                return "survivors"
            if self.holds:
                return said or "survival"
        if self.holds:
            loose = said == "rates" and "mx" not in heading.words  # as qx is called a rate
            if (
                said not in (None, self.holds)
                and not loose
                and not (surviving and self.holds != "rates")
            ):
                warn(column.about(f'suggests {said}, but is read by holds = "{self.holds}"'))
            return self.holds
        names = set(map(heading_key, column.table.columns))
        if said or heading_key(column.name) in RATES_BY_SEX <= names:
            return said or "rates"
        raise InputError(
            column.about(
                'could hold death rates or probabilities of dying; say which, with holds = "rates" '
                'or "probabilities" (or "survival" to the next age, or "survivors" from the first)'
            )
        )

    def _per(self, column: AgeColumn) -> float:
        scales = column.heading.scales
        said = " and ".join(map(repr, scales.values()))
        if self.per is not None:
            if scales and self.per not in scales:
                warn(column.about(f"says {said}, but is read by per = {self.per:g}"))
            return self.per
        if len(scales) > 1:
            raise InputError(column.about(f"says {said}; say which holds, as in per = 1000"))
        per = next(iter(scales), 1)
        stored = [cell for cell in column.table.cells(column.name) if not isinstance(cell, str)]
        if per == 100 and stored and max(stored) <= 1:
            cause = "says percent, so is divided by 100, but a workbook may show 0.01 as 1%"
            warn(column.about(f"{cause}; set per = 100, or else take it out of the heading"))
        for remark in column.remarks if not scales else ():
            for phrase in remark.scales.values():
                cause = f"is read as per person, though the file says {phrase!r}"
                warn(column.about(f"{cause}; say which holds, as in per = 1000 or per = 1"))
        return per

    def _check_words(self, column: AgeColumn) -> None:
        """Warn of unknown words in the heading, unless they chose the column or `per` is set."""
        chosen = {word for word in words(self.column or "") if word.isalpha() and word != "per"}
        if self.per is None and (strange := column.heading.strange - chosen):
            cause = f"has {', '.join(map(repr, sorted(strange)))}, taken to change nothing"
            warn(column.about(f"{cause}; if its values are per person, confirm it with per = 1"))


def _from_rates(column: AgeColumn, values: np.ndarray) -> np.ndarray:
    values = _sound(column, values, HIGHEST_RATE, "a rate per person")
    period, said = next(iter(column.heading.periods.items()), (1, ""))
    if period > 1 and not said.startswith("per"):  # it may be the width of the bands
        warn(
            column.about(
                f"says {said!r}, but is read as yearly; if not, write 'per {period:g} years'"
            )
        )
        return values
    return values / period


def _from_survivors(column: AgeColumn, alive: np.ndarray) -> np.ndarray:
    """The chance of dying in each band. All who reach the last die in it."""
    alive = _sound(column, alive, np.inf, "a number of survivors")
    alive = alive[: max(np.count_nonzero(alive), 1)] if (np.diff(alive) <= 0).all() else alive
    for row in np.flatnonzero(np.diff(alive) > 0)[:1] + 1:
        cause = 'is more survivors than before; choose a column, or set holds = "survival"'
        raise column.table.error(row, column.name, cause)
    return np.append(1 - alive[1:] / alive[:-1], 1)


def _from_probabilities(column: AgeColumn, dying: np.ndarray) -> np.ndarray:
    dying = _sound(column, dying, np.nextafter(1, 2), "a probability")
    while len(dying) > 2 and dying[-2:].tolist() == [1, 1]:  # rows that nobody reaches
        dying = dying[:-1]
    closed = dying[-1] == 1
    chances = dying[: len(dying) - closed]
    last = _last_rate(column, len(dying) - 1) if closed else []
    for row in np.flatnonzero(chances == 1).tolist() if len(chances) or last else [0]:
        raise column.table.error(
            row, column.name, "leaves nobody alive; end the table there, after an earlier age"
        )
    rates = -np.log1p(-chances) / _periods(column, len(chances))
    if closed and not last and column.starts[len(chances)] < LAST_AGE:
        warn(
            column.table.about(
                len(chances),
                column.name,
                f"does not tell how soon those aged {column.starts[len(chances)]:g} die, so the "
                f"rate before it, {rates[-1]:.3g}, goes on; add a column of ex or mx to give "
                "their own",
            )
        )
    return np.append(rates, last)


def _periods(column: AgeColumn, count: int) -> np.ndarray:
    """The years that each probability is for: its heading's, or else its band's."""
    steps = np.diff(column.starts)
    widths = np.append(steps, steps[-1] if len(steps) else 1)
    widths = np.where(np.isfinite(column.ends), column.ends - column.starts, widths)[:count]
    period = next(iter(column.heading.periods), None)
    # An abridged table is headed 5qx, though it begins with narrower bands.
    abridged = count > 2 and period == np.median(widths[2:]) and widths[0] < period
    if period is not None and not abridged:
        return np.full(count, period)
    for remark in column.remarks if period is None and count else ():
        for years, phrase in remark.periods.items():
            if remark.words & PROBABILITY and years != np.median(widths):
                cause = f"is read as for each whole band of age, though the file says {phrase!r}"
                warn(column.about(f"{cause}; put the period in this heading"))
    if count and np.isinf(column.ends[count - 1]) and widths[-1] != 1:
        cause = f"is for a band with no end, and is taken to be for {widths[-1]:g} years"
        warn(column.table.about(count - 1, column.name, f"{cause}; give the band an end"))
    return widths


def _beside(column: AgeColumn, symbols: set[str]) -> AgeColumn | None:
    """The one other column for the same people whose heading has any of the `symbols`."""
    layout, plain = column.layout, {"lx", "no", "number"}
    people = column.heading.labels - plain, layout.ages_of(column.position)
    fitting = [
        replace(column, name=name)
        for p, name in layout.names.items()
        if (heading := Heading.of(layout.heading(p))).words & symbols
        and (heading.labels - plain, layout.ages_of(p)) == people
        and p != column.position
        and not ("lx" in symbols and heading.measure != "survivors")
    ]
    return fitting[0] if len(fitting) == 1 else None


def _in_its_scale(column: AgeColumn) -> np.ndarray:
    return column.numbers(max(column.heading.scales, default=1), missing=True)


def _is_commutation(column: AgeColumn) -> bool:
    """An actuary's M(x) sums the discounted deaths to come, so it falls where a rate would rise."""
    if "mx" not in column.heading.words:
        return False
    steps = np.diff(_in_its_scale(column)[column.starts >= 40])
    return len(steps) >= 3 and not (steps > 0).any() and (steps < 0).mean() > 0.5


def _last_rate(column: AgeColumn, row: int) -> list[float]:
    """The rate in a last band in which all die: mx, or 1 / ex, from the same people's columns."""
    for symbols in ({"mx"}, EXPECTANCY):
        other = _beside(column, symbols)
        if other and not _is_commutation(other) and (value := _in_its_scale(other)[row]) > 0:
            return [value if "mx" in symbols else 1 / value]
    return []


def _sound(column: AgeColumn, values: np.ndarray, limit: float, kind: str) -> np.ndarray:
    """The values up to the first gap among the very old, each checked to be below the limit."""
    ages, table = column.starts[: len(values)], column.table
    gaps = np.flatnonzero((ages >= SPARSE_AGE) & (np.isnan(values) | (values == 0)))
    end = max(gaps.min(initial=len(values)), 1)
    if (values[end:] > 0).any() and ages[end] < LAST_AGE:
        warn(table.about(end, column.name, "is a gap that ends the table; later rows are left out"))
    values = values[:end]
    for row in np.flatnonzero(~((values >= 0) & (values < limit)))[:1]:
        fault = f"is not {kind}; correct it, choose a column, or give its scale, as in per = 1000"
        raise table.error(
            row, column.name, "is missing; fill it in" if np.isnan(values[row]) else fault
        )
    return values
