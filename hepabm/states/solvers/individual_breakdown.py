"""Break simulated people's cost and QALYs down by period and component, as a cohort's are."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hepabm.economics.breakdown import COST, QALYS, Breakdown
from hepabm.states.discretise.profiles import Profile
from hepabm.states.schema.definition import Cohort
from hepabm.states.solvers.accounts import Accounts
from hepabm.states.solvers.individuals import People


def add_lives(
    breakdown: Breakdown,
    components: Mapping[str, int],
    accounts: Accounts,
    people: People,
    stays: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Simulated people's stays. `rows` has each person's account."""
    for kind, paid in ((COST, accounts.tree[2]), (QALYS, accounts.tree[1])):
        breakdown.pay(kind, components["start"], rows, 0.0, paid[people.paths])
    for s, (name, state) in enumerate(accounts.cohort.states.items()):
        in_state = stays[stays["state"] == s]
        who, ages = rows[in_state["person"]], people.ages[in_state["person"]]
        start, end = in_state["start"].copy(), in_state["end"].copy()
        for kind, on_entry in enumerate((state.entry_cost, state.entry_qalys)):
            breakdown.pay(kind, components[name], who, start, on_entry)
            _add_rate(
                breakdown, kind, components[name], accounts.rates[s][kind], who, ages, start, end
            )
            for m, (to, pair) in enumerate(zip(state.to, accounts.on_moves[s], strict=True)):
                if pair[kind].values.any():
                    took = in_state["move"] == m
                    once = pair[kind].at(ages[took], start[took], end[took])
                    breakdown.pay(kind, components[to], who[took], end[took], once)


def add_rounds(
    breakdown: Breakdown,
    components: Mapping[str, int],
    cohort: Cohort,
    horizon: float,
    rounds: np.ndarray,
) -> None:
    """`rounds` has the tests taken and the positives, by account, test and round."""
    for t, (name, test) in enumerate(cohort.tests.items()):
        times = test.times(horizon)
        taken, positive = rounds[:, t, : len(times)].reshape(-1, 2).T
        when = np.arange(len(rounds)).repeat(len(times)), np.tile(times, len(rounds))
        component = components[f"tests.{name}"]
        breakdown.pay(COST, component, *when, taken * test.cost + positive * test.work_up_cost)
        breakdown.pay(QALYS, component, *when, positive * test.work_up_qalys)


def _add_rate(
    breakdown: Breakdown, kind: int, component: int, rate: Profile, *stays: np.ndarray
) -> None:
    if not rate.values.any():
        return
    everyone = len(rate.values) == 1
    for age in [0] if everyone else np.unique(stays[1]):
        who, _, start, end = stays if everyone else (x[stays[1] == age] for x in stays)
        since = start
        for band, edge in enumerate(rate.edges):
            until = np.minimum(start + edge, end)
            accrued = partial(rate.accrued, age, band)
            breakdown.accrue(kind, component, who, since, until, accrued=accrued)
            longer = until < end
            who, start, since, end = who[longer], start[longer], until[longer], end[longer]
            if not len(who):
                break
