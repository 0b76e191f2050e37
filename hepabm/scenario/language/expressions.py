"""The one language of a scenario's arithmetic. Text is parsed to a tree, never given to `eval`."""

import ast
import re
from collections.abc import Iterable
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

from hepabm.files.errors import nearest, unknown
from hepabm.scenario.language.syntax_tree import Node, Values, node
from hepabm.scenario.language.usage import note

MAX_LENGTH = 2_000
MAX_DEPTH = 100

SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative"},
}
OF_ONE = ("exp", "log", "sqrt", "abs", "floor", "ceil", "logistic")
OF_MANY = ("min", "max")
OF_CURVES, CURVE_CLOCKS = ("survival", "hazard"), ("time", "time_in_state")
GRAMMAR = (
    "use numbers, parameters, + - * / ** ( ), comparisons, and, or, not, in (...), "
    "`a if test else b` and "
    + ", ".join([*OF_ONE, *OF_MANY, "survival('curve')", "hazard('curve')"])
)


def calculate(text: str, values: Values) -> Any:
    """The value of arithmetic on parameters."""
    tree = parse(text)
    if tree.op == "name" and tree.value in values:
        return values[tree.value]
    # A scope of formulas knows more names than may stand here, and can say why not.
    explain = getattr(values, "misplaced", lambda name: None)
    for name in tree.called:
        raise ValueError(explain(name) or no_function(name, ()))
    for name in sorted(tree.names):
        if name not in values:
            raise ValueError(explain(name) or unknown("parameter", name, values))
    if ("'" in text or '"' in text) and tree.labels({}):
        raise ValueError(f"{text} is a label, but must be a number; a name needs no quotes")
    return tree(values)


def no_function(name: str, tables: Iterable[str]) -> str:
    """Say that `name(...)` is neither a function nor one of these tables."""
    if name in OF_CURVES:
        return f"{name}(...) takes the name of one of [curves], in quotes: {name}('os')"
    meant = nearest(name, [*OF_ONE, *OF_MANY, *OF_CURVES, *tables])
    hint = f"did you mean {meant!r}? " if meant and meant != name else ""
    return f"cannot read {name}(...) as a function or a table: {hint}{GRAMMAR}"


def parse(text: str) -> Node:
    tree = _parsed(text)
    note(tree.names)
    return tree


def reading(function: str, curve: str, clock: str = "time") -> str:
    """The name that stands in a tree for a call such as `survival('os')`."""
    return f"{function}({curve!r}{f', {clock}' * (clock != 'time')})"


def template(text: str) -> Node:
    """An expression of our own, which may call any of the tree's operations."""
    return _parsed(text, True)


@lru_cache(maxsize=4096)
def _parsed(text: str, ours: bool = False) -> Node:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH:,} characters; split it up")
    try:
        # Spreadsheets and R write a power as ^.
        syntax = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
        return _tree(syntax.body, 0, ours)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as fault:
        if isinstance(fault, RecursionError | MemoryError) or "too many nested" in str(fault):
            raise ValueError(
                f"an expression may nest {MAX_DEPTH} deep, and a sum or product have "
                f"{MAX_DEPTH} terms; give its parts names"
            ) from None
        hint = "decimals take a point, and thousands no mark; " if "," in text else ""
        hint = "to compare, write ==; " if re.search(r"(?<![<>=!])=(?!=)", text[1:]) else hint
        raise ValueError(f"cannot read {text!r} as arithmetic: {hint}{GRAMMAR}") from None


def _tree(syntax: ast.expr, depth: int, ours: bool) -> Node:
    def each(*operands: ast.expr) -> list[Node]:
        return [_tree(operand, depth + 1, ours) for operand in operands]

    if depth > MAX_DEPTH:
        raise RecursionError
    match syntax:
        case ast.Constant(str() as label):
            return node("label", value=label)
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return node("number", value=float(number))
        case ast.Name() | ast.Attribute():
            return node("name", value=_dotted(syntax))
        case ast.UnaryOp(ast.UAdd(), operand):
            return each(operand)[0]
        case ast.UnaryOp(sign, operand) if type(sign) in SIGNS:
            return node(SIGNS[type(sign)], *each(operand))
        case ast.BinOp(left, sign, right) if type(sign) in SIGNS:
            return node(SIGNS[type(sign)], *each(left, right))
        case ast.BoolOp(word, terms):
            return _joined(SIGNS[type(word)], each(*terms))
        case ast.Compare(left, [ast.In() | ast.NotIn() as word], [choices]):
            several = isinstance(choices, ast.Tuple | ast.List | ast.Set)
            subject, *others = each(left, *(choices.elts if several else [choices]))  # type: ignore[attr-defined]
            among = _joined("or", [node("==", subject, other) for other in others])
            return among if isinstance(word, ast.In) else node("not", among)
        case ast.Compare(left, tests, others) if all(type(test) in SIGNS for test in tests):
            links = zip(tests, pairwise(each(left, *others)), strict=True)
            return _joined("and", [node(SIGNS[type(test)], *pair) for test, pair in links])
        case ast.IfExp(test, yes, no):
            return node("if", *each(test, yes, no))
        case ast.Call(ast.Name(function), [argument], []) if function in OF_ONE:
            return node(function, *each(argument))
        case ast.Call(ast.Name(function), [_, _, *_] as arguments, []) if function in OF_MANY:
            return _joined(function, each(*arguments))
        case ast.Call(ast.Name(function), [ast.Constant(str() as curve), *clock], []) if (
            function in OF_CURVES and len(clock) < 2
        ):
            return node("name", value=reading(function, curve, *map(_dotted, clock)))
        case ast.Call(ast.Name(function), arguments, []) if ours:
            return node(function, *each(*arguments))
        case ast.Call(ast.Name(table), [argument], []):  # a Scope knows whether it is a table
            return node("call", node("name", value=table), *each(argument))
    raise SyntaxError


def _joined(op: str, terms: list[Node]) -> Node:
    if not terms:
        raise SyntaxError
    return reduce(lambda left, right: node(op, left, right), terms)


def _dotted(syntax: ast.expr) -> str:
    match syntax:
        case ast.Name(name):
            return name
        case ast.Attribute(owner, name):
            return f"{_dotted(owner)}.{name}"
    raise SyntaxError
