"""One strategy's books for a batch: they take the core's register as it fills."""

from collections.abc import Sequence

import numpy as np

from hepabm._core.registers import Register
from hepabm.economics.breakdown import Breakdown
from hepabm.economics.discounting import Discount
from hepabm.transplant.accounting.breakdown import Lines, StateItems
from hepabm.transplant.accounting.states import (
    Rows,
    StateAccounts,
    days_waited,
    one_by_one,
    only,
    year_by_year,
)
from hepabm.transplant.accounting.years import YearlyCounts
from hepabm.transplant.plan.build import Plan
from hepabm.transplant.plan.integrals import Integrals
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.programme import Programme

KINDS = ("stays", "moments", "spells")


class Accumulator:
    """`kept` names the kinds of row that are wanted whole, for the tables of people and spells."""

    def __init__(
        self,
        programme: Programme,
        plan: Plan,
        replications: int,
        outcomes: Sequence[str],
        discounts: tuple[Discount, Discount],
        kept: Sequence[str],
        yearly: bool,
        itemised: tuple[Breakdown, Lines] | None = None,
    ) -> None:
        assert plan.courses
        self.programme, self.groups = programme, len(programme.groups)
        self.by_states = np.array([name in programme.context.lives for name in programme.groups])
        self._integrals = Integrals(plan.courses.payoffs) if plan.courses.payoffs else None
        self._terms = outcomes, plan.courses, discounts, self._integrals
        self.items = itemised and StateItems(*itemised, plan.courses, self._integrals)
        self.leaders: dict[
            int, Accumulator
        ] = {}  # by group: where its lives before listing are kept
        cells = replications * self.groups
        # Each kind of row has its own sums, so it does not matter how their chunks interleave.
        # So has each cell's part before listing, which strategies may share.
        self._accounts = {kind: StateAccounts(2 * cells, *self._terms) for kind in KINDS}
        self._yearly_counts = {
            kind: YearlyCounts(replications, programme) for kind in KINDS if yearly
        }
        self._kept: dict[str, list[Rows]] = {kind: [] for kind in kept}
        lives = programme.context.lives.values()
        dead = {f"entered_{name}" for life in lives for name, s in life.states.items() if s.dead}
        self.deaths = [i for i, count in enumerate(plan.courses.counts) if count in dead]
        self.waits = np.zeros((2, cells * len(BLOOD_GROUPS)))  # patients, days
        self.cut_short = np.zeros(replications, bool)

    def post(self, register: Register) -> None:
        for kind in (*KINDS, "people"):
            rows = getattr(register, kind).take()
            rows = rows if register.runs_ahead or kind == "people" else _in_order(rows)
            if kind in self._kept:
                self._kept[kind].append(rows)
            if kind in KINDS and len(rows["cell"]):
                self._post(kind, rows)
        livers = register.livers.take()
        if self._yearly_counts:
            self._yearly_counts["spells"].add_livers(livers)

    def _post(self, kind: str, rows: Rows) -> None:
        rows = _since_the_present(kind, rows)
        if book := self._yearly_counts.get(kind):
            self._post_by_year(kind, rows, book)
        if not self.by_states.any():
            return
        rows = self.of_the_counted(rows)
        cells = rows["cell"].astype(np.intp)
        getattr(self._accounts[kind], f"add_{kind}")(rows, 2 * cells + (rows["early"] > 0))
        if self.items:
            self.items.post(kind, rows)
        if kind == "spells":
            first = rows["spell"] == 1
            places = cells * len(BLOOD_GROUPS) + rows["blood"].astype(np.intp)
            np.add.at(self.waits[0], places, first * 1.0)
            np.add.at(self.waits[1], places, first * days_waited(rows))
            end = self.programme.arrivals_end - self.programme.burn_in
            self.cut_short[cells[rows["end"] > end] // self.groups] = True

    def _post_by_year(self, kind: str, rows: Rows, book: YearlyCounts) -> None:
        if kind == "stays":
            rows = year_by_year(rows, self._integrals, book.end)
        elif kind == "moments":
            rows, _ = one_by_one(rows)
        who = rows["cell"].astype(np.intp) // self.groups
        if kind == "stays":
            book.add_running_cost(who, rows["cost"], rows["start"], rows["end"])
        elif kind == "moments":
            book.add("cost", who, rows["time"], rows["cost"])
        else:
            book.add_spells(rows, who)

    def of_the_counted(self, rows: Rows) -> Rows:
        """Those whose lives are states; the others are accounted for by their dates."""
        wanted = rows["counted"] > 0
        if not self.by_states.all():
            wanted &= self.by_states[rows["cell"].astype(np.intp) % self.groups]
        return only(rows, wanted)

    def totals(self) -> np.ndarray:
        """By replication, group and outcome."""
        parts = self._parts()
        for group, leader in self.leaders.items():
            parts[:, group, 1] = leader._parts()[:, group, 1]
        return parts[:, :, 0] + parts[:, :, 1]

    def _parts(self) -> np.ndarray:
        totals = sum(accounts.totals for accounts in self._accounts.values())
        return np.reshape(totals, (len(self.cut_short), self.groups, 2, -1))

    def years(self) -> np.ndarray:
        return np.sum([book.figures() for book in self._yearly_counts.values()], axis=0)

    def kept(self, kind: str) -> Rows:
        parts = self._kept[kind]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def by_person(self, people: Rows) -> np.ndarray:
        """Each of these people's outcomes."""
        accounts = StateAccounts(len(people["cell"]), *self._terms)
        for kind in KINDS:
            rows = self.of_the_counted(_since_the_present(kind, self.kept(kind)))
            getattr(accounts, f"add_{kind}")(rows, self.places(rows, people))
        return accounts.totals

    def places(self, rows: Rows, people: Rows) -> np.ndarray:
        """Where each row's patient stands among `people`, who are in order of arrival."""
        own, all_of = (x["cell"] // self.groups * 2**32 + x["patient"] for x in (rows, people))
        return np.searchsorted(all_of, own)


def _since_the_present(kind: str, rows: Rows) -> Rows:
    """Earlier spells are kept only to tell the fates of those who were already there."""
    return only(rows, rows["end"] >= 0) if kind == "spells" else rows


def _in_order(rows: Rows) -> Rows:
    """A stepped model writes lives down as they happen, where a batch runs ahead."""
    order = np.argsort(rows["leg"], kind="stable")
    return {name: column[order] for name, column in rows.items()}
