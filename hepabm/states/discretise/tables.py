"""A state's formulas and distributions, worked out on a grid of times."""

from collections.abc import Callable, Iterable, Set
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.sections.distributions import Distribution
from hepabm.states.discretise.endings import deadlines, first_due, tunnel
from hepabm.states.discretise.grid import CELL, DRAW, STEP, Grid, table, whole_steps
from hepabm.states.discretise.jumps import STAY, Span, SpanPiece, jumps, mean, pieces
from hepabm.states.schema.definition import blaming
from hepabm.states.schema.sections import Move, State

MAX_TABLE = 30_000_000
SMALL_TABLE = 1_000_000  # up to this, a table gains an axis to be right within a step
CERTAIN = 1e9  # a step's hazard that nobody outlasts, and that arithmetic can still handle
ROUNDING = 1e-14
LONGEST_PART, MOST_PARTS = 1 / 24, 240  # of a step, over which a combined curve is integrated


class StateTables:
    """One state's hazards and payoffs on a grid, for a cohort with `ages` by age and draw.

    If a stay can end at a set time, `lasts` has the steps until then, from -1 to 1, and `due` the
    move that ends it. A step's values are then those of the part of it that the stay lasts.

    States that have the same grid, ages and rows may be given one dictionary of `spans`. Formulas
    that they have in common are then worked out once.
    """

    def __init__(
        self,
        state: State,
        grid: Grid,
        ages: np.ndarray,
        rows: int,
        spans: dict[Any, Span] | None = None,
    ) -> None:
        self._spans = {} if spans is None else spans
        self.state, self.grid, self.rows = state, grid, rows
        self._clocks = state.clocks | {"time"}
        self._origins = {"time": 0.0, STAY: 0.0, "age": ages[:, None, None, :]}
        self._tunnel = tunnel(state, grid.horizon) if STAY in self._clocks else np.inf
        last = whole_steps(self._tunnel, grid.step) if self._tunnel <= grid.horizon else grid.steps
        # Those who entered on a point need one cell more, to be wholly past the tunnel's end.
        cells = min(last + 2, grid.steps + 1) if STAY in self._clocks else 1
        self.cells, self._last = min(cells, rows), last
        self._starts = self._points(rows, np.minimum(np.arange(self.cells), last))
        self.clocks = {name: at + grid.read_at * grid.step for name, at in self._starts.items()}
        self._largest = len(ages) * rows * self.cells
        for part in state.parts if self._largest > MAX_TABLE else ():
            self.check_room(part.clocks)

        self.deadlines = deadlines(state, self._origins, grid.step, grid.horizon)
        if self.deadlines:
            moves = [state.to[to] for to in self.deadlines]
            self.check_room({c for m in moves for c in (m.survival_clock, *m.ratio_clocks)})
            points = self._points(grid.steps + 1, np.arange(cells))
            waits = {list(state.to).index(to): self._wait(to, points) for to in self.deadlines}
            self.lasts, self.due = map(table, first_due(waits))

    def check_room(self, clocks: Any) -> None:
        if self._largest > MAX_TABLE and self._size(clocks) > MAX_TABLE:
            raise ValueError(
                f"would need a table of over {MAX_TABLE:,} numbers; take longer steps or fewer "
                'ages, or stop counting time in state, with tunnel = "5 years", say'
            )

    def hazard(self, move: Move, to: str) -> np.ndarray:
        """The move's hazard times the step, apart from any ending."""
        span = self._shared(self._ahead, frozenset(move.clocks))
        hazard: Any = 0.0
        with np.errstate(all="ignore"):
            chance = move.rate or move.probability
            for piece in pieces(
                [chance, *move.ratio_formulas] if chance else move.ratio_formulas, span
            ):
                if move.survival and move.survival.is_combined:
                    hazard = hazard + piece.part_of(self._combined(move, to, span, piece))
                    continue
                if move.rate:
                    base = piece.read(move.rate) * self.grid.step
                elif move.probability and move.per is not None:
                    base = -np.log1p(-piece.read(move.probability)) * (self.grid.step / move.per)
                else:
                    base = self._between(move, to, span, piece.begin, piece.end)
                ratio = move.ratio_by(piece.read)
                if np.ndim(ratio) or ratio != 1:  # a pass over a large table is worth sparing
                    base = np.where(ratio == 0, 0, base * ratio)
                hazard = hazard + piece.part_of(base)
        return table(np.minimum(hazard, CERTAIN))

    def mean(self, formula: Formula) -> np.ndarray:
        """A formula over each step."""
        return table(
            mean(formula, self._shared(self._ahead, formula.clocks))
            if formula.clocks
            else formula({})
        )

    def lasting(self) -> Any:
        """The share of each step that a stay lasts."""
        return np.clip(self._fitted(self.lasts), 0, 1) if self.deadlines else 1.0

    def allowed(self, move: Move) -> np.ndarray:
        """Where a move's ratio lets it be made at its ending, as read in the middle of a step."""
        middles = self._points(self.grid.steps, np.minimum(np.arange(self.cells), self._last), 0.5)
        return table(move.ratio(middles) > 0)

    def payoffs(self, name: str) -> list[np.ndarray]:
        """Cost and utility, per year, over each step."""
        with blaming(f"states.{name}"):
            return [self.mean(self.state.cost), self.mean(self.state.utility)]

    def payoffs_at_points(
        self, name: str, after: np.ndarray, before: np.ndarray, exact: bool
    ) -> list[np.ndarray]:
        """Cost and utility over so many cycles after each point, and then over those before it."""

        def beside(payoff: Formula, side: int) -> Span:
            def span(_: Any) -> Span:
                return self._beside(payoff, after, before, side, exact)

            return self._shared(span, payoff.clocks, side, exact)

        with blaming(f"states.{name}"):
            return [
                table(mean(payoff, beside(payoff, side)) if payoff.clocks else payoff({}))
                for side in (1, -1)
                for payoff in (self.state.cost, self.state.utility)
            ]

    def move_payoffs(self, name: str, to: str, exact: bool | None = None) -> list[np.ndarray]:
        """Cost and QALYs, for each time that the move is made.

        At an ending, the move's own clock is read exactly. The others are too, if a cell's people
        entered at one `exact` time; else they are spread over a step. None is for individuals.
        """
        move = self.state.to[to]
        with blaming(f"states.{name}.to.{to}"):
            return [
                table(mean(payoff, self._at_ending(payoff.clocks, to, exact)))
                if to in self.deadlines and payoff.clocks
                else self.mean(payoff)
                for payoff in (move.cost, move.qalys)
            ]

    def _shared(
        self, make: Callable[[frozenset[str]], Span], clocks: frozenset[str], *key: Any
    ) -> Span:
        """A span is the same in all states with the same tunnel, unless a stay can end early."""
        if STAY in clocks:
            key = (*key, self._tunnel)
        if self.deadlines or (STAY in clocks and len(clocks) > 1):  # the latter's tables are large
            return make(clocks)
        if (key := (clocks, *key)) not in self._spans:
            self._spans[key] = replace(make(clocks), shared=True)
        return self._spans[key]

    def _points(self, rows: int, cells: np.ndarray, shift: float = 0.0) -> dict[str, np.ndarray]:
        time = ((np.arange(rows) + shift) * self.grid.step).reshape(1, -1, 1, 1)
        points = {"time": time, STAY: ((cells + shift) * self.grid.step).reshape(1, 1, -1, 1)}
        return points | {"age": self._origins["age"] + time} if "age" in self._clocks else points

    def _size(self, clocks: Iterable[str], *more: np.ndarray) -> int:
        shapes = [values.shape for values in (*(self._starts[name] for name in clocks), *more)]
        return int(np.prod(np.broadcast_shapes((1,) * 4, *shapes)[:DRAW])) if shapes else 1

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        return values[:, : self.rows, : self.cells]

    def _wait(self, to: str, points: dict[str, np.ndarray]) -> np.ndarray:
        move = self.state.to[to]
        assert move.survival_clock
        wait = (self.deadlines[to].time - points[move.survival_clock]) / self.grid.step
        if not move.ratio_clocks:
            return wait
        allowed = self.allowed(move)
        steps, cells = np.arange(self.grid.steps + 1), np.arange(points[STAY].size)

        def ago(count: int) -> np.ndarray:
            values = allowed
            for axis, places in ((STEP, steps), (CELL, cells)):
                if values.shape[axis] > 1:
                    values = values.take(places - count, axis, mode="clip")
            return values

        # An ending inside the last step was allowed, or not, in that step.
        return np.where(np.where(abs(wait + 0.5) < 0.5 - 1e-7, ago(1), ago(0)), wait, np.inf)

    def _lasts_for(self, clocks: Iterable[str], whole_too: bool = False) -> Any:
        """`lasts`; or 1, if it leaves a table of these clocks alone or would make it huge."""
        if not (self.deadlines and clocks):
            return 1.0
        lasts = self._fitted(self.lasts)
        fits = self._size(clocks, lasts) <= max(self._size(clocks), SMALL_TABLE)
        return lasts if fits and (whole_too or (lasts % 1).any()) else 1.0

    def _span(self, clocks: Set[str], offsets: Values, lengths: Values, at: Values) -> Span:
        """These are in steps, of time and of time in state; smooth parts are read `at` a share."""
        step, starts, spans, points = self.grid.step, {}, {}, {}
        for clock in clocks | {"time"} if len(clocks) > 1 else clocks:
            key = STAY if clock == STAY else "time"
            start, length = self._starts[clock], lengths[key] * step
            if np.any(offsets[key]):
                start = start + offsets[key] * step
                early = np.maximum(self._origins[clock] - start, 0)  # before its clock begins
                start, length = start + early, np.maximum(length - early, 0)
            starts[clock], spans[clock], points[clock] = start, length, start + at[key] * length
        return Span(starts, spans, points, self._tunnel, (-1, 1) if self.grid.read_at else (1,))

    def _ahead(self, clocks: Set[str]) -> Span:
        """Each step, or the part of it that a stay lasts."""
        lasts = self._lasts_for(clocks)
        length = np.where(lasts > 0, lasts, 1) if np.ndim(lasts) else 1
        return self._span(clocks, _both(0), _both(length), _both(self.grid.read_at))

    def _beside(
        self, payoff: Formula, after: np.ndarray, before: np.ndarray, side: int, exact: bool
    ) -> Span:
        """The time that a cycle's point stands for, after it (side 1) or before it (-1)."""
        clocks, reach = payoff.clocks, after if side > 0 else before
        lasts = self._lasts_for(clocks)
        ahead = np.where(lasts > 0, lasts, 1)
        ended = np.where(abs(lasts + 0.5) < 0.5, lasts, 0)  # so long ago, in the last cycle
        weights = np.minimum(reach, 1).reshape(1, -1, 1, 1)
        if clocks == {STAY}:  # even weights need not give the table a row for each step
            used = weights[weights > 0] if reach.any() else weights
            if np.ptp(used) < 1e-9 or self._size(clocks, weights) > SMALL_TABLE:
                weights = used.mean()
        length = weights * (ahead if side > 0 else 1 + ended)
        offsets = _both(0 if side > 0 else ended - length)
        lengths, at = _both(length), _both(side < 0)
        if not exact:  # entrants are spread over a cycle, so a cell stands for a cycle of stay
            offsets[STAY], lengths[STAY], at[STAY] = 0, ahead, 0
            if jumps(payoff, STAY) and not self.deadlines and np.ptp(before[1:]) > 1e-9:
                offsets[STAY], lengths[STAY] = self._stay_so_far(clocks, after, before)
        elif side < 0:
            past_tunnel = (np.arange(self.cells) > self._last).reshape(1, 1, -1, 1)
            offsets[STAY], at[STAY] = np.where(past_tunnel, 0, offsets[STAY]), ~past_tunnel
        span = self._span(clocks, offsets, lengths, at)
        return replace(span, leanings=(0,)) if exact else span

    def _stay_so_far(
        self, clocks: frozenset[str], after: np.ndarray, before: np.ndarray
    ) -> tuple[Any, Any]:
        """Uneven weights shift and stretch a cell's cycle, by the weights since its entry."""
        if self._size(clocks | {"time"}) > SMALL_TABLE:
            return 0, 1
        point, cell = np.arange(self.rows).reshape(1, -1, 1, 1), np.arange(self.cells)[:, None]
        counted = (cell < point) & (cell <= self._last)
        shift = before[np.maximum(point - cell, 0)] - before[point]
        return np.where(counted, shift, 0), np.where(counted, (after + before)[point], 1)

    def _at_ending(self, clocks: frozenset[str], to: str, exact: bool | None) -> Span:
        lasts, read_at = self._lasts_for(clocks, whole_too=True), self.grid.read_at
        if np.ndim(lasts) == 0:
            return self._ahead(clocks)
        due = (self._fitted(self.due) == list(self.state.to).index(to)) & (lasts < 1)
        wait = np.where(due & (lasts > -1), lasts, 0)
        offsets, lengths = _both(wait), _both(np.where(due, 0, np.where(lasts > 0, lasts, 1)))
        other = "time" if self.state.to[to].survival_clock == STAY else STAY
        if exact is None:
            offsets[other], lengths[other] = 0, 1
        elif not exact:
            # A cycle's entrants came before its point; a step's came on both sides of it.
            offsets[other] = wait - due * (read_at or other == "time")
            lengths[other] = np.where(due, 1, lengths[other])
        return self._span(clocks, offsets, lengths, _both(read_at))

    def _between(self, move: Move, to: str, span: Span, begin: Any, end: Any) -> np.ndarray:
        """The hazard of `survival` times the step, between two shares of each span."""
        assert move.survival and move.survival_clock
        start, length = span.starts[move.survival_clock], span.lengths[move.survival_clock]
        until = self.deadlines[to].hazard_until if to in self.deadlines else np.inf
        before, after = (
            _reached(move.survival, start + share * length, until, bool(self.grid.read_at))
            for share in (begin, end)
        )
        hazard = np.where(np.isinf(after), np.inf, np.maximum(after - before, 0))
        return hazard * (self.grid.step / ((end - begin) * length))

    def _combined(self, move: Move, to: str, span: Span, piece: SpanPiece) -> np.ndarray:
        """As `_between`, with every ratio and the floor, which are read in each of some parts."""
        assert move.survival and move.survival_clock
        clock, ratio = move.survival_clock, move.ratio_by(piece.read)
        until = self.deadlines[to].hazard_until if to in self.deadlines else np.inf
        reached = partial(_reached, until=until, continuous=bool(self.grid.read_at))
        parts = min(whole_steps(self.grid.step, LONGEST_PART), MOST_PARTS)
        shares = (piece.begin + (piece.end - piece.begin) * i / parts for i in range(parts + 1))
        times = ({c: span.starts[c] + x * span.lengths[c] for c in span.starts} for x in shares)
        hazard = sum(
            move.survival.hazard_between(start, end, clock, ratio, reached)
            for start, end in pairwise(times)
        )
        return hazard * (self.grid.step / ((piece.end - piece.begin) * span.lengths[clock]))


def _reached(survival: Distribution, time: np.ndarray, until: Any, continuous: bool) -> np.ndarray:
    """The cumulative hazard. An event that is due exactly between two steps is in the earlier.

    In continuous time, such a step of a Kaplan-Meier curve is half in each: on time, on average.
    """
    time = np.minimum(time * (1 + ROUNDING), until)
    hazard = survival.cumulative_hazard(time)
    if continuous and survival.has_steps:
        before = survival.cumulative_hazard(time * (1 - 1e-9))
        hazard = np.log(2) - np.logaddexp(-before, -hazard)
    return np.where(time == 0, 0, hazard)


def _both(value: Any) -> dict[str, Any]:
    return {"time": value, STAY: value}
