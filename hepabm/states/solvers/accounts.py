"""The cost and QALYs of simulated lives, and the count of people in each state over time."""

import numpy as np

from hepabm._core.lives import Tally
from hepabm.economics.breakdown import UNDISCOUNTED
from hepabm.economics.discounting import Discount
from hepabm.economics.payoffs import PAYOFFS
from hepabm.states.discretise.profiles import Profile
from hepabm.states.solvers.individuals import Individuals, People

MOST_TIMES = 100


class Accounts:
    def __init__(self, individuals: Individuals, discounts: tuple[Discount, Discount]) -> None:
        self.cohort, step = individuals.cohort, individuals.grid.step
        self.cost, self.health = discounts
        # Cost and health, for each state and for each of its moves.
        self.rates, self.on_moves = [], []
        for name, tables in individuals.tables.items():
            self.rates.append([Profile(table, step) for table in tables.payoffs(name)])
            moves = (tables.move_payoffs(name, to) for to in tables.state.to)
            self.on_moves.append([[Profile(table, step) for table in pair] for pair in moves])
        tree = [(path.life_years, path.qalys, path.cost) for path in self.cohort.paths]
        self.tree = np.array([*tree, (0, 0, 0)]).T

    def by_person(self, people: People, stays: np.ndarray, tallies: np.ndarray) -> np.ndarray:
        """A row for each of the cohort's outcomes, in order, and a column for each person."""
        states = len(self.cohort.states)
        totals = np.zeros((len(PAYOFFS) + 2 * states + 2 * len(self.cohort.tests), len(people)))
        payoffs, years_in, entered, tests = np.split(totals, len(PAYOFFS) + states * np.arange(3))
        payoffs[:3] = payoffs[3:] = self.tree[:, people.paths]

        order = np.argsort(stays["state"].astype(np.int16), kind="stable")
        ends = np.cumsum(np.bincount(stays["state"], minlength=states))
        for s, rows in enumerate(np.split(order, ends[:-1])):
            if len(rows):
                in_state = stays.take(rows)
                who = in_state["person"].astype(np.intp)
                years_in[s] = np.bincount(who, in_state["end"] - in_state["start"], len(people))
                entered[s] = np.bincount(who, in_state["entries"] > 0, len(people))
                for total, amounts in zip(
                    payoffs, self._of(s, in_state, people.ages[who]), strict=True
                ):
                    if amounts.any():
                        total += np.bincount(who, amounts, len(people))

        _, qalys, cost, _, qalys_discounted, cost_discounted = payoffs
        for t, test in enumerate(self.cohort.tests.values()):
            tally = tallies[:, t].T
            tests[t] = tally[Tally.TAKEN]
            tests[len(self.cohort.tests) + t] = tally[Tally.FALSE_POSITIVE]
            cost += test.cost * tally[Tally.TAKEN] + test.work_up_cost * tally[Tally.POSITIVE]
            cost_discounted += test.cost * tally[Tally.TAKEN_BY_COST]
            cost_discounted += test.work_up_cost * tally[Tally.POSITIVE_BY_COST]
            qalys += test.work_up_qalys * tally[Tally.POSITIVE]
            qalys_discounted += test.work_up_qalys * tally[Tally.POSITIVE_BY_HEALTH]
        return totals

    def _of(self, s: int, stays: np.ndarray, ages: np.ndarray) -> list[np.ndarray]:
        """Each of the PAYOFFS, for each of these stays in one state."""
        state = list(self.cohort.states.values())[s]
        start, end = stays["start"].copy(), stays["end"].copy()
        years = {
            discount: discount.annuity(end) - discount.annuity(start)
            for discount in {UNDISCOUNTED, self.cost, self.health}
        }

        def worth(kind: int, on_entry: float, discount: Discount) -> np.ndarray:
            rate = self.rates[s][kind]
            if rate.values.size == 1:
                amounts = rate.values.item() * years[discount]
            else:
                amounts = rate.over(ages, start, end, discount)
            if on_entry:
                amounts += on_entry * discount.factor(start)
            for m, pair in enumerate(self.on_moves[s]):
                if pair[kind].values.any():
                    took = np.flatnonzero(stays["move"] == m)
                    once = pair[kind].at(ages[took], start[took], end[took])
                    amounts[took] += once * discount.factor(end[took])
            return amounts

        return [
            amounts
            for cost, health in ((UNDISCOUNTED, UNDISCOUNTED), (self.cost, self.health))
            for amounts in (
                years[health] * (not state.dead),
                worth(1, state.entry_qalys, health),
                worth(0, state.entry_cost, cost),
            )
        ]


def census_times(horizon: float) -> np.ndarray:
    """Round times, at most MOST_TIMES apart from 0, that end with the horizon."""
    least = horizon / MOST_TIMES
    power = 10 ** np.floor(np.log10(least))
    spacing = next(n * power for n in (1, 2, 5, 10) if n * power >= least * (1 - 1e-9))
    return np.append(np.arange(0, horizon * (1 - 1e-9), spacing), horizon)


def census(stays: np.ndarray, times: np.ndarray, states: int) -> np.ndarray:
    """By time and state: those present, their entries so far, and the sum of its squares."""

    def since(moments: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        first = np.minimum(np.ceil(moments / times[1] - 1e-9), len(times) - 1).astype(np.intp)
        counts = np.bincount(first * states + stays["state"], weights, len(times) * states)
        return counts.reshape(len(times), states).cumsum(axis=0)

    entries = stays["entries"]
    present = since(stays["start"]) - since(stays["end"], stays["end"] < times[-1])
    entered = since(stays["start"], entries > 0)
    # The n-th entry takes a square from (n - 1) ** 2 to n ** 2.
    squares = since(stays["start"], np.maximum(2 * entries - 1, 0))
    return np.stack([present, entered, squares], axis=-1)
