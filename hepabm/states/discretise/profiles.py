"""A table of the grid, read at any moment of a person's stay instead of step by step."""

from typing import Any

import numpy as np

from hepabm.economics.discounting import Discount
from hepabm.states.discretise.grid import CELL, cells_needed


class Profile:
    """Values that are constant over each step of time, and each band of time in state."""

    def __init__(self, table: np.ndarray, step: float) -> None:
        table = table[:, :, : cells_needed(table), 0]
        changes = np.flatnonzero(np.diff(table, axis=CELL).any(axis=(0, 1))) + 1
        self.step = step
        self.values = table[:, :, [0, *changes]].swapaxes(1, 2)  # by age, band and step
        self.edges = np.append(changes * step, np.inf)  # where each band ends
        self._sums: dict[Discount, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, ages: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The value as each stay ends."""
        band = np.searchsorted(self.edges, end - start + 1e-9)
        return self.values[self._rows(ages), band, self._steps(end)]

    def over(
        self, ages: np.ndarray, start: np.ndarray, end: np.ndarray, discount: Discount
    ) -> np.ndarray:
        """The discounted integral over each stay, if the values are rates per year."""
        ages = self._rows(ages)
        if self.values.shape[::2] == (1, 1) and len(discount.forces) == 1:
            # Neither the rate nor the discounting cares when the stay began.
            rates, marks = self.values.ravel(), discount.annuity(np.append(0, self.edges[:-1]))
            sums = np.append(0, np.cumsum(rates[:-1] * np.diff(marks)))
            band = np.searchsorted(self.edges, end - start)
            since = sums[band] + rates[band] * (discount.annuity(end - start) - marks[band])
            return discount.factor(start) * since

        total, who, since = np.zeros(len(start)), np.arange(len(start)), start
        for band, edge in enumerate(self.edges):
            until = np.minimum(start[who] + edge, end[who])
            total[who] += self._up_to(until, ages[who], band, discount)
            total[who] -= self._up_to(since, ages[who], band, discount)
            longer = until < end[who]
            who, since = who[longer], until[longer]
            if not len(who):
                break
        return total

    def accrued(self, age: Any, band: int, discount: Discount, time: np.ndarray) -> np.ndarray:
        """The discounted integral from time 0, for one age and band."""
        return self._up_to(time, age, band, discount)

    def _up_to(
        self, time: np.ndarray, ages: np.ndarray, band: int, discount: Discount
    ) -> np.ndarray:
        if discount not in self._sums:
            marks = discount.annuity(np.arange(self.values.shape[2] + 1) * self.step)
            parts = self.values * np.diff(marks)
            self._sums[discount] = marks, np.cumsum(parts, axis=2) - parts
        marks, sums = self._sums[discount]
        place = ages, band, (steps := self._steps(time))
        return sums[place] + self.values[place] * (discount.annuity(time) - marks[steps])

    def _rows(self, ages: np.ndarray) -> np.ndarray:
        return ages if len(self.values) > 1 else np.zeros_like(ages)

    def _steps(self, time: np.ndarray) -> np.ndarray:
        return np.minimum(time / self.step + 1e-9, self.values.shape[2] - 1).astype(np.intp)
