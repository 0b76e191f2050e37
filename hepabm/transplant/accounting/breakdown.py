"""Say in which year each cost and QALY of a programme falls, and in which phase or state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hepabm.economics.breakdown import COST, QALYS, Breakdown
from hepabm.economics.discounting import Discount
from hepabm.economics.payoffs import Ledger
from hepabm.transplant.accounting.states import Rows, copies, one_by_one, only
from hepabm.transplant.plan.integrals import Integrals
from hepabm.transplant.plan.transitions import TransitionPlan
from hepabm.transplant.schema.groups import LifeGroup
from hepabm.transplant.schema.programme import Programme

Lines = Mapping[str, int]


def lines_of(programmes: Sequence[Programme]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(line for programme in programmes for line in _lines(programme)))


def _lines(programme: Programme) -> Iterator[str]:
    for name, group in programme.groups.items():
        if isinstance(group, LifeGroup):
            life = programme.context.lives[name]
            yield from ("start", *life.states, *(f"tests.{test}" for test in life.tests))
        else:
            yield from ("unlisted", "waiting", "transplant", "relisted", "retransplant")
            yield from (*group.payoffs.graft, "end_of_life")
        if group.donor:
            yield from ("otherwise", "operation", "donating")


class PhaseLedger(Ledger):
    """Passes the payoffs of lives with clocks to a daybook. `who` is each life's account."""

    by_phase = True

    def __init__(self, book: Breakdown, lines: Lines, who: np.ndarray, window: Any) -> None:
        self.book, self.lines, self.who, self.window = book, lines, who, window
        self.cost, self.health = book.discounts

    def pay(self, amount: float, date: np.ndarray, who: np.ndarray) -> None:
        who = who & self.covers(date)
        self.book.pay(COST, self.lines[self.phase], self.who[who], date[who], amount)

    def _accrue(
        self, payoff: str, discount: Discount, rate: float, start: np.ndarray, end: np.ndarray
    ) -> None:
        if payoff != "life_years" and rate:
            if self.window:
                start, end = np.clip(start, *self.window), np.clip(end, *self.window)
            kind, some = COST if payoff == "cost" else QALYS, end > start
            line = self.lines[self.phase]
            self.book.accrue(kind, line, self.who[some], start[some], end[some], rate)


class StateItems:
    """Passes the core's stays and moments to a daybook, whose accounts are their cells."""

    def __init__(
        self, book: Breakdown, lines: Lines, plan: TransitionPlan, integrals: Integrals | None
    ) -> None:
        self.book, self.integrals = book, integrals
        self._of_state = np.array([lines[name] for name in plan.state_names], np.intp)
        # What counts nothing, and is numbered -1, is the entry into a first state.
        names = [*map(_line_of, plan.counts), "start"]
        self._of_count = np.array([lines.get(name, 0) for name in names], np.intp)

    def post(self, kind: str, rows: Rows) -> None:
        if kind == "stays":
            for line, own in _by_line(rows, self._of_state[rows["state"].astype(np.intp)]):
                self._steady(line, only(own, own["table"] < 0))
                self._tabled(line, only(own, own["table"] >= 0))
        elif kind == "moments":
            rows, _ = one_by_one(only(rows, (rows["cost"] != 0) | (rows["qalys"] != 0)))
            for line, own in _by_line(rows, self._of_count[rows["count"].astype(np.intp)]):
                for payoff, amounts in enumerate((own["cost"], own["qalys"])):
                    self.book.pay(payoff, line, own["cell"].astype(np.intp), own["time"], amounts)

    def _steady(self, line: int, stays: Rows) -> None:
        spells = stays["cell"].astype(np.intp), stays["start"], stays["end"]
        for payoff, rates in enumerate((stays["cost"], stays["utility"])):
            self.book.accrue(payoff, line, *spells, rates)

    def _tabled(self, line: int, stays: Rows) -> None:
        if not (self.integrals and len(stays["cell"])):
            return
        book, edges = self.book, np.append(self.book.starts, np.inf)
        first, last = book.period(stays["start"]), book.period(stays["end"])
        source, turn = copies(last - first + 1)
        period = first[source] + turn
        start = np.maximum(stays["start"][source], edges[period])
        end = np.minimum(stays["end"][source], edges[period + 1])
        place = stays["table"][source].astype(np.intp), stays["origin"][source]
        items = {item: (kind, rate) for kind in (COST, QALYS) for item, rate in book.items(kind)}
        found = self.integrals.over(*place, start, end, [*items.values()])
        for item, amounts in zip(items, found, strict=True):
            book.enter(item, line, stays["cell"][source].astype(np.intp), period, amounts)


def _line_of(count: str) -> str:
    for prefix, line in (("entered_", ""), ("tests_", "tests."), ("false_positives_", "tests.")):
        if count.startswith(prefix):
            return line + count.removeprefix(prefix)
    return "start"


def _by_line(rows: Rows, lines: np.ndarray) -> Iterator[tuple[int, Rows]]:
    return ((line, only(rows, lines == line)) for line in np.unique(lines))
