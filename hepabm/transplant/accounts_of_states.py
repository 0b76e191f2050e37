"""Discount and add up the stays, moments and spells that the core's register holds."""

from collections.abc import Mapping, Sequence

import numpy as np

from hepabm._core.registers import Ending
from hepabm.economics.discounting import Discount
from hepabm.scenario.units import DAYS_PER_YEAR
from hepabm.transplant.course_plans import CoursePlan

Rows = Mapping[str, np.ndarray]


def only(rows: Rows, wanted: np.ndarray) -> Rows:
    return rows if wanted.all() else {name: column[wanted] for name, column in rows.items()}


class StateAccounts:
    """Running totals, by outcome and account. `whose` says to which account each row goes.

    Rows are added one by one, so the totals do not depend on how many come at a time.
    """

    def __init__(
        self,
        accounts: int,
        outcomes: Sequence[str],
        plan: CoursePlan,
        discounts: tuple[Discount, Discount],
    ) -> None:
        self.cost, self.health = discounts
        self._row = {name: i for i, name in enumerate(outcomes)}
        self._totals = np.zeros((len(outcomes) + 1, accounts))  # the last takes what nobody reports
        years = [f"years_in_{state}" for state in plan.state_names]
        self._of_state, self._of_count = (
            np.array([*(self._row.get(name, len(outcomes)) for name in names), len(outcomes)])
            for names in (years, plan.counts)
        )

    @property
    def totals(self) -> np.ndarray:
        return self._totals[:-1].T

    def add_stays(self, stays: Rows, whose: np.ndarray) -> None:
        start, end = stays["start"], stays["end"]
        years = end - start
        healthy = self.health.annuity(end) - self.health.annuity(start)
        same = self.cost is self.health
        paid = healthy if same else self.cost.annuity(end) - self.cost.annuity(start)
        self._add_to(self._of_state[stays["state"].astype(np.intp)], whose, years)
        for name, rate, discounted in (
            ("life_years", stays["alive"], healthy),
            ("qalys", stays["utility"], healthy),
            ("cost", stays["cost"], paid),
        ):
            self._add(name, whose, rate * years)
            self._add(f"{name}_discounted", whose, rate * discounted)

    def add_moments(self, moments: Rows, whose: np.ndarray) -> None:
        self._add_to(self._of_count[moments["count"].astype(np.intp)], whose, 1.0)
        for name, amounts, discount in (
            ("life_years", moments["years"], self.health),
            ("qalys", moments["qalys"], self.health),
            ("cost", moments["cost"], self.cost),
        ):
            if len(some := np.flatnonzero(amounts)):
                self._add(name, whose[some], amounts[some])
                weighed = amounts[some] * discount.factor(moments["time"][some])
                self._add(f"{name}_discounted", whose[some], weighed)

    def add_spells(self, spells: Rows, whose: np.ndarray) -> None:
        first, began, ending = spells["spell"] == 1, spells["start"] >= 0, spells["outcome"]
        grafted, operated = spells["grafts"] > 0, ending == Ending.TRANSPLANT
        for name, amounts in (
            ("listings", first & began),
            ("wait_days", first * days_waited(spells)),
            ("waitlist_deaths", first & (ending == Ending.DEATH)),
            ("removals", first & (ending == Ending.REMOVAL)),
            ("relisted", grafted & began),
            ("transplants", operated & ~grafted),
            ("retransplants", operated & grafted),
        ):
            self._add(name, whose, amounts.astype(float))

    def _add(self, outcome: str, whose: np.ndarray, amounts: np.ndarray) -> None:
        np.add.at(self._totals[self._row[outcome]], whose, amounts)

    def _add_to(self, rows: np.ndarray, whose: np.ndarray, amounts: np.ndarray | float) -> None:
        np.add.at(self._totals.reshape(-1), rows * self._totals.shape[1] + whose, amounts)


def days_waited(spells: Rows) -> np.ndarray:
    return (spells["end"] - np.maximum(spells["start"], 0)) * DAYS_PER_YEAR
