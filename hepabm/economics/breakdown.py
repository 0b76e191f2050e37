"""Cost and QALYs, by the period in which they fall and the component that they are for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hepabm.economics.discounting import Discount
from hepabm.scenario.language.units import SAME_TIME

ITEMS = ("cost", "qalys", "cost_discounted", "qalys_discounted")
COST, QALYS = range(2)
UNDISCOUNTED = Discount([0.0], [0.0])


class Breakdown:
    """`sums` is by account, period, component and item. An account may be a replication.

    Periods begin at `starts`, and the last has no end. A component is a state, a test or the like.
    A `kind` of payoff, COST or QALYS, makes two items: with and without discount.
    """

    def __init__(
        self, sums: np.ndarray, starts: np.ndarray, discounts: tuple[Discount, Discount]
    ) -> None:
        self.sums, self.starts, self.discounts = sums, starts, discounts

    def pay(self, kind: int, component: int, who: Any, time: Any, amount: Any) -> None:
        """One-off payoffs, to the accounts `who`."""
        who, time, amount = np.broadcast_arrays(*np.atleast_1d(who, time, amount))
        if amount.any():
            period = self.period(time + SAME_TIME)
            for item, discount in self.items(kind):
                self.enter(item, component, who, period, amount * discount.factor(time))

    def enter(self, item: int, component: int, who: Any, period: Any, amounts: np.ndarray) -> None:
        self.sums[:, :, component, item] += self._add(who * len(self.starts) + period, amounts)

    def accrue(
        self,
        kind: int,
        component: int,
        who: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        rate: Any = 1.0,
        accrued: Callable[[Discount, np.ndarray], np.ndarray] = Discount.annuity,
    ) -> None:
        """Add payoffs that run from `start` to `end`.

        `accrued` gives the total since time 0 at a `rate` of 1, which is the same for everyone. A
        spell therefore adds a part of its first and last periods, and the whole of each between,
        so the work does not grow with its length.
        """
        if not (len(who) and np.any(rate)):
            return
        dates, rate = np.concatenate([start, end]), np.broadcast_to(rate, who.shape)
        change, period = np.concatenate([rate, -rate]), self.period(dates)
        cells = np.tile(who, 2) * len(self.starts) + period
        open_spells = self._add(cells, np.repeat([1.0, -1.0], len(who))).cumsum(axis=1)
        running = np.where(open_spells > 0, self._add(cells, change).cumsum(axis=1), 0)
        for item, discount in self.items(kind):
            marks = accrued(discount, self.starts)
            parts = self._add(cells, change * (accrued(discount, dates) - marks[period]))
            self.sums[:, :, component, item] += running * np.diff(marks, append=marks[-1]) - parts

    def items(self, kind: int) -> list[tuple[int, Discount]]:
        return [(kind, UNDISCOUNTED), (kind + 2, self.discounts[kind])]

    def period(self, time: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)

    def _add(self, cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        shape = self.sums.shape[:2]
        return np.bincount(cells, amounts, shape[0] * shape[1]).reshape(shape)
