"""Arithmetic on parameters. Text is parsed and walked, never given to `eval`."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from hepabm.files.errors import unknown

MAX_LENGTH = 2_000
MAX_DEPTH = 100

Values = Mapping[str, Any]  # floats, or arrays that broadcast together
Evaluator = Callable[[Values], Any]

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# Comparing and rounding ignore what lies beyond this, so that 72 cycles of 1/12 make 6 years.
DECIMALS = 9
OF_ONE: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": lambda x: np.floor(np.round(x, DECIMALS)),
    "ceil": lambda x: np.ceil(np.round(x, DECIMALS)),
}
OF_MANY: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum}
GRAMMAR = (
    "use numbers, parameters, + - * / ** ( ), comparisons, `a if test else b` and "
    + ", ".join([*OF_ONE, *OF_MANY])
)


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]
    evaluator: Evaluator

    def __call__(self, values: Values) -> Any:
        """Evaluate. An overflow or a division by zero gives inf or NaN, for the caller to judge."""
        if self.text in self.names and self.text in values:
            return values[self.text]
        for name in sorted(self.names):
            if name not in values:
                raise ValueError(unknown("parameter", name, values))
        with np.errstate(all="ignore"):
            return self.evaluator(values)


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH:,} characters; split it up")
    names: set[str] = set()
    try:
        # Spreadsheets and R write a power as ^.
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
        evaluator = _evaluator(tree.body, names, depth=0)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        hint = "decimals take a point, and thousands no mark; " if "," in text else ""
        raise ValueError(f"cannot read {text!r} as arithmetic: {hint}{GRAMMAR}") from None
    return Expression(text, frozenset(names), evaluator)


def _evaluator(node: ast.expr, names: set[str], depth: int) -> Evaluator:
    def apply(function: Callable[..., Any], *operands: ast.expr) -> Evaluator:
        parts = [_evaluator(operand, names, depth + 1) for operand in operands]
        return lambda values: function(*(part(values) for part in parts))

    if depth > MAX_DEPTH:
        raise RecursionError
    match node:
        case ast.Constant(int() | float() as literal) if not isinstance(literal, bool):
            number = float(literal)
            return lambda values: number
        case ast.Name(name):
            names.add(name)
            return lambda values: values[name]
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return apply(OPERATORS[type(sign)], operand)
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], left, right)
        case ast.Compare(left, tests, others) if all(type(t) in COMPARISONS for t in tests):
            return apply(partial(_compare, [COMPARISONS[type(t)] for t in tests]), left, *others)
        case ast.IfExp(test, yes, no):
            return apply(lambda *parts: np.where(*parts)[()], test, yes, no)
        case ast.Call(ast.Name(function), [argument], []) if function in OF_ONE:
            return apply(OF_ONE[function], argument)
        case ast.Call(ast.Name(function), [_, _, *_] as arguments, []) if function in OF_MANY:
            return apply(lambda *terms: reduce(OF_MANY[function], terms), *arguments)
    raise SyntaxError


def _compare(tests: list[np.ufunc], *terms: Any) -> Any:
    """1 where every comparison in a chain holds, and 0 elsewhere."""
    gaps = (np.round(left - right, DECIMALS) for left, right in pairwise(terms))
    return reduce(np.multiply, (test(gap, 0) for test, gap in zip(tests, gaps, strict=True)), 1.0)
