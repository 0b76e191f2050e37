"""Add up the cost and health of spells of life, as whole arrays.

A constant rate over a spell is worth the rate times a difference: of the dates, or of their
annuities if discounted. So each date is summed once, however many spells begin or end at it.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from hepabm._core.sums import counts, sums
from hepabm.economics.discounting import Discount
from hepabm.scenario.language.fields import Section, Steps, holds
from hepabm.scenario.sections.costs import SteppedCost

PAYOFFS = (
    "life_years",
    "qalys",
    "cost",
    "life_years_discounted",
    "qalys_discounted",
    "cost_discounted",
)


class Rates(Section):
    """What a year in some phase is worth. Steps count from the beginning of the phase."""

    cost: SteppedCost = Steps.model_construct(starts=(0.0,), values=(0.0,))
    utility: Steps = Steps.model_construct(starts=(0.0,), values=(1.0,))

    @model_validator(mode="after")
    def _no_better_than_health(self) -> Self:
        for utility in self.utility.values:
            if not holds(utility <= 1):
                raise ValueError(f"utility is {utility}, but must be at most 1, for full health")
        return self


class Ledger:
    """Totals for consecutive runs of people: `sizes` says how many are in each.

    Dates are arrays with an element for each person, in years since the present. Only what falls
    in the `window` counts, if there is one.
    """

    by_phase = False  # whether it cares which phase a payoff is of
    phase = ""

    def __init__(
        self,
        sizes: np.ndarray,
        cost: Discount,
        health: Discount,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.cost, self.health, self.window = cost, health, window
        self.totals = {payoff: np.zeros(len(sizes)) for payoff in PAYOFFS}
        self._sizes = sizes
        self._sums: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def live(self, start: np.ndarray, end: np.ndarray) -> None:
        self._accrue("life_years", self.health, 1.0, start, end)

    def enjoy(self, utility: Steps, start: np.ndarray, end: np.ndarray) -> None:
        self._stepwise("qalys", self.health, utility, start, end)

    def spend(self, cost: Steps, start: np.ndarray, end: np.ndarray) -> None:
        self._stepwise("cost", self.cost, cost, start, end)

    def pay(self, amount: float, date: np.ndarray, who: np.ndarray) -> None:
        """Charge a one-off cost to those for whom `who` is true."""
        if amount:
            if self.window:
                who, date = who & self.covers(date), np.clip(date, *self.window)
            self.totals["cost"] += amount * self.count(who)
            self.totals["cost_discounted"] += amount * self.cost.factors(date, self._sizes, who)

    def covers(self, dates: np.ndarray) -> np.ndarray:
        start, end = self.window or (-np.inf, np.inf)
        return (dates >= start) & (dates < end)

    def count(self, who: np.ndarray) -> np.ndarray:
        """For how many of each run `who` is true."""
        return counts(who, self._sizes)

    def _stepwise(
        self, payoff: str, discount: Discount, rate: Steps, start: np.ndarray, end: np.ndarray
    ) -> None:
        dates = [start, *(np.minimum(start + later, end) for later in rate.starts[1:]), end]
        for value, since, until in zip(rate.values, dates, dates[1:], strict=False):
            self._accrue(payoff, discount, value, since, until)

    def _accrue(
        self, payoff: str, discount: Discount, rate: float, start: np.ndarray, end: np.ndarray
    ) -> None:
        if rate:
            for name, weight in ((payoff, None), (f"{payoff}_discounted", discount)):
                years = self._sum(end, weight) - self._sum(start, weight)
                self.totals[name] += rate * years

    def _sum(self, dates: np.ndarray, discount: Discount | None) -> np.ndarray:
        key = id(dates), id(discount)
        if key not in self._sums:
            within = np.clip(dates, *self.window) if self.window else dates
            add = discount.annuities if discount else sums
            self._sums[key] = add(within, self._sizes), dates  # kept, so that their id stays theirs
        return self._sums[key][0]
