"""Say in which year each cost and QALY of a programme falls, and in which phase or state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hepabm.economics.breakdown import COST, ITEMS, QALYS, Breakdown
from hepabm.economics.discounting import Discount
from hepabm.economics.payoffs import Ledger
from hepabm.transplant.accounting.livers import COMPONENT
from hepabm.transplant.accounting.states import Rows, copies, one_by_one, only
from hepabm.transplant.plan.integrals import Integrals
from hepabm.transplant.plan.transitions import TransitionPlan
from hepabm.transplant.schema.groups import LifeGroup
from hepabm.transplant.schema.programme import Programme

Components = Mapping[str, int]


def components_of(programmes: Sequence[Programme]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(component for programme in programmes for component in _components(programme))
    )


def _components(programme: Programme) -> Iterator[str]:
    for name, group in programme.groups.items():
        if isinstance(group, LifeGroup):
            life = programme.context.lives[name]
            yield from ("start", *life.states, *(f"tests.{test}" for test in life.tests))
        else:
            yield from ("unlisted", "waiting", "transplant", "relisted", "retransplant")
            yield from (*group.payoffs.graft, "end_of_life")
        if group.donor:
            yield from ("otherwise", "operation", "donating")
    if programme.livers.cost is not None:
        yield COMPONENT


def yearly_breakdown(
    accounts: int, years: int, components: Components, discounts: tuple[Discount, Discount]
) -> Breakdown:
    sums = np.zeros((accounts, years, len(components), len(ITEMS)))
    return Breakdown(sums, np.arange(years) * 1.0, discounts)


class PhaseLedger(Ledger):
    """Passes the payoffs of lives with clocks to a breakdown. `who` is each life's account."""

    by_phase = True

    def __init__(
        self, breakdown: Breakdown, components: Components, who: np.ndarray, window: Any
    ) -> None:
        self.breakdown, self.components, self.who, self.window = breakdown, components, who, window
        self.cost, self.health = breakdown.discounts

    def pay(self, amount: float, date: np.ndarray, who: np.ndarray) -> None:
        who = who & self.covers(date)
        self.breakdown.pay(COST, self.components[self.phase], self.who[who], date[who], amount)

    def _accrue(
        self, payoff: str, discount: Discount, rate: float, start: np.ndarray, end: np.ndarray
    ) -> None:
        if payoff != "life_years" and rate:
            if self.window:
                start, end = np.clip(start, *self.window), np.clip(end, *self.window)
            kind, some = COST if payoff == "cost" else QALYS, end > start
            component = self.components[self.phase]
            self.breakdown.accrue(kind, component, self.who[some], start[some], end[some], rate)


class StateItems:
    """Passes the core's stays and moments to a breakdown, whose accounts are their cells."""

    def __init__(
        self,
        breakdown: Breakdown,
        components: Components,
        plan: TransitionPlan,
        integrals: Integrals | None,
    ) -> None:
        self.breakdown, self.integrals = breakdown, integrals
        self._of_state = np.array([components[name] for name in plan.state_names], np.intp)
        # Entering a first state counts nothing. Its count of -1 picks the last name, "start".
        names = [*map(_component_of, plan.counts), "start"]
        self._of_count = np.array([components.get(name, 0) for name in names], np.intp)

    def post(self, kind: str, rows: Rows) -> None:
        if kind == "stays":
            for component, chosen in _by_component(
                rows, self._of_state[rows["state"].astype(np.intp)]
            ):
                self._steady(component, only(chosen, chosen["table"] < 0))
                self._tabled(component, only(chosen, chosen["table"] >= 0))
        elif kind == "moments":
            rows, _ = one_by_one(only(rows, (rows["cost"] != 0) | (rows["qalys"] != 0)))
            for component, chosen in _by_component(
                rows, self._of_count[rows["count"].astype(np.intp)]
            ):
                for payoff, amounts in enumerate((chosen["cost"], chosen["qalys"])):
                    self.breakdown.pay(
                        payoff, component, chosen["cell"].astype(np.intp), chosen["time"], amounts
                    )

    def _steady(self, component: int, stays: Rows) -> None:
        spells = stays["cell"].astype(np.intp), stays["start"], stays["end"]
        for payoff, rates in enumerate((stays["cost"], stays["utility"])):
            self.breakdown.accrue(payoff, component, *spells, rates)

    def _tabled(self, component: int, stays: Rows) -> None:
        if not (self.integrals and len(stays["cell"])):
            return
        breakdown, edges = self.breakdown, np.append(self.breakdown.starts, np.inf)
        first, last = breakdown.period(stays["start"]), breakdown.period(stays["end"])
        source, turn = copies(last - first + 1)
        period = first[source] + turn
        start = np.maximum(stays["start"][source], edges[period])
        end = np.minimum(stays["end"][source], edges[period + 1])
        place = stays["table"][source].astype(np.intp), stays["origin"][source]
        items = {
            item: (kind, rate) for kind in (COST, QALYS) for item, rate in breakdown.items(kind)
        }
        worth = self.integrals.over(*place, start, end, [*items.values()])
        for item, amounts in zip(items, worth, strict=True):
            breakdown.enter(item, component, stays["cell"][source].astype(np.intp), period, amounts)


def _component_of(count: str) -> str:
    for prefix, component in (
        ("entered_", ""),
        ("tests_", "tests."),
        ("false_positives_", "tests."),
    ):
        if count.startswith(prefix):
            return component + count.removeprefix(prefix)
    return "start"


def _by_component(rows: Rows, components: np.ndarray) -> Iterator[tuple[int, Rows]]:
    return ((component, only(rows, components == component)) for component in np.unique(components))
