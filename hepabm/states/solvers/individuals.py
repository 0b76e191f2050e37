"""One group under one strategy, in the form that the compiled simulation takes."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from hepabm._core import lives
from hepabm._core.streams import label
from hepabm.economics.discounting import Discount
from hepabm.results.solver import stop_if_unwanted
from hepabm.scenario.sections.distributions import Distribution, Exponential
from hepabm.states.discretise.grid import CELL, STEP, Grid
from hepabm.states.discretise.jumps import STAY
from hepabm.states.discretise.profiles import Profile
from hepabm.states.discretise.tables import StateTables
from hepabm.states.schema.definition import StateDefinition, blaming
from hepabm.states.schema.sections import Move, Test
from hepabm.states.solvers.sojourn import continuous_hazard
from hepabm.states.solvers.stream_labels import move_label, screening_labels
from hepabm.survival.event_times import Catalogue

UNIT_RATE = Distribution.model_construct(exponential=Exponential.model_construct(rate=1.0))


class CoreMove(NamedTuple):
    to: int
    place: int
    purpose: int
    distribution: int = -1
    hazard_ratio: float = 1.0
    edges: np.ndarray | None = None
    reached: np.ndarray | None = None
    from_entry: bool = False
    ending: np.ndarray | None = None
    by_stay: bool = False


class CoreTest(NamedTuple):
    attendance: int
    result: int
    first: float
    every: float
    adherence: float
    weights: np.ndarray
    positive: np.ndarray
    leads_to: np.ndarray


@dataclass(frozen=True)
class People:
    """A column for each fact. Ages, paths and states are places in the cohort's lists."""

    keys: np.ndarray
    ages: np.ndarray
    paths: np.ndarray  # through the tree; -1 for a life that is taken up part of the way through
    states: np.ndarray
    since: np.ndarray
    until: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: Any) -> "People":
        return People(*(getattr(self, field.name)[rows] for field in fields(self)))


class Individuals:
    """Draws a group's people, and says what happens to them."""

    def __init__(
        self, model: StateDefinition, group: str, discounts: tuple[Discount, Discount]
    ) -> None:
        self.model, self.group, self.cohort = model, group, model.cohorts[group]
        self.number = {name: i for i, name in enumerate(self.cohort.states)}
        steps = Grid.over(model.horizon, model.step, 0.5, "step").steps
        self.grid = Grid(model.horizon / steps, steps, model.horizon, 0.5)
        ages, shares = self.cohort.age.table()
        self.ages, self._age_shares = ages.ravel(), shares.ravel()
        self.tables = {}
        for name, state in self.cohort.states.items():
            with blaming(f"states.{name}"):
                self.tables[name] = StateTables(state, self.grid, ages, steps)
        catalogue = Catalogue()
        moves = [
            [clock for to in state.to for clock in self._clocks(name, to, catalogue)]
            for name, state in self.cohort.states.items()
        ]
        tests = [self._test(name, test, discounts) for name, test in self.cohort.tests.items()]
        self._core = lives.Lives(moves, tests, catalogue.entries, len(ages), self.grid.step)

    def draw(self, seed: int, replication: int, first: int, count: int) -> People:
        """`count` people, from the `first` of a replication on into the next ones."""
        size = self.model.cohort_size
        keys = lives.people(seed, label(self.group), replication, first, count, size)
        paths = _choose(keys, "path", [path.share for path in self.cohort.paths])
        states = np.array([self.number[path.state] for path in self.cohort.paths], np.intc)[paths]
        ages = _choose(keys, "age", self._age_shares)
        return People(keys, ages, paths, states, np.zeros(count), np.full(count, self.grid.horizon))

    def live(
        self, people: People, rows: np.ndarray | None = None, rounds: np.ndarray | None = None
    ) -> Iterator[tuple[People, np.ndarray, np.ndarray]]:
        """Yield the people, some at a time, with their stays and their tallies of tests.

        Tests taken and positives are also added to `rounds`, by the person's row, test and round.
        """
        while len(people):
            stop_if_unwanted()
            columns = people.keys, people.ages, people.states, people.since, people.until
            try:
                accounts = None if rows is None else rows[-len(people) :].astype(np.intc)
                stays, tallies = self._core.live(*columns, accounts, rounds)
            except OverflowError as fault:
                raise ValueError(
                    f"states.{list(self.number)[fault.args[0]]}: someone has made over "
                    f"{lives.MAX_STAYS:,} moves; lower the rates, or use the sojourn solver"
                ) from None
            yield people[: len(tallies)], stays, tallies
            people = people[len(tallies) :]

    def _clocks(self, name: str, to: str, catalogue: Catalogue) -> Iterator[CoreMove]:
        """The core's clocks for a move: one, and a second for the ending of a tabulated hazard."""
        tables, move = self.tables[name], self.cohort.states[name].to[to]
        hazard = continuous_hazard(name, to, tables)
        place = list(tables.state.to).index(to)
        named = CoreMove(self.number[to], place, move_label(name, to))
        if move.survival is None and hazard.size == 1:
            exact, ratio = UNIT_RATE, hazard.item() / self.grid.step
        elif move.survival and _drawn_exactly(move, tables):
            exact, ratio = move.survival, float(move.ratio({}))
        else:
            yield self._following(hazard, named)
            if to in tables.deadlines:
                ending = np.ravel(tables.deadlines[to].time)
                ending = ending - self.ages if move.survival_clock == "age" else ending
                clock = self._following(tables.allowed(move), named)
                yield clock._replace(ending=ending, by_stay=move.survival_clock == STAY)
            return
        with blaming(f"states.{name}.to.{to}"):
            number = catalogue.number(exact if ratio > 0 else None)
        yield named._replace(distribution=number, hazard_ratio=ratio or 1.0)

    def _following(self, hazard: np.ndarray, move: CoreMove) -> CoreMove:
        # With only time in state to follow, a search replaces a walk from band to band.
        from_entry = hazard.shape[STEP] == 1
        profile = Profile(hazard.swapaxes(STEP, CELL) if from_entry else hazard, self.grid.step)
        reached = np.pad(np.cumsum(profile.values, axis=2), [(0, 0), (0, 0), (1, 0)])
        return move._replace(edges=profile.edges, reached=reached, from_entry=from_entry)

    def _test(self, name: str, test: Test, discounts: tuple[Discount, Discount]) -> CoreTest:
        positive, leads_to = np.full((2, len(self.number)), -1.0)
        for state, to, chance in test.results():
            positive[self.number[state]] = chance
            leads_to[self.number[state]] = -1 if to is None else self.number[to]
        times = test.times(self.grid.horizon)
        weights = np.stack([discount.factor(times) for discount in discounts], axis=1)
        streams = screening_labels(name)
        schedule = test.start, test.every, test.adherence
        return CoreTest(*streams, *schedule, weights, positive, leads_to)


def _drawn_exactly(move: Move, tables: StateTables) -> bool:
    """Whether a survival distribution needs no table: it starts on entry, at a steady ratio."""
    bent = move.ratio_clocks or (move.survival and move.survival.is_combined)
    return move.survival_clock == STAY and not bent and tables.state.tunnel is None


def _choose(keys: np.ndarray, purpose: str, shares: Any) -> np.ndarray:
    if len(shares) == 1:
        return np.zeros(len(keys), np.intc)
    drawn = lives.draws(keys, label(purpose))
    return np.searchsorted(np.cumsum(shares)[:-1], drawn).astype(np.intc)
