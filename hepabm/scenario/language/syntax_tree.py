"""The tree that an expression is parsed to, and its value in NumPy. The core compiles the same."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from hepabm.files.errors import unknown

Values = Mapping[str, Any]  # floats, or arrays that broadcast together
Labels = frozenset[str]  # a value's type: the labels that it can have, or none for a number

# Comparing and rounding ignore what lies beyond this, so that 72 cycles of 1/12 make 6 years.
DECIMALS = 9


def _comparison(test: np.ufunc) -> Callable[[Any, Any], Any]:
    def compare(left: Any, right: Any) -> Any:
        if np.asarray(left).dtype.kind == "U":
            return 1.0 * test(left, right)
        return 1.0 * test(np.round(left - right, DECIMALS), 0)

    return compare


def _special(name: str, *operands: Any) -> Any:
    from scipy import special

    return getattr(special, name)(*operands)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": lambda a, b: 1.0 * np.logical_and(a, b),
    "or": lambda a, b: 1.0 * np.logical_or(a, b),
    "not": lambda a: 1.0 * np.logical_not(a),
    "if": lambda *test_yes_no: np.asarray(np.where(*test_yes_no))[()],
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": lambda x: np.floor(np.round(x, DECIMALS)),
    "ceil": lambda x: np.ceil(np.round(x, DECIMALS)),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "min": np.minimum,
    "max": np.maximum,
    "read": lambda curve, time: curve(time),  # for `survival` and `hazard`
}
# For the quantiles of traits. A scenario cannot name them.
SPECIAL = ("ndtr", "ndtri", "gammaincc", "gammainccinv", "betainc", "betaincinv")
OPERATIONS |= {"expm1": np.expm1, "log1p": np.log1p}
OPERATIONS |= {name: partial(_special, name) for name in SPECIAL}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Made by `node`, so that equal parts of trees are one object, and are worked out once.

    `op` is one of OPERATIONS, or else "number", "label" or "name", which is then the `value`, or
    "table", whose `value` is a function of the one operand. Until a Scope has looked up the name,
    `name(x)` is a "call", whose operands are the name and x.
    """

    op: str
    operands: tuple[Node, ...]
    value: Any

    @cached_property
    def parts(self) -> tuple[Node, ...]:
        """Every node of the tree, once, after its operands. Trees may be too deep to recurse."""
        done: dict[Node, None] = {}
        todo = [self]
        while todo:
            if waiting := [operand for operand in todo[-1].operands if operand not in done]:
                todo += reversed(waiting)
            else:
                done[todo.pop()] = None
        return tuple(done)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(part.value for part in self.parts if part.op == "name")

    @cached_property
    def called(self) -> tuple[str, ...]:
        """The names that are written as `name(x)`, and are none of our functions."""
        return tuple(part.operands[0].value for part in self.parts if part.op == "call")

    @cached_property
    def _last_used_by(self) -> dict[Node, Node]:
        return {operand: part for part in self.parts for operand in part.operands}

    def __call__(self, values: Values) -> Any:
        """Evaluate. An overflow or a division by zero gives inf or NaN, for the caller to judge."""
        known: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for part in self.parts:
                if not part.operands:
                    known[part] = values[part.value] if part.op == "name" else part.value
                    continue
                function = part.value if part.op == "table" else OPERATIONS[part.op]
                known[part] = function(*[known[operand] for operand in part.operands])
                for operand in part.operands:
                    if self._last_used_by[operand] is part:
                        known.pop(operand, None)  # it may be a large array
        return known[self]

    def replacing(self, trees: Mapping[str, Node]) -> Node:
        """The tree with these others in the place of their names."""
        if not trees:
            return self
        new: dict[Node, Node] = {}
        for part in self.parts:
            if part.op == "name":
                new[part] = trees.get(part.value, part)
            elif part.op == "call":  # the name has become a table, read at age; read it here
                table, at = (new[operand] for operand in part.operands)
                new[part] = node("table", at, value=table.value)
            else:
                new[part] = node(part.op, *[new[p] for p in part.operands], value=part.value)
        return new[self]

    def labels(self, of_names: Mapping[str, Labels]) -> Labels:
        """The tree's type. Raises ValueError where labels and numbers are mixed."""
        types: dict[Node, Labels] = {}
        for part in self.parts:
            types[part] = _type(part, [types[operand] for operand in part.operands], of_names)
        return types[self]


@lru_cache(maxsize=2**16)
def node(op: str, *operands: Node, value: Any = None) -> Node:
    return Node(op, operands, value)


def _type(part: Node, operands: list[Labels], of_names: Mapping[str, Labels]) -> Labels:
    def called(i: int) -> str:
        operand = part.operands[i]
        leaves = {"name": f"`{operand.value}`", "label": repr(operand.value)}
        return leaves.get(operand.op, f"{operand.value:g}" if operand.op == "number" else "a value")

    match part.op, operands:
        case "label", _:
            return frozenset([part.value])
        case "name", _:
            return of_names.get(part.value, frozenset())
        case _ if not any(operands):
            return frozenset()
        case "if", [test, yes, no] if yes and no and not test:
            return yes | no
        case "==" | "!=", [left, right] if left and right:
            if left & right:
                return frozenset()
            fixed = 0 if part.operands[0].op == "label" else 1
            cause = unknown("label", min(operands[fixed]), sorted(operands[1 - fixed]))
            raise ValueError(f"{called(1 - fixed)} is never {called(fixed)}: {cause}")
        case "==" | "!=", [left, _]:
            label, number = (0, 1) if left else (1, 0)
            raise ValueError(f"{called(label)} is a label, but {called(number)} is a number")
    label = next(i for i, labels in enumerate(operands) if labels)
    raise ValueError(
        f"{called(label)} is a label, such as {min(operands[label])!r}, which can only be compared "
        "by ==, != or in (...); a name needs no quotes"
    )
