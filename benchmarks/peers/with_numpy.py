"""A match run in vectorised NumPy, a liver at a time, tuned as far as we know how.

It takes the classes in turn and stops at the first acceptance. It drops the centres that refuse
before it sorts anyone, and of a large class sorts only the best. Whatever does not depend on the
patient is worked out once, or once a centre. It is handed, free of charge, the columns of the
compatible patients, with every part of a formula that reads only the patient worked out.
"""

from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from hepabm._core.streams import key, label
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import OPERATIONS, Node
from hepabm.transplant.plan.factoring import Side, sides_of
from hepabm.transplant.schema.formula_context import Match

BATCH = 64  # candidates to sort and offer to at first; each later batch is four times the last
LOGICAL = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
LOGICAL |= {"==": np.equal, "!=": np.not_equal}
LOGICAL |= {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
FUNCTIONS = OPERATIONS | LOGICAL | {"if": np.where, "floor": np.floor, "ceil": np.ceil}
CONSIDERED, ACCEPTED = label("considered"), label("accepted")


class Level(IntEnum):
    """A value is one number, or one for each centre, or one for each patient."""

    LIVER, CENTRE, PATIENT = range(3)


class Frame(dict[Any, Any]):
    """The values found so far for one liver: over the whole list, or over some `rows` of it."""

    def __init__(
        self, known: Mapping[Any, Any], whole: "Frame | None" = None, rows: Any = None
    ) -> None:
        super().__init__(known)
        self.whole, self.rows = self if whole is None else whole, rows


Function = Callable[[Frame], Any]


class Peer:
    def __init__(self, match: Match, codes: Mapping[str, int], most: float) -> None:
        self.codes, self.most = codes, most
        self.free: dict[Node, Function] = {}  # the parts that read only the patient
        self.seats = self._column("seat")
        self.classes = [self._compiled(rule) for rule in match.classes]
        self.ranks = [self._compiled(rule) for rule in match.rank]
        self.suitable, self.accepted = map(self._compiled, (match.suitable, match.accepted))
        self.considered = self._compiled(match.considered, Level.CENTRE)

    def prepare(self, columns: Mapping[str, Any]) -> Frame:
        """This is not timed."""
        frame = Frame(columns)
        with np.errstate(all="ignore"):
            return Frame({**columns, **{part: how(frame) for part, how in self.free.items()}})

    def offers(self, frame: Frame, liver_key: int) -> list[int]:
        """The patients who have an offer, in order."""
        luck, offered = key(liver_key, self.codes["whole"]), list[int]()
        draws = uniforms(luck ^ CONSIDERED, frame["centre_key"])
        left = (draws < self.considered(frame)).take(frame["seat"])
        for rows in self._batches(frame, left):
            some = Frame({"offer": np.arange(1.0, len(rows) + 1) + len(offered)}, frame, rows)
            taken = uniforms(luck ^ ACCEPTED, frame["key"].take(rows)) < self.accepted(some)
            first = taken.argmax()
            offered += frame["patient"].take(rows[: first + 1] if taken[first] else rows).tolist()
            if taken[first] or len(offered) >= self.most:
                break
        return offered[: int(min(self.most, len(offered)))]

    def _batches(self, frame: Frame, left: np.ndarray) -> Iterator[np.ndarray]:
        """Rows of the match list, in order."""
        found, count, size = [], 0, BATCH
        for rule in (*self.classes, None):
            holds = True if rule is None else rule(frame)
            if np.ndim(holds) or holds:
                rows = (np.logical_and(left, holds) if np.ndim(holds) else left).nonzero()[0]
                if len(rows):
                    left[rows] = False
                    found.append(rows)
                    count += len(rows)
            if count >= size // 4 or (count and rule is None):
                yield from self._in_order(frame, found, size)
                found, count, size = [], 0, 4 * size

    def _in_order(self, frame: Frame, found: list[np.ndarray], size: int) -> Iterator[np.ndarray]:
        if len(found) > 1 and len(found[-1]) > 4 * size:
            yield from self._in_order(frame, found[:-1], size)
            found = found[-1:]
        rows = np.concatenate(found)
        keys = [np.arange(len(found)).repeat([*map(len, found)])] if len(found) > 1 else []
        some = Frame({}, frame, rows)
        if "unlike" in frame:
            keys.append(frame["unlike"].take(rows))
        keys += [np.rint(x * -1e9) for rank in self.ranks if np.ndim(x := rank(some))]
        keys.append(rows)  # which stand in order of listing
        while len(rows):
            best, rest = keys, [rows[:0]]
            if len(rows) > 4 * size:
                near = keys[0] <= np.partition(keys[0], size)[size]
                best, rest = [k[near] for k in keys], None
            batch = best[-1].take(np.lexsort(best[::-1]))
            suits = self.suitable(Frame({}, frame, batch))
            batch = batch[suits != 0] if np.ndim(suits) else batch[: len(batch) * bool(suits)]
            for start in range(0, len(batch), 4 * size):
                yield batch[start : start + 4 * size]
            keys = rest or [k[~near] for k in keys]
            rows, size = keys[-1], 4 * size

    def _compiled(self, formula: Formula | None, level: Level = Level.PATIENT) -> Function:
        if formula is None:
            return lambda frame: True
        made: dict[Node, tuple[Level, Function]] = {}
        for part in formula.tree.parts:
            names = part.names & formula.variables
            sides = [sides_of(name) for name in names]
            own = max((_level(name) for name in names), default=Level.LIVER)
            if not names:
                value = part(formula.numbers)
                made[part] = own, _constant(self.codes.get(value, value))
                continue
            if part.op == "name":
                how = self._column(part.value) if own == Level.PATIENT else _read(part.value)
            else:
                how = _operation(part, [self._at(own, *made[p], p) for p in part.operands])
                if own == Level.PATIENT and all(Side.PATIENT in side for side in sides):
                    self.free[part], how = _kept(part, how), self._column(part)
                else:
                    how = _kept(part, how, shared=own != Level.PATIENT)
            made[part] = own, how
        return self._at(level, *made[formula.tree], formula.tree)

    def _at(self, level: Level, own: Level, how: Function, part: Node) -> Function:
        if (own, level) != (Level.CENTRE, Level.PATIENT):
            return how

        def spread(frame: Frame) -> Any:
            value = how(frame)
            return value.take(self.seats(frame)) if np.ndim(value) else value

        return _kept((part, "by patient"), spread)

    @staticmethod
    def _column(name: Any) -> Function:
        def read(frame: Frame) -> Any:
            if name not in frame:
                whole = frame.whole[name]
                frame[name] = whole.take(frame.rows) if np.ndim(whole) else whole
            return frame[name]

        return read


def _level(name: str) -> Level:
    sides = sides_of(name)
    if name == "offer" or sides == Side.PATIENT:
        return Level.PATIENT
    return Level.LIVER if Side.LIVER in sides else Level.CENTRE


def _constant(value: Any) -> Function:
    return lambda frame: value


def _read(name: str) -> Function:
    return lambda frame: frame.whole[name]


def _kept(name: Any, how: Function, shared: bool = False) -> Function:
    def once(frame: Frame) -> Any:
        frame = frame.whole if shared else frame
        if (value := frame.get(name)) is None:
            value = frame[name] = how(frame)
        return value

    return once


def _operation(part: Node, operands: list[Function]) -> Function:
    """Where one number settles an `if`, `and` or `or`, the other side is not worked out."""
    function = part.value if part.op == "table" else FUNCTIONS[part.op]
    a, b = operands[0], operands[-1]
    decisive = part.op == "or"

    def either(frame: Frame) -> Any:
        if isinstance(test := a(frame), np.ndarray):
            return np.where(test, operands[1](frame), b(frame))
        return operands[1](frame) if test else b(frame)

    def both(frame: Frame) -> Any:
        if isinstance(first := a(frame), np.ndarray):
            return function(first, b(frame))
        if bool(first) == decisive:
            return decisive
        return b(frame) if part.operands[1].op in LOGICAL else b(frame) != 0

    if part.op in ("if", "and", "or"):
        return either if part.op == "if" else both
    if part.op in ("+", "-", "negative"):  # which NumPy does not do to truths
        return lambda frame: function(*[operand(frame) for operand in operands], dtype=float)
    if len(operands) == 1:
        return lambda frame: function(a(frame))
    return lambda frame: function(a(frame), b(frame))


def uniforms(stream: int, positions: np.ndarray) -> np.ndarray:
    """The core's keyed draws, so that both make the same offers."""
    z = positions * 0x9E3779B97F4A7C15 + (stream + 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    return ((z ^ z >> 31) >> 11 | 1) * 2.0**-53
