"""Put the groups' lives as states into the numbers that the core reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import inf, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hepabm._core.multistate import MAX_EVENTS, Listing
from hepabm._core.streams import label
from hepabm.files.errors import InputError
from hepabm.scenario.language.formulas import CLOCKS, ONE, ZERO, Formula
from hepabm.states.solvers.stream_labels import move_label, screening_labels
from hepabm.survival.event_times import Catalogue, Piece
from hepabm.transplant.plan.compiler import NONE, Compiler
from hepabm.transplant.plan.integrals import ClockTable, tabulate
from hepabm.transplant.schema.clock_bands import edges
from hepabm.transplant.schema.programme import ENDING, Programme

if TYPE_CHECKING:
    from hepabm.states.schema.sections import Move
    from hepabm.transplant.schema.multistate import Life, LifeState
    from hepabm.transplant.schema.recorded import Timeline

LISTINGS = {
    None: Listing.UNLISTED,
    "inactive": Listing.INACTIVE,
    "active": Listing.ACTIVE,
    "urgent": Listing.URGENTLY,
}
FAULTS = {
    "endless": f"someone neither died nor left it; find the move that need not come, and {ENDING}, "
    "or give the scenario a horizon",
    "restless": f"someone has had over {MAX_EVENTS:,} moves, reviews and tests; look for a "
    "loop of very fast moves, or for a life that need not end",
    "unsettled": "long after the counted years, someone has neither been matched nor died; "
    "let everyone who waits be mortal, or give the scenario a horizon",
    "listings": "a replication may have 60,000,000 listings; shorten it",
}
# Beyond these, a table's running sums would lose the small values among the large.
LARGEST_HAZARD, LARGEST_PAYOFF = 1e4, 1e9
FEW_BANDS = 8  # up to this many, logging a stay for each band is quicker than a table
Row = dict[str, Any]


class TransitionPlan(NamedTuple):
    groups: list[Row]
    starts: list[Row]
    states: list[Row]
    moves: list[Row]
    screenings: list[Row]
    records: list[tuple[float, int, int, int]]
    updates: list[tuple[float, float, int]]
    edges: list[float]
    cells: list[float]  # of the tables of hazards
    distributions: list[tuple[Piece, ...]]
    purposes: list[int]
    horizon: float
    reviews_end: float
    make_error: Callable[[str, int], InputError]
    # For the accounts: what each of the core's states is called, and what each count is of
    state_names: list[str]
    counts: list[str]
    payoffs: list[ClockTable]


class TransitionPlanner:
    def __init__(self, programme: Programme, compiler: Compiler) -> None:
        self.compiler, self.catalogue = compiler, Catalogue()
        self.places: list[str] = []
        purposes = [label(purpose) for purpose in ("start", "score", "review", "surgery")]
        ends = programme.stop, programme.arrivals_end
        self.plan = TransitionPlan(
            [],
            [],
            [],
            [],
            [],
            [],
            [],
            [],
            [],
            [],
            purposes,
            *ends,
            self._make_error,
            [],
            ["people"],
            [],
        )
        for name, group in programme.groups.items():
            horizon = getattr(group, "horizon", None) or inf
            self._add(f"groups.{name}", programme.context.lives.get(name), horizon)
        self.plan.distributions.extend(self.catalogue.entries)

    def _make_error(self, fault: str, state: int) -> InputError:
        place = "" if state == NONE else f"{self.places[state]}: "
        return InputError(f"{self.compiler.origin}{place}{FAULTS[fault]}")

    def _add(self, place: str, life: Life | None, horizon: float) -> None:
        group: Row = dict.fromkeys(("start", "scores", "changes", "review_every"), NONE)
        group |= {"horizon": horizon, "looks_ahead": False, "first_record": NONE}
        self.plan.groups.append(group)
        if life is None:
            return
        plan, compiler = self.plan, self.compiler
        self.number = {name: len(plan.states) + i for i, name in enumerate(life.states)}
        shares = (life.start_shares or {}).values() or [
            Formula.constant(float(path.share)) for path in life.paths
        ]
        starts = {
            path.place.removeprefix("start."): i
            for i, path in enumerate(life.paths, len(plan.starts))
        }
        choice = dict(zip(starts, shares, strict=True))
        group["start"] = compiler.choice(f"{place}.start", choice, starts.__getitem__)
        for path in life.paths:
            payoffs = {"cost": path.cost, "qalys": path.qalys, "life_years": path.life_years}
            plan.starts.append({"state": self.number[path.state], **payoffs})
        if severity := life.severity:
            for key in ("scores", "changes"):
                if scores := getattr(severity, key):
                    group[key] = compiler.choice(f"{place}.severity.{key}", scores.choice, float)
            every = severity.review_every
            group["review_every"] = compiler.formula(f"{place}.severity.review_every", every)
        listable = life.leading_to({name for name, state in life.states.items() if state.list})
        for name, state in life.states.items():
            self.places.append(f"{place}.states.{name}")
            plan.state_names.append(name)
            plan.states.append(self._state(name, state, life) | {"may_be_listed": name in listable})
        group["looks_ahead"] = self._may_skip_reviews(life)
        if life.timeline:
            group["first_record"] = len(plan.records)
            self._add_records(life.timeline, len(plan.states) - len(life.states))

    def _may_skip_reviews(self, life: Life) -> bool:
        """Whether a review that leaves the score as it was changes nothing.

        It does change something if a formula is taken at the middle of each span between reviews.
        """
        if not (life.severity and life.severity.changes and life.severity.review_every):
            return False
        formulas = [life.severity.review_every, *life.severity.changes.choice.values()]
        if any(formula.variables - {"score"} for formula in formulas if formula):
            return False
        for state in (self.plan.states[self.number[name]] for name in life.states):
            moves = self.plan.moves[state["first_move"] :][: state["moves"]]
            for row in [*moves, *[state] * state["pays_by_score"]] if state["listing"] else ():
                if any(row["bands"]["count"]) and row["table"]["clock"] == NONE:
                    return False
        return True

    def _add_records(self, timeline: Timeline, first_state: int) -> None:
        def numbered(states: np.ndarray) -> list[int]:
            return np.where(states < 0, NONE, states + first_state).tolist()

        patients = np.arange(len(timeline.stops) + 1)
        ends = (np.searchsorted(timeline.patient, patients) + len(self.plan.updates)).tolist()
        stops, states = timeline.stops.tolist(), numbered(timeline.first_state)
        self.plan.records.extend(zip(stops, states, ends, ends[1:], strict=False))
        columns = timeline.time.tolist(), timeline.score.tolist(), numbered(timeline.state)
        self.plan.updates.extend(zip(*columns, strict=True))

    def _state(self, name: str, state: LifeState, life: Life) -> Row:
        plan, place, surgery = self.plan, self.places[-1], state.surgery
        first = {"first_move": len(plan.moves), "first_screening": len(plan.screenings)}
        plan.moves.extend(self._move(name, to, move) for to, move in state.to.items())
        plan.screenings.extend(self._screenings(name, life))
        price, then = (surgery.cost, surgery.then) if surgery else (None, None)
        bands, table = edges([state.cost, state.utility]), None
        first_row = sum(earlier.values.shape[1] for earlier in plan.payoffs)
        if sum(map(len, bands.values())) > FEW_BANDS:
            table = tabulate([state.cost, state.utility], bands, LARGEST_PAYOFF)
            plan.payoffs.extend([table] if table else [])
        return first | {
            "moves": len(state.to),
            "screenings": len(plan.screenings) - first["first_screening"],
            "listing": LISTINGS[state.list],
            "dead": state.dead,
            "label": self.compiler.codes[name],
            "entered": self._count(f"entered_{name}"),
            "entry_cost": state.entry_cost,
            "entry_qalys": state.entry_qalys,
            "cost": self._formula(f"{place}.cost", state.cost, ZERO),
            "utility": self._formula(f"{place}.utility", state.utility, ZERO),
            "pays_by_score": "score" in state.cost.variables | state.utility.variables,
            "bands": self._bands(bands),
            "table": self._table(table, first_row),
            "surgery_cost": self._formula(f"{place}.surgery.cost", price, ZERO),
            "after_surgery": self.compiler.choice(
                f"{place}.surgery.then", then, self.number.__getitem__
            ),
        }

    def _move(self, name: str, to: str, move: Move) -> Row:
        place = f"{self.places[-1]}.to.{to}"
        form, rate = ("probability", move.probability) if move.per else ("rate", move.rate)
        clock, regression, ratio = move.survival_clock, move.regression, move.hazard_ratio
        if move.multiplier:  # as a cycle shrinks, a multiple of its chance is one of the hazard
            ratio = Formula.of("ratio * times", {"ratio": ratio, "times": move.multiplier}, low=0)
        factors, hazard = [rate or ONE, ratio, regression or ZERO], partial(_hazard, move.per)
        bands, table = edges(factors), None
        steady = not any(factor.variables for factor in factors)
        whole = all(factor.variables == factor.clocks for factor in factors)
        if rate and (whole or not any(factor.clocks for factor in factors[1:])):
            table = tabulate(factors if whole else [rate, ONE, ZERO], bands, LARGEST_HAZARD, hazard)
        first_cell = len(self.plan.cells)
        self.plan.cells.extend(table.of_hazard().tolist() if table else ())
        return {
            "purpose": move_label(name, to),
            "to": self.number[to],
            "rate": self._formula(f"{place}.{form}", rate),
            "per": move.per or 0,
            "distribution": self.catalogue.number(move.survival) if move.survival else NONE,
            "clock": CLOCKS.index(clock) if clock else NONE,
            "hazard_ratio": self._formula(f"{place}.hazard_ratio", ratio, ONE),
            "regression": self._formula(f"{place}.coefficients", regression),
            "cost": self._formula(f"{place}.cost", move.cost, ZERO),
            "qalys": self._formula(f"{place}.qalys", move.qalys, ZERO),
            "steady": hazard([factor({}) for factor in factors]).item() if steady else nan,
            "bands": self._bands(bands),
            "table": self._table(table, first_cell),
            "whole": whole,
        }

    def _screenings(self, state: str, life: Life) -> Iterable[Row]:
        for t, (name, test) in enumerate(life.tests.items()):
            attendance, result = screening_labels(name)
            for tested, to, positive in test.results():
                if tested == state:
                    keys = ("every", "adherence", "cost", "work_up_cost", "work_up_qalys")
                    yield {key: getattr(test, key) for key in keys} | {
                        "test": t,
                        "attendance": attendance,
                        "result": result,
                        "taken": self._count(f"tests_{name}"),
                        "false_positive": self._count(f"false_positives_{name}"),
                        "leads_to": NONE if to is None else self.number[to],
                        "first": test.start,
                        "until": inf if test.until is None else test.until,
                        "positive": positive,
                    }

    def _formula(self, place: str, formula: Formula | None, usual: Formula | None = None) -> int:
        """The core needs no formula for the `usual` value."""
        return NONE if formula is usual else self.compiler.formula(place, formula)

    def _count(self, outcome: str) -> int:
        if outcome not in self.plan.counts:
            self.plan.counts.append(outcome)
        return self.plan.counts.index(outcome)

    def _table(self, table: ClockTable | None, first: int) -> Row:
        row = {"clock": NONE, "bands": 0, "first": first, "first_edge": len(self.plan.edges)}
        if table:
            self.plan.edges.extend(table.edges.tolist())
            row |= {"clock": CLOCKS.index(table.clock), "bands": len(table.edges) - 1}
        return row | {"others": self._bands(table.others if table else {})}

    def _bands(self, by_clock: Mapping[str, np.ndarray]) -> Row:
        bands = {"first": [0, 0, 0], "count": [0, 0, 0]}
        for clock, bounds in by_clock.items():
            c = CLOCKS.index(clock)
            bands["first"][c], bands["count"][c] = len(self.plan.edges), len(bounds)
            self.plan.edges.extend(bounds.tolist())
        return bands


def _hazard(per: float | None, factors: list[Any]) -> np.ndarray:
    """Of a move's rate or probability, its ratio and its regression, as the core would find it."""
    rate, ratio, regression = factors
    rate = -np.log1p(-rate) / per if per else rate
    return np.array([rate * (ratio * np.exp(np.minimum(regression, 100)))])
