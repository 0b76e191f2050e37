"""Discount and add up the stays, moments and spells that the core's log holds."""

from collections.abc import Mapping, Sequence

import numpy as np

from hepabm._core.event_log import Ending
from hepabm.economics.breakdown import UNDISCOUNTED
from hepabm.economics.discounting import Discount
from hepabm.scenario.language.units import DAYS_PER_YEAR, SAME_TIME
from hepabm.transplant.plan.integrals import Integrals
from hepabm.transplant.plan.transitions import TransitionPlan

Rows = Mapping[str, np.ndarray]
COST, UTILITY = range(2)  # in a table of payoffs


def only(rows: Rows, wanted: np.ndarray) -> Rows:
    return rows if wanted.all() else {name: column[wanted] for name, column in rows.items()}


def one_by_one(moments: Rows) -> tuple[Rows, np.ndarray]:
    """Spell out the moments that repeat. Also return the row that each comes from."""
    source, turn = copies(moments["repeats"] + 1)
    single = {name: column[source] for name, column in moments.items()}
    dates = single["time"] + turn * single["every"]
    return single | {"time": dates, "repeats": np.zeros(len(source))}, source


def year_by_year(stays: Rows, integrals: Integrals | None, until: float) -> Rows:
    """Cut the stays that follow a table at each year's end, and give each part its mean cost."""
    if integrals is None:
        return stays
    tabled, first = stays["table"] >= 0, np.floor(stays["start"])
    last = np.minimum(stays["end"], until)
    source, turn = copies(np.where(tabled, np.ceil(last - first) * (last > stays["start"]), 1))
    parts = {name: column[source] for name, column in stays.items()}
    cut = np.flatnonzero(tabled[source])
    year = first[source[cut]] + turn[cut]
    start, end = np.maximum(parts["start"][cut], year), np.minimum(last[source[cut]], year + 1)
    place = parts["table"][cut].astype(np.intp), parts["origin"][cut]
    (cost,) = integrals.over(*place, start, end, [(COST, UNDISCOUNTED)])
    # Over a mere instant, rounding would make a huge rate.
    rate = np.where(end - start > SAME_TIME, cost / np.maximum(end - start, SAME_TIME), 0)
    parts["start"][cut], parts["end"][cut], parts["cost"][cut] = start, end, rate
    return parts


def copies(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each copy of each row: the row, and how many copies of it come before."""
    counts = counts.astype(np.intp)
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) - (np.cumsum(counts) - counts)[source]


class StateAccounts:
    """Running totals, by outcome and account. `whose` says to which account each row goes.

    Rows are added one by one, so the totals do not depend on how many come at a time.
    """

    def __init__(
        self,
        accounts: int,
        outcomes: Sequence[str],
        plan: TransitionPlan,
        discounts: tuple[Discount, Discount],
        integrals: Integrals | None,
    ) -> None:
        (self.cost, self.health), self._integrals = discounts, integrals
        self._row = {name: i for i, name in enumerate(outcomes)}
        self.sums = np.zeros((len(outcomes) + 1, accounts))  # the last row takes unreported counts
        years = [f"years_in_{state}" for state in plan.state_names]
        self._of_state, self._of_count = (
            np.array([*(self._row.get(name, len(outcomes)) for name in names), len(outcomes)])
            for names in (years, plan.counts)
        )

    @property
    def totals(self) -> np.ndarray:
        return self.sums[:-1].T

    def add_stays(self, stays: Rows, whose: np.ndarray) -> None:
        start, end = stays["start"], stays["end"]
        years = end - start
        healthy = self.health.annuity(end) - self.health.annuity(start)
        same = self.cost is self.health
        paid = healthy if same else self.cost.annuity(end) - self.cost.annuity(start)
        self._add_to(self._of_state[stays["state"].astype(np.intp)], whose, years)
        amounts: dict[str, np.ndarray] = {}
        for name, rate, discounted in (
            ("life_years", stays["alive"], healthy),
            ("qalys", stays["utility"], healthy),
            ("cost", stays["cost"], paid),
        ):
            amounts |= {name: rate * years, f"{name}_discounted": rate * discounted}
        if self._integrals and len(some := np.flatnonzero(stays["table"] >= 0)):
            wanted = {
                **{"qalys": (UTILITY, UNDISCOUNTED), "qalys_discounted": (UTILITY, self.health)},
                **{"cost": (COST, UNDISCOUNTED), "cost_discounted": (COST, self.cost)},
            }
            place = stays["table"][some].astype(np.intp), stays["origin"][some]
            integrals = self._integrals.over(*place, start[some], end[some], [*wanted.values()])
            for name, worth in zip(wanted, integrals, strict=True):
                amounts[name][some] = worth
        for name, amount in amounts.items():
            self._add(name, whose, amount)

    def add_moments(self, moments: Rows, whose: np.ndarray) -> None:
        if len(self.cost.forces) > 1:
            moments, source = one_by_one(moments)
            whose = whose[source]
        times = moments["repeats"] + 1
        self._add_to(self._of_count[moments["count"].astype(np.intp)], whose, times)
        for name, amounts, discount in (
            ("life_years", moments["years"], self.health),
            ("qalys", moments["qalys"], self.health),
            ("cost", moments["cost"], self.cost),
        ):
            if len(some := np.flatnonzero(amounts)):
                self._add(name, whose[some], amounts[some] * times[some])
                weighed = amounts[some] * discount.factor(moments["time"][some])
                runs = np.flatnonzero(times[some] > 1)  # of tests, which have only a cost
                weighed[runs] *= _series(times[some[runs]], moments["every"][some[runs]], discount)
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
        np.add.at(self.sums[self._row[outcome]], whose, amounts)

    def _add_to(self, rows: np.ndarray, whose: np.ndarray, amounts: np.ndarray | float) -> None:
        np.add.at(self.sums.reshape(-1), rows * self.sums.shape[1] + whose, amounts)


def _series(times: np.ndarray, every: np.ndarray, discount: Discount) -> np.ndarray:
    """The value, at the first of them, of `times` payments of 1 at intervals of `every`."""
    if discount.forces[0] < 1e-200:
        return times
    return np.expm1(-discount.forces[0] * every * times) / np.expm1(-discount.forces[0] * every)


def days_waited(spells: Rows) -> np.ndarray:
    return (spells["end"] - np.maximum(spells["start"], 0)) * DAYS_PER_YEAR
