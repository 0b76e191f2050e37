"""One strategy's running totals for a batch. They take the core's event log as it fills."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hepabm._core.event_log import EventLog
from hepabm.economics.discounting import Discount
from hepabm.transplant.accounting.breakdown import Components, StateItems, yearly_breakdown
from hepabm.transplant.accounting.livers import COMPONENT, LiverCosts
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
    """`kept` names the kinds of row that are wanted whole, for the tables of people and spells.

    `itemised` gives the years and the components of a breakdown, if one is wanted.
    """

    def __init__(
        self,
        programme: Programme,
        plan: Plan,
        replications: int,
        outcomes: Sequence[str],
        discounts: tuple[Discount, Discount],
        kept: Sequence[str],
        yearly: bool,
        itemised: tuple[int, Components] | None = None,
    ) -> None:
        assert plan.multistate
        self.programme, self.groups = programme, len(programme.groups)
        self.by_states = np.array([name in programme.context.lives for name in programme.groups])
        self._integrals = Integrals(plan.multistate.payoffs) if plan.multistate.payoffs else None
        self._terms = outcomes, plan.multistate, discounts, self._integrals
        cells = replications * self.groups
        self.items, of_livers = None, None
        if itemised:
            years, components = itemised
            breakdown = yearly_breakdown(cells, years, components, discounts)
            self.items = StateItems(breakdown, components, plan.multistate, self._integrals)
            breakdown = yearly_breakdown(cells + replications, years, components, discounts)
            of_livers = breakdown, components.get(COMPONENT, 0)
        self.livers = LiverCosts(programme, replications, discounts[0], of_livers)
        # By group: the strategy that keeps its lives before listing, if that is another.
        self.leaders: dict[int, Accumulator] = {}
        # Each kind of row has its own sums, so it does not matter how their chunks interleave.
        # A cell (a replication and a group) has two accounts: after the first listing, and before
        # it. Strategies may share the second.
        self._accounts = {kind: StateAccounts(2 * cells, *self._terms) for kind in KINDS}
        self._yearly_counts = {
            kind: YearlyCounts(replications, programme) for kind in (*KINDS, "livers") if yearly
        }
        self._kept: dict[str, list[Rows]] = {kind: [] for kind in (*kept, "statistics")}
        lives = programme.context.lives.values()
        dead = {f"entered_{name}" for life in lives for name, s in life.states.items() if s.dead}
        self.deaths = [i for i, count in enumerate(plan.multistate.counts) if count in dead]
        self.waits = np.zeros((2, cells * len(BLOOD_GROUPS)))  # patients, days
        self.cut_short = np.zeros(replications, bool)

    def post(self, log: EventLog) -> None:
        """Empty the core's log into the running totals."""
        for kind in (*KINDS, "people"):
            rows = getattr(log, kind).take()
            rows = rows if log.runs_ahead or kind == "people" else _in_order(rows)
            if kind in self._kept:
                self._kept[kind].append(rows)
            if kind in KINDS and len(rows["cell"]):
                self._post(kind, rows)
        livers = log.livers.take()
        if "livers" in self._kept:
            self._kept["livers"].append(livers)
        if livers["cost"].any():
            self.livers.add(livers)
        if counts := self._yearly_counts.get("livers"):
            counts.add_livers(livers, livers["cell"].astype(np.intp) // self.groups)
        if log.statistics and len(log.statistics.reports):
            self._kept["statistics"].append(log.statistics.reports.take())

    def sums(self) -> list[Any]:
        """All that it has added up or kept so far."""
        arrays = [self.waits, self.cut_short, self.livers.totals]
        arrays += [accounts.sums for accounts in self._accounts.values()]
        arrays += [x for counts in self._yearly_counts.values() for x in counts.sums.values()]
        if self.items and self.livers.itemised:
            arrays += [self.items.breakdown.sums, self.livers.itemised[0].sums]
        return [*arrays, *self._kept.values()]

    def continue_from(self, sums: Sequence[Any]) -> None:
        """Start with the `sums` of a past."""
        for running, past in zip(self.sums(), sums, strict=True):
            running[:] = past

    def statistics(self, table: np.ndarray, centres: Sequence[int]) -> None:
        """Fill a table by replication, year, statistic and centre."""
        for rows in self._kept["statistics"]:
            *places, centre = (rows[name].astype(np.intp) for name in [*rows][:-1])
            table[*places, np.take(centres, centre)] = rows["value"]

    def _post(self, kind: str, rows: Rows) -> None:
        rows = _since_the_present(kind, rows)
        if counts := self._yearly_counts.get(kind):
            self._post_by_year(kind, rows, counts)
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

    def _post_by_year(self, kind: str, rows: Rows, counts: YearlyCounts) -> None:
        if kind == "stays":
            rows = year_by_year(rows, self._integrals, counts.end)
        elif kind == "moments":
            rows, _ = one_by_one(rows)
        who = rows["cell"].astype(np.intp) // self.groups
        if kind == "stays":
            counts.add_running_cost(who, rows["cost"], rows["start"], rows["end"])
        elif kind == "moments":
            counts.add("cost", who, rows["time"], rows["cost"])
        else:
            counts.add_spells(rows, who)

    def of_the_counted(self, rows: Rows) -> Rows:
        """The rows of counted people with states. Lives with clocks are added up from dates."""
        wanted = rows["counted"] > 0
        if not self.by_states.all():
            wanted &= self.by_states[rows["cell"].astype(np.intp) % self.groups]
        return only(rows, wanted)

    def totals(self) -> np.ndarray:
        """By replication, group and outcome."""
        sums = self._split_at_listing()
        for group, leader in self.leaders.items():
            sums[:, group, 1] = leader._split_at_listing()[:, group, 1]
        return sums[:, :, 0] + sums[:, :, 1]

    def _split_at_listing(self) -> np.ndarray:
        """By replication, group, after (0) or before (1) the first listing, and outcome."""
        totals = sum(accounts.totals for accounts in self._accounts.values())
        return np.reshape(totals, (len(self.cut_short), self.groups, 2, -1))

    def years(self) -> np.ndarray:
        return np.sum([counts.figures() for counts in self._yearly_counts.values()], axis=0)

    def kept(self, kind: str) -> Rows:
        """In order of replication. A past's rows for the whole batch come before any others."""
        chunks = self._kept[kind]
        rows = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
        replication = rows["cell"] // self.groups
        if (np.diff(replication) >= 0).all():
            return rows
        order = np.argsort(replication, kind="stable")
        return {name: column[order] for name, column in rows.items()}

    def by_person(self, people: Rows) -> np.ndarray:
        """Each of these people's outcomes."""
        accounts = StateAccounts(len(people["cell"]), *self._terms)
        for kind in KINDS:
            rows = self.of_the_counted(_since_the_present(kind, self.kept(kind)))
            getattr(accounts, f"add_{kind}")(rows, self.places(rows, people))
        return accounts.totals

    def liver_costs(self, people: Rows) -> np.ndarray:
        """What each of these people's livers cost, without and with discount."""
        livers, costs = self.kept("livers"), np.zeros((len(people["cell"]), 2))
        livers = only(livers, (livers["counted"] > 0) & (livers["cost"] != 0))
        np.add.at(costs, self.places(livers, people), self.livers.outcomes(livers))
        return costs

    def places(self, rows: Rows, people: Rows) -> np.ndarray:
        """Where each row's patient stands among `people`, who are in order of arrival."""
        wanted, everyone = (x["cell"] // self.groups * 2**32 + x["patient"] for x in (rows, people))
        return np.searchsorted(everyone, wanted)


def _since_the_present(kind: str, rows: Rows) -> Rows:
    """Earlier spells are kept only to tell the fates of those who were already there."""
    return only(rows, rows["end"] >= 0) if kind == "spells" else rows


def _in_order(rows: Rows) -> Rows:
    """A stepped model writes lives down as they happen, where a batch runs ahead."""
    order = np.argsort(rows["segment"], kind="stable")
    return {name: column[order] for name, column in rows.items()}
