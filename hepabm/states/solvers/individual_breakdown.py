"""Say when each cost and QALY of simulated people falls, on the same lines as `ledgers`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hepabm.economics.breakdown import COST, QALYS, Breakdown
from hepabm.states.discretise.profiles import Profile
from hepabm.states.schema.definition import Cohort
from hepabm.states.solvers.accounts import Accounts
from hepabm.states.solvers.individuals import People


def post_lives(
    book: Breakdown,
    lines: Mapping[str, int],
    accounts: Accounts,
    people: People,
    stays: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Simulated people's stays. `rows` has each person's account."""
    for kind, paid in ((COST, accounts.tree[2]), (QALYS, accounts.tree[1])):
        book.pay(kind, lines["start"], rows, 0.0, paid[people.paths])
    for s, (name, state) in enumerate(accounts.cohort.states.items()):
        own = stays[stays["state"] == s]
        who, ages = rows[own["person"]], people.ages[own["person"]]
        start, end = own["start"].copy(), own["end"].copy()
        for kind, on_entry in enumerate((state.entry_cost, state.entry_qalys)):
            book.pay(kind, lines[name], who, start, on_entry)
            _post_rate(book, kind, lines[name], accounts.rates[s][kind], who, ages, start, end)
            for m, (to, pair) in enumerate(zip(state.to, accounts.on_moves[s], strict=True)):
                if pair[kind].values.any():
                    took = own["move"] == m
                    once = pair[kind].at(ages[took], start[took], end[took])
                    book.pay(kind, lines[to], who[took], end[took], once)


def post_rounds(
    book: Breakdown, lines: Mapping[str, int], cohort: Cohort, horizon: float, rounds: np.ndarray
) -> None:
    """`rounds` has the tests taken and the positives, by account, test and round."""
    for t, (name, test) in enumerate(cohort.tests.items()):
        times = test.times(horizon)
        taken, positive = rounds[:, t, : len(times)].reshape(-1, 2).T
        when = np.arange(len(rounds)).repeat(len(times)), np.tile(times, len(rounds))
        line = lines[f"tests.{name}"]
        book.pay(COST, line, *when, taken * test.cost + positive * test.work_up_cost)
        book.pay(QALYS, line, *when, positive * test.work_up_qalys)


def _post_rate(book: Breakdown, kind: int, line: int, rate: Profile, *stays: np.ndarray) -> None:
    if not rate.values.any():
        return
    everyone = len(rate.values) == 1
    for age in [0] if everyone else np.unique(stays[1]):
        who, _, start, end = stays if everyone else (x[stays[1] == age] for x in stays)
        since = start
        for band, edge in enumerate(rate.edges):
            until = np.minimum(start + edge, end)
            accrued = partial(rate.accrued, age, band)
            book.accrue(kind, line, who, since, until, accrued=accrued)
            longer = until < end
            who, start, since, end = who[longer], start[longer], until[longer], end[longer]
            if not len(who):
                break
