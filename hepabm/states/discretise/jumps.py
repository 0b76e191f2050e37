"""Formulas that jump, such as `time < 2`, read over a span of time instead of at a point.

A span is cut wherever one of a formula's decisions changes. Each piece counts for its length, with
its decisions made in its middle, and the smooth rest of the formula read where the solver would
read it anyway. So a smooth formula is untouched, and `<` means the same as `<=`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np

from hepabm.scenario.language.fields import holds
from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.scenario.language.syntax_tree import Node, Values, node

STAY = "time_in_state"
MARGIN = 1e-8  # years: a jump this near the end of a span is on it
NUDGE = 4e-9  # years: enough to settle a comparison, and within the margin
MOST_CUTS = 400  # in one span; what lies beyond the last is cut evenly
CUTS_AT_MOST = 20_000_000  # in all the spans of one table
DECIDING = {clock: node("name", value=f"{clock}'") for clock in CLOCKS}


class Jumps(NamedTuple):
    """The parts of a formula that matter to finding its jumps."""

    decisions: tuple[Node, ...]  # the parts that jump as the clocks run
    turns: tuple[Node, ...]  # tests for where a decision's operand may turn back
    instants: tuple[Node, ...]  # comparisons that single out a moment, as `time == 2` does
    tree: Node  # the formula, with its decisions made on clocks of their own


@lru_cache(maxsize=4096)
def analyse(tree: Node) -> Jumps:
    running: set[Node] = set()  # the parts that change without a jump
    decisions, instants, new = [], [], dict[Node, Node]()
    for part in tree.parts:
        new[part] = node(part.op, *[new[p] for p in part.operands], value=part.value)
        if part.op == "name" and part.value in CLOCKS:
            running.add(part)
        elif running.intersection(part.operands):
            if _is_instant(part):
                instants.append(part)
            elif _is_decision(part):
                decisions.append(part)
                new[part] = part.replacing(DECIDING)
            else:
                running.add(part)
    beneath = dict.fromkeys(p for decision in decisions for p in decision.parts if p in running)
    turns = [node("<", *p.operands) for p in beneath if p.op in ("min", "max")]
    zero = node("number", value=0.0)
    turns += [node("<", p.operands[0], zero) for p in beneath if p.op in ("abs", "**")]
    return Jumps(tuple(decisions), tuple(turns), tuple(instants), new[tree])


def _is_decision(part: Node) -> bool:
    if part.op == "table":
        return part.value.between == "steps"
    return part.op in ("<", "<=", ">", ">=", "floor", "ceil")


def _is_instant(part: Node) -> bool:
    sides = [side.value for side in part.operands]
    if part.op in ("<=", ">"):
        return sides in (["time", 0], [STAY, 0])
    if part.op in (">=", "<"):
        return sides in ([0, "time"], [0, STAY])
    return part.op in ("==", "!=")


def jumps(formula: Formula, clock: str | None = None) -> bool:
    """Whether a formula jumps as `clock` runs, or as any does."""
    decisions = analyse(formula.tree).decisions if formula.clocks else ()
    return any(clock is None or clock in decision.names for decision in decisions)


@dataclass(frozen=True)
class Span:
    """For each place in a table, the stretch of each clock that it stands for."""

    starts: Values
    lengths: Values
    points: Values  # where smooth formulas are read
    tunnel: float = np.inf
    # People enter during a step, so their time in state is a little under (-1) or over (1) its
    # cell's. A test of the time of entry, as in `time - time_in_state < 2`, is averaged over these.
    leanings: Sequence[int] = (0,)
    shared: bool = False  # by several states, so that what is worked out on it is worth keeping
    _kept: dict[Any, Any] = field(default_factory=dict, init=False, compare=False)

    def once(self, key: Any, numbers: Values, work: Callable[[], Any]) -> Any:
        """The outcome of `work`, which is kept unless any of its `numbers` is an array of draws."""
        if not (self.shared and all(isinstance(x, float) for x in numbers.values())):
            return work()
        if (key := (key, *numbers.items())) not in self._kept:
            outcome = work()
            self._kept[key] = list(outcome) if isinstance(outcome, Iterator) else outcome
        return self._kept[key]

    def at(self, share: Any, clocks: Iterable[str], margin: float = MARGIN) -> dict[str, Any]:
        """The clocks, a `share` of the way through."""
        times = {}
        for clock in clocks:
            length = self.lengths[clock]
            inside = np.minimum(margin, length / 2)
            since = np.minimum(np.maximum(share * length, inside), length - inside)
            times[clock] = self.starts[clock] + since
        if STAY in times:
            times[STAY] = np.minimum(times[STAY], self.tunnel + MARGIN)
        return _possible(times)


class SpanPiece(NamedTuple):
    """A part of each span, from the share `begin` to `end`, in which no formula jumps."""

    begin: Any
    end: Any
    weight: float
    read: Callable[[Formula], Any]

    def part_of(self, mean: Any) -> Any:
        """What its own `mean` adds to the span's."""
        share = self.weight * (self.end - self.begin)
        return mean * share if np.ndim(share) == 0 else np.where(share > 0, mean, 0) * share


def mean(formula: Formula, span: Span) -> Any:
    """A formula's mean over each span."""

    def work() -> Any:
        return sum(piece.part_of(piece.read(formula)) for piece in pieces([formula], span))

    if not jumps(formula):
        return _at_points(span, formula)
    return span.once(("mean", formula.tree, formula.low, formula.high), formula.numbers, work)


def pieces(formulas: Iterable[Formula], span: Span) -> Iterable[SpanPiece]:
    """Cut each span wherever any of these formulas jumps."""
    formulas = [formula for formula in formulas if jumps(formula)]
    if not formulas:
        return [SpanPiece(0.0, 1.0, 1.0, partial(_at_points, span))]
    analyses = [analyse(formula.tree) for formula in formulas]
    tests = tuple(dict.fromkeys(test for one in analyses for test in (*one.decisions, *one.turns)))
    numbers = {name: value for formula in formulas for name, value in formula.numbers.items()}
    numbers = {name: numbers[name] for test in tests for name in test.names.difference(CLOCKS)}
    return span.once(tests, numbers, partial(_pieces, tests, numbers, span))


def _at_points(span: Span, formula: Formula) -> Any:
    if not formula.variables:
        return formula({})
    key = formula.tree, formula.low, formula.high
    return span.once(key, formula.numbers, lambda: formula(span.points))


def _pieces(tests: Sequence[Node], numbers: Values, span: Span) -> Iterator[SpanPiece]:
    on_entry = any(STAY in test.names and test.names & {"time", "age"} for test in tests)
    leanings = span.leanings if on_entry else (0,)
    for leaning in leanings:
        leant = span
        if leaning:  # but not for those who have been there from the start
            stay = span.starts[STAY]
            stay = stay + leaning * NUDGE * (
                stay < span.points["time"] - span.lengths["time"] * 0.6
            )
            leant = replace(span, starts={**span.starts, STAY: stay})
        begin = low = high = np.zeros(())
        for end in _cuts(tests, numbers, leant):
            # Where a span has run out of pieces, its last is read again, and counts for nothing.
            low, high = np.where(end > begin, begin, low), np.where(end > begin, end, high)
            yield SpanPiece(begin, end, 1 / len(leanings), partial(_read, leant, low, high, {}))
            begin = end


def _read(span: Span, begin: Any, end: Any, kept: dict[Any, Any], formula: Formula) -> Any:
    if not jumps(formula):
        return _at_points(span, formula)
    if (clocks := _needed(formula.clocks)) not in kept:
        kept[clocks] = _clocks_within(span, begin, end, clocks)
    known, middle = kept[clocks]
    value = analyse(formula.tree).tree({**formula.numbers, **known})
    fine = (value >= formula.low) & (value <= formula.high)
    # At the very edge of its piece, a formula may not be defined.
    return value if holds(fine) else np.where(fine, value, formula(middle))


def _clocks_within(span: Span, begin: Any, end: Any, clocks: frozenset[str]) -> tuple[Any, Any]:
    """The clocks by which a piece's formulas are read, and those in its middle."""
    middle, first, last = (span.at(share, clocks, 0) for share in ((begin + end) / 2, begin, end))
    known = {c: np.minimum(np.maximum(span.points[c], first[c]), last[c]) for c in clocks}
    if STAY in clocks:  # at the end of a tunnel, only the decisions stop short of the point
        known[STAY] = np.where(first[STAY] >= span.tunnel, span.points[STAY], known[STAY])
    deciding = {DECIDING[clock].value: middle[clock] for clock in clocks}
    return _possible(known) | deciding, middle


def _cuts(tests: Sequence[Node], numbers: Values, span: Span) -> Iterator[Any]:
    """Where each piece ends, as a share of the span."""
    names = frozenset().union(*(test.names for test in tests))
    clocks = _needed(names.intersection(CLOCKS))

    def answers(share: Any) -> list[Any]:
        known = {**numbers, **span.at(share, clocks)}
        return [test(known) for test in tests]

    def differ(these: list[Any], those: list[Any]) -> Any:
        return reduce(np.logical_or, map(np.not_equal, these, those))

    first = answers(0.0)
    changing = differ(first, answers(0.5)) | differ(first, answers(1.0))
    if changing.any():
        # From here on, only the spans that have a jump are searched.
        changing = changing | np.zeros_like(sum(span.at(0.0, clocks).values()), bool)

        def among(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
            return {n: np.broadcast_to(values[n], changing.shape)[changing] for n in names}

        numbers = among(numbers, numbers)
        span = Span(among(span.starts, clocks), among(span.lengths, clocks), {}, span.tunnel)
        low = np.zeros(changing.sum())
        parts = np.linspace(0, 1, min(max(2000 // len(low), 2), 64) + 1)[:, None]
        most = min(max(CUTS_AT_MOST // changing.size, 8), MOST_CUTS)
        each = np.arange(len(low))
        for count in range(2 * most):
            high = np.ones(len(low))
            if count >= most:
                high = low + (1 - low) / (2 * most - count)
            else:
                first = answers(low)
                for _ in range(ceil(log(1e10, len(parts) - 1))):
                    shares = low + (high - low) * parts
                    changed = differ(first, answers(shares[1:]))
                    changed[-1] = True
                    index = changed.argmax(axis=0)
                    low, high = shares[index, each], shares[index + 1, each]
            low, ends = high, np.ones(changing.shape)
            ends[changing] = high.round(8)
            if ends.min() == 1:
                break
            yield ends
    yield 1.0


def _needed(clocks: frozenset[str]) -> frozenset[str]:
    return clocks | {"time"} if STAY in clocks and len(clocks) > 1 else clocks


def _possible(clocks: dict[str, Any]) -> dict[str, Any]:
    """Nobody has been in a state for longer than the model has run."""
    if STAY in clocks and "time" in clocks:
        clocks[STAY] = np.minimum(clocks[STAY], clocks["time"])
    return clocks
