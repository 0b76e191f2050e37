"""The least and the most that a formula can be, as formulas: interval arithmetic on trees."""

from functools import partial, reduce
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np

from hepabm.scenario.language.syntax_tree import Node, node

RISING = ("exp", "log", "sqrt", "floor", "ceil", "logistic", "min", "max", "+")


class Range(NamedTuple):
    low: Node
    high: Node

    @property
    def exact(self) -> bool:
        return self.low is self.high


class Steps(NamedTuple):
    """A table of steps, as the compiler reads one."""

    ages: tuple[float, ...]
    values: tuple[float, ...]
    between: str = "steps"


def number(value: float) -> Node:
    return node("number", value=float(value))


def band(of: Node, edges: tuple[float, ...]) -> Range:
    """The two edges between which a value lies. It must not be below the first."""
    starts = tuple(edge + 1e-9 for edge in edges)  # a table forgives half as much
    low = node("table", of, value=Steps(starts, edges))
    return Range(low, node("table", low, value=Steps(edges, (*starts[1:], inf))))


def range_of(part: Node, operands: list[Range]) -> Range:
    """The range of an operation's result, given those of its operands."""

    def at(*values: Node) -> Node:
        return node(part.op, *values, value=part.value)

    lows, highs = zip(*operands, strict=True)
    a, b = operands[0], operands[-1]
    if lows == highs or part.op in RISING:
        return Range(at(*lows), at(*highs))
    corners = _span([at(*corner) for corner in product(*map(dict.fromkeys, operands))])
    anything = Range(number(-inf), number(inf))
    match part.op:
        case "negative":
            return Range(at(a.high), at(a.low))
        case "-" | ">" | ">=":
            return Range(at(a.low, b.high), at(a.high, b.low))
        case "<" | "<=":
            return Range(at(a.high, b.low), at(a.low, b.high))
        case "*":
            return corners
        case "/":
            return _either(_truth(b).low, corners, anything)
        case "**":  # a negative base may make anything
            positive = node("==", node("min", a.low, number(0)), number(0))
            return _either(positive, corners, anything)
        case "abs":
            return Range(_span([a.low, node("negative", a.high), number(0)]).high, corners.high)
        case "==" | "!=":
            meet = node("and", node("<=", a.low, b.high), node("<=", b.low, a.high))
            equal = Range(number(0), meet)
            return equal if part.op == "==" else range_of(node("not", part), [equal])
        case "not":
            return Range(at(_truth(a).high), at(_truth(a).low))
        case "and" | "or":
            return Range(*map(at, _truth(a), _truth(b)))
        case "if":
            surely, maybe = _truth(a)
            yes, no = operands[1:]
            otherwise = no if a.exact else _either(maybe, _span([*yes, *no]), no)
            return _either(surely, yes, otherwise)
        case "table":
            changes = np.diff(part.value.values)
            if all(changes >= 0) or all(changes <= 0):
                return corners
            return _span([*corners, *map(number, (min(part.value.values), max(part.value.values)))])
    return anything


def _span(values: list[Node]) -> Range:
    return Range(reduce(partial(node, "min"), values), reduce(partial(node, "max"), values))


def _either(test: Node, yes: Range, no: Range) -> Range:
    return Range(node("if", test, yes.low, no.low), node("if", test, yes.high, no.high))


def _truth(of: Range) -> Range:
    """Whether a value is surely not 0, and whether it may not be."""
    if of.exact:
        return of
    surely = node("or", node(">", of.low, number(0)), node("<", of.high, number(0)))
    return Range(surely, node("or", *of))
