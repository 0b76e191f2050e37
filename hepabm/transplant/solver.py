"""Run a transplant scenario in batches: simulate in the core, then account in NumPy."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np

from hepabm._core.histories import FATES, History, run_batch
from hepabm._core.simulation import Fate
from hepabm.economics.discounting import discounts
from hepabm.economics.payoffs import Ledger
from hepabm.files.errors import InputError
from hepabm.scenario.fields import LARGEST
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.units import DAYS_PER_YEAR
from hepabm.transplant import accounts, plans
from hepabm.transplant.accounts import COUNTED_BY_FATE, OUTCOMES, Lives
from hepabm.transplant.blood import BLOOD_GROUPS
from hepabm.transplant.definition import ENDING, Programme
from hepabm.transplant.groups import LivingDonor, Payoffs

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ARRIVALS = 1_200_000  # over all strategies: Python's overhead is lost in this much work
BLOODS = len(BLOOD_GROUPS)

# Solvers hand their buffers on, from one batch or draw to the next. They go with the last solver.
_IDLE: WeakValueDictionary[str, deque[tuple[list[plans.Plan], list[History]]]]
_IDLE = WeakValueDictionary()


class TransplantSolver:
    outcomes = OUTCOMES
    stochastic = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.programmes: list[Programme] = list(scenario.definitions.values())
        self.groups = tuple({name: None for p in self.programmes for name in p.group_names})
        self.plans = [plans.plan(programme) for programme in self.programmes]
        self.discounts = discounts(scenario.economics.discounting)
        arrivals = sum(programme.expected_arrivals for programme in self.programmes)
        self.chunk = int(np.clip(CHUNK_ARRIVALS / (arrivals + 1), 1, 1_000))
        self._idle = _IDLE.setdefault("histories", deque())

    def solve(self, seed: int, replications: range, people: bool = False) -> dict[str, np.ndarray]:
        compiled, parts = self._compiled(), []
        for first in range(0, len(replications), self.chunk):
            batch = replications[first : first + self.chunk]
            histories = self._simulate(compiled, seed, batch, people)
            parts.append(self.account(dict(enumerate(histories)), batch, people))
        self._idle.append((self.plans, compiled))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _compiled(self) -> list[History]:
        try:
            made_for, histories = self._idle.pop()
        except IndexError:
            made_for, histories = [], []
        if made_for is self.plans:
            return histories
        spent = iter(histories)
        return [History(core, next(spent, None)) for core in plans.simulations(self.plans)]

    def _simulate(
        self, compiled: list[History], seed: int, batch: range, people: bool
    ) -> list[History]:
        run_batch(compiled, seed, batch, people)
        return compiled

    def account(
        self, histories: Mapping[int, History], batch: range, people: bool
    ) -> dict[str, np.ndarray]:
        """Add up the histories of a batch, which are keyed by the strategy's position."""
        shape = len(batch), len(self.programmes)
        arrays = {
            "totals": np.zeros((*shape, len(self.groups), len(OUTCOMES))),
            "waits": np.zeros((*shape, len(self.groups), BLOODS, 2)),  # patients, days
            "livers": np.zeros((*shape, 2, BLOODS)),  # used, exported
            "cut_short": np.zeros(shape, bool),
        }
        rows = []
        for s, history in histories.items():
            arrays["livers"][:, s] = history.livers
            for name, lives, payoffs in _groups(self.programmes[s], history):
                g = self.groups.index(name)
                self._check_ends(s, name, lives, arrays["cut_short"][:, s])
                cells = len(batch), BLOODS, FATES
                counts = _tally(lives["cell"], cells)
                years = _tally(lives["cell"], cells, accounts.years_waited(lives))
                days = years.sum(axis=2) * DAYS_PER_YEAR
                arrays["totals"][:, s, g] = self._outcomes(
                    lives, payoffs, counts.sum(axis=1), days.sum(axis=1)
                )
                if isinstance(payoffs, Payoffs):
                    arrays["waits"][:, s, g, :, 0] = counts[..., Fate.DIES_WAITING :].sum(axis=2)
                    arrays["waits"][:, s, g, :, 1] = days
                if people:
                    rows.append(self._people(s, g, lives, payoffs, batch.start))
        if people:
            table = np.concatenate(rows)
            arrays["people"] = table[np.argsort(table[:, 0], kind="stable")]
        return arrays

    def _outcomes(
        self, lives: Lives, payoffs: Payoffs | LivingDonor, fates: np.ndarray, days: np.ndarray
    ) -> np.ndarray:
        """A row of outcomes for each run of lives. `fates` counts each run's people, by fate."""
        sizes = fates.sum(axis=1)
        ledger = Ledger(sizes, *self.discounts)
        outcomes = {"people": sizes}
        if isinstance(payoffs, LivingDonor):
            accounts.account_for_donors(ledger, lives, payoffs)
        else:
            accounts.account_for_patients(ledger, lives, payoffs)
            outcomes = {name: fates[:, own].sum(axis=1) for name, own in COUNTED_BY_FATE.items()}
            outcomes["wait_days"] = days
        outcomes |= ledger.totals
        return np.column_stack([outcomes.get(name, 0 * sizes) for name in OUTCOMES])

    def _people(
        self, s: int, g: int, lives: Lives, payoffs: Payoffs | LivingDonor, first: int
    ) -> np.ndarray:
        """A row for each person, with the columns that `tables.people` names."""
        fates = np.eye(FATES, dtype=int)[lives["fate"]]
        replication, blood = np.divmod(lives["cell"] // FATES, BLOODS)
        labels = [first + replication, np.full_like(blood, s), np.full_like(blood, g), blood]
        facts = [lives[name] for name in ("person", "diagnosis", "urgent", "score", "fate")]
        burn_in = self.programmes[s].burn_in
        dates = [lives[name] + burn_in for name in ("referred", "operated", "grafted", "died")]
        days = accounts.years_waited(lives) * DAYS_PER_YEAR
        outcomes = self._outcomes(lives, payoffs, fates, days)
        return np.column_stack([*labels, *facts, *dates, outcomes])

    def _check_ends(self, s: int, group: str, lives: Lives, cut_short: np.ndarray) -> None:
        programme = self.programmes[s]
        last, horizon = lives["died"].max(initial=0), programme.horizon - programme.burn_in
        if last > LARGEST:
            waited = lives["grafted"].max() > LARGEST
            cause = "was neither matched nor died" if waited else "never died"
            raise InputError(
                f"{self.scenario.name}: under strategy {self.scenario.strategies[s]!r}: someone in "
                f"group {group!r} {cause}; find the time that need not end, and {ENDING}"
            )
        if last > horizon and programme.livers.per_year:
            waiting = (lives["listed"] < horizon) & (lives["grafted"] > horizon)
            cut_short[lives["cell"][waiting] // (BLOODS * FATES)] = True

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> "dict[str, pd.DataFrame]":
        from hepabm.transplant.tables import tabulate

        return tabulate(self.scenario, self.groups, arrays)


def _groups(
    programme: Programme, history: History
) -> Iterator[tuple[str, Lives, Payoffs | LivingDonor]]:
    def with_fate(columns: dict[str, np.ndarray]) -> Lives:
        return columns | {"fate": columns["cell"].astype(np.uint8) & (FATES - 1)}

    for i, (name, group) in enumerate(programme.groups.items()):
        yield name, with_fate(history.patients[i].columns()), group.payoffs
        if group.donor:
            yield group.donor.group, with_fate(history.donors[i].columns()), group.donor


def _tally(
    cells: np.ndarray, shape: tuple[int, int, int], weights: np.ndarray | None = None
) -> np.ndarray:
    return np.bincount(cells, weights, minlength=shape[0] * shape[1] * shape[2]).reshape(shape)
