"""The list year by year, for everyone, as a registry's annual report has it."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from hepabm._core.event_log import Disposition, Ending
from hepabm.economics.discounting import Discount
from hepabm.economics.payoffs import Ledger
from hepabm.results.spools import estimated
from hepabm.transplant.accounting.states import Rows
from hepabm.transplant.schema.programme import Programme

YEARLY = (
    *("listings", "livers", "transplants", "retransplants", "waitlist_deaths", "removals"),
    *("discarded", "exported", "waiting", "cost"),
)
MAX_YEARS_SHOWN = 10_000


class YearlyCounts:
    """Dates are years from the present, and `who` is each row's replication in the batch."""

    def __init__(self, replications: int, programme: Programme) -> None:
        self.end, self.years = programme.counted_years, programme.years_counted
        self._ends = np.minimum(np.arange(1.0, self.years + 1), self.end)
        # A running cost that starts or stops changes the yearly "rate" from that year on, and
        # "part" takes back what fell in that year before the date.
        names = (*YEARLY, "part", "rate")
        self.sums = {name: np.zeros((replications, self.years + 1)) for name in names}

    def figures(self) -> np.ndarray:
        """By replication, year and outcome."""
        sums = {name: table[:, :-1] for name, table in self.sums.items()}
        running = np.cumsum(sums["rate"], axis=1) * np.diff(self._ends, prepend=0)
        sums["cost"] = sums["cost"] + running - sums["part"]
        sums["waiting"] = np.cumsum(sums["waiting"], axis=1)
        return np.stack([sums[name] for name in YEARLY], axis=-1)

    def add(self, outcome: str, who: np.ndarray, date: np.ndarray, amount: np.ndarray) -> None:
        self._put(outcome, who, self._year(date), amount * (date >= 0))

    def add_running_cost(
        self, who: np.ndarray, rate: np.ndarray | float, start: np.ndarray, end: np.ndarray
    ) -> None:
        # Each row's two ends go in side by side, so the sums do not depend on the chunks.
        dates = np.clip(np.column_stack([start, end]), 0, self.end).ravel()
        change = (np.broadcast_to(rate, start.shape)[:, None] * [1.0, -1.0]).ravel()
        year, who = self._year(dates), who.repeat(2)
        self._put("rate", who, year, change)
        self._put("part", who, year, change * (dates - year))

    def add_spells(self, spells: Rows, who: np.ndarray) -> None:
        start, ending, again = spells["start"], spells["outcome"], spells["grafts"] > 0
        end = np.where(ending == Ending.STILL_WAITING, np.inf, spells["end"])
        self.add("listings", who, start, np.ones(len(who)))
        for outcome, ended in (
            ("transplants", (ending == Ending.TRANSPLANT) & ~again),
            ("retransplants", (ending == Ending.TRANSPLANT) & again),
            ("waitlist_deaths", ending == Ending.DEATH),
            ("removals", ending == Ending.REMOVAL),
        ):
            self.add(outcome, who, end, ended * 1.0)
        self._put("waiting", who, self._year(start), np.ones(len(who)))
        self._put("waiting", who, self._year(end), -np.ones(len(who)))

    def add_livers(self, livers: Rows, who: np.ndarray) -> None:
        date, disposition = livers["time"], livers["disposition"]
        self.add("cost", who, date, livers["cost"])
        self.add("livers", who, date, np.ones(len(who)))
        self.add("discarded", who, date, (disposition == Disposition.DISCARDED) * 1.0)
        self.add("exported", who, date, (disposition == Disposition.EXPORTED) * 1.0)

    def _year(self, date: np.ndarray) -> np.ndarray:
        """The burn-in falls in the first, and all after the counted years in one more."""
        return np.searchsorted(self._ends, date, side="right")

    def _put(self, name: str, who: np.ndarray, year: np.ndarray, amount: np.ndarray) -> None:
        np.add.at(self.sums[name].reshape(-1), who * (self.years + 1) + year, amount)


class YearlyLedger(Ledger):
    """Passes the costs of lives with clocks to the yearly counts."""

    def __init__(self, counts: YearlyCounts, who: np.ndarray) -> None:
        self.counts, self.who = counts, who
        self.cost = self.health = Discount([0.0], [0.0])

    def pay(self, amount: float, date: np.ndarray, who: np.ndarray) -> None:
        self.counts.add("cost", self.who, date, amount * who)

    def _accrue(
        self, payoff: str, discount: Discount, rate: float, start: np.ndarray, end: np.ndarray
    ) -> None:
        if payoff == "cost" and rate:
            self.counts.add_running_cost(self.who, rate, start, end)


def years_table(strategies: Sequence[str], samples: np.ndarray) -> pd.DataFrame:
    """`samples` is NaN for the years that a strategy does not count."""
    mean, se = estimated(samples, np.nan_to_num)
    labels = product(strategies, range(samples.shape[2]), YEARLY)
    table = pd.DataFrame(labels, columns=["strategy", "year", "outcome"])
    table = table.assign(mean=mean.ravel(), se=se.ravel())
    return table[~np.isnan(samples[0]).ravel()].reset_index(drop=True)


def statistics_table(
    strategies: Sequence[str], names: Sequence[str], centres: Sequence[str], samples: np.ndarray
) -> pd.DataFrame:
    """`samples` is by replication, strategy, year, statistic and centre; NaN for no value."""
    mean, se = estimated(samples, np.asarray)
    labels = product(strategies, range(samples.shape[2]), names, centres)
    table = pd.DataFrame(labels, columns=["strategy", "year", "statistic", "centre"])
    table = table.assign(mean=mean.ravel(), se=se.ravel())
    return table[~np.isnan(mean).ravel()].reset_index(drop=True)
