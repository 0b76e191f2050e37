"""Formulas of the clocks alone, tabulated and integrated once, so that no life walks their bands.

A table runs along the clock that has most bands, and is a straight line within each, through the
formula's values at the band's two Gauss points. It has a row for each combination of the other
clocks' bands. It covers only times at which the formula is in range: elsewhere, and for a formula
that is smooth in two clocks, the core evaluates the formula itself.
"""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from hepabm.economics.discounting import Discount
from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.transplant.schema.clock_bands import LONGEST_LIFE

MOST_ROWS = 32
GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / 3**0.5


class ClockTable(NamedTuple):
    clock: str
    edges: np.ndarray
    others: dict[str, np.ndarray]  # the edges of the other clocks, in the order of CLOCKS
    values: np.ndarray  # at the start of each band: by quantity, row and band
    slopes: np.ndarray

    def of_hazard(self) -> np.ndarray:
        """For each row: the cumulative hazard at each edge, then the values, then the slopes."""
        widths = np.diff(self.edges)
        means = np.maximum(self.values[0] + self.slopes[0] * widths / 2, 0)
        slopes = np.clip(self.slopes[0], -2 * means / widths, 2 * means / widths)  # never below 0
        reached = np.pad(np.cumsum(means * widths, axis=1), [(0, 0), (1, 0)])
        return np.hstack([reached, means - slopes * widths / 2, slopes]).ravel()


def tabulate(
    formulas: Sequence[Formula],
    edges: Mapping[str, np.ndarray],
    largest: float,
    combine: Callable[..., np.ndarray] = np.stack,
) -> ClockTable | None:
    """Tabulate formulas over the bands of their clocks; None if no table would serve.

    Args:
        formulas: They must read nothing but clocks.
        edges: Of each clock's bands.
        largest: The table covers the longest span in which no quantity is larger than this.
        combine: Turns the formulas' values into the quantities to tabulate.
    """
    if not edges or any(formula.variables - formula.clocks for formula in formulas):
        return None
    clock = max(edges, key=lambda name: len(edges[name]))
    others = {name: edges[name] for name in CLOCKS if name in edges and name != clock}
    shape = [len(bounds) + 1 for bounds in others.values()]
    if prod(shape) > MOST_ROWS:
        return None
    cuts = np.unique(np.clip([0, LONGEST_LIFE, *edges[clock]], 0, LONGEST_LIFE))
    widths = np.diff(cuts)
    # A clock without edges is read, if at all, only where it makes no difference.
    clocks = dict.fromkeys(CLOCKS, np.zeros(1)) | {clock: cuts[:-1] + GAUSS * widths}
    for axis, (name, bounds) in enumerate(others.items()):
        middles = np.maximum(
            np.r_[bounds[0] - 1, (bounds[1:] + bounds[:-1]) / 2, bounds[-1] + 1], 0
        )
        clocks[name] = middles.reshape(-1, *[1] * (len(others) - axis + 1))

    def values(formula: Formula) -> np.ndarray:
        value = formula.tree({**clocks, **formula.numbers})
        value = np.where((value >= formula.low) & (value <= formula.high), value, np.nan)
        return np.broadcast_to(value, (*shape, 2, len(widths))).reshape(-1, 2, len(widths))

    with np.errstate(all="ignore"):
        at = combine([values(formula) for formula in formulas])
    first, end = _longest_run(np.ravel((abs(at) <= largest).all(axis=(0, 1, 2))))
    if first == end:
        return None
    early, late, widths = at[:, :, 0, first:end], at[:, :, 1, first:end], widths[first:end]
    slopes = (late - early) / (widths * (GAUSS[1] - GAUSS[0]))
    return ClockTable(
        clock, cuts[first : end + 1], others, early - slopes * widths * GAUSS[0], slopes
    )


def _longest_run(fine: np.ndarray) -> tuple[int, int]:
    stops = np.flatnonzero(np.r_[True, ~fine, True])
    longest = np.diff(stops).argmax()
    return int(stops[longest]), int(stops[longest + 1] - 1)


class Integrals:
    """The rows of the tables of cost and utility, numbered as in the core's log of stays."""

    def __init__(self, tables: Sequence[ClockTable]) -> None:
        rows = [(table, row) for table in tables for row in range(table.values.shape[1])]
        self._counts = np.array([len(table.edges) - 1 for table, _ in rows])
        self._last = np.cumsum(self._counts) - 1
        self._ends = np.concatenate([table.edges[1:] for table, _ in rows])
        self._widths = np.concatenate([np.diff(table.edges) for table, _ in rows])
        # Laid end to end, so that one search serves all the rows.
        self._keys = self._ends + 2 * LONGEST_LIFE * np.arange(len(rows)).repeat(self._counts)
        self._slopes = np.hstack([table.slopes[:, row] for table, row in rows])
        starts = np.hstack([table.values[:, row] for table, row in rows])
        self._at_ends = starts + self._slopes * self._widths
        self._beyond: dict[float, np.ndarray] = {}

    def over(
        self,
        row: np.ndarray,
        origin: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        wanted: Sequence[tuple[int, Discount]],
    ) -> list[np.ndarray]:
        """Each wanted quantity's worth between two dates. `origin` is when the clock was 0."""
        places = [self._place(row, date - origin) for date in (start, end)]
        totals = []
        for quantity, discount in wanted:
            total = np.zeros(len(row))
            for since, until, force in zip(
                discount.starts, discount.ends, discount.forces, strict=True
            ):
                for sign, date, place in zip((1, -1), (start, end), places, strict=True):
                    if len(discount.forces) > 1:
                        date = np.clip(np.clip(date, since, until), start, end)
                        place = self._place(row, date - origin)
                    rest = self._rest(quantity, force, *place)
                    total += sign * (rest * discount.factor(date) if any(discount.forces) else rest)
            totals.append(total)
        return totals

    def _place(self, row: np.ndarray, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The band, and how much of it is left."""
        band = np.searchsorted(self._keys, clock + 2 * LONGEST_LIFE * row)
        band = np.minimum(band, self._last[row])
        return band, self._ends[band] - clock

    def _rest(self, quantity: int, force: float, band: np.ndarray, left: np.ndarray) -> np.ndarray:
        """What the rest of the row is worth, at this place in it."""
        if force not in self._beyond:
            whole = _worth(self._at_ends, self._slopes, self._widths, 0, force)
            whole *= np.exp(force * (self._widths - self._ends))
            rows = np.split(whole, self._last[:-1] + 1, axis=1)
            later = [
                np.pad(np.cumsum(x[:, :0:-1], axis=1)[:, ::-1], [(0, 0), (0, 1)]) for x in rows
            ]
            self._beyond[force] = np.hstack(later) * np.exp(force * self._ends)
        at_end, slope, beyond = (
            x[quantity][band] for x in (self._at_ends, self._slopes, self._beyond[force])
        )
        return _worth(at_end, slope, left, beyond, force)


def _worth(
    at_end: np.ndarray, slope: np.ndarray, left: np.ndarray, beyond: object, force: float
) -> np.ndarray:
    """Of a straight line, from `left` years before its end, and of what lies `beyond` that."""
    if not force:
        return left * (at_end - slope * left / 2) + beyond
    lost = -np.expm1(-force * left)
    level = lost / force
    ramp = (left - level) / force if force > 1e-7 else left * left / 2
    return at_end * level - slope * ramp + (1 - lost) * beyond
