"""Prepare the rules of a match to be evaluated over columns of patients.

Each largest part that reads only the liver is worked out once for the liver; one that reads only
the liver and a centre, once for each centre; and one that reads only the patient, when they change.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import groupby
from operator import and_
from typing import NamedTuple

from hepabm.scenario.language.expressions import template
from hepabm.scenario.language.syntax_tree import SPECIAL, Node, node
from hepabm.transplant.plan.factoring import Side, name_of, sides_of
from hepabm.transplant.plan.intervals import number

MOST_TERMS = 50
MOST_PARTS = 5_000  # of the rules; each takes a block of memory


def _dated(text: str) -> Node:
    tree = template(text)
    return tree.replacing({name: node("name", value=f"#{name}") for name in tree.names})


# The clocks, from dates that do not change while a patient waits
CLOCKS = {"age": _dated("age + (date - referred)"), "waited": _dated("date - listed")}


class Columns(NamedTuple):
    parts: Mapping[Side, list[Node]]
    keys: list[Node]  # twice the number of the class, and then the ranks; they read only the parts


@lru_cache(maxsize=64)
def as_columns(
    classes: tuple[Node, ...], ranks: tuple[Node, ...], restless: frozenset[str]
) -> Columns | None:
    """Split a match's rules by side; None if they are too large, or call special functions.

    Their parameters must already be numbers. For `restless`, see `factoring.sides_of`.
    """
    keys = [tree.replacing(CLOCKS) for tree in (_class_key(classes), *ranks)]
    sides = partial(_sides, restless=restless)
    return _cut(_regrouped(keys, sides), sides, ~Side(0))


@lru_cache(maxsize=64)
def over_centres(rules: tuple[Node, ...]) -> Columns | None:
    """Split formulas of a liver and a centre, so that they can run over a block of centres."""
    return _cut(
        [*rules], lambda name: next(iter(_sides(name, frozenset()) & ~Side.PATIENT)), Side.LIVER
    )


def _regrouped(keys: list[Node], sides_of_name: Callable[[str], Side]) -> list[Node]:
    """Gather the terms of each sum by side, so that those of the patient alone make one column."""

    def side(term: Node) -> Side:
        return next(iter(reduce(and_, map(sides_of_name, term.names), ~Side(0))), Side(0))

    terms: dict[Node, list[Node]] = {}
    new: dict[Node, Node] = {}
    for part in dict.fromkeys(part for tree in keys for part in tree.parts):
        new[part] = node(part.op, *map(new.__getitem__, part.operands), value=part.value)
        if part.op in ("+", "-"):
            left, right = part.operands
            last = new[right] if part.op == "+" else node("negative", new[right])
            terms[part] = [*terms.get(left, [new[left]]), last]
        if 2 < len(terms.get(part, ())) <= MOST_TERMS:
            groups = groupby(sorted(terms[part], key=lambda term: side(term).value), side)
            new[part] = reduce(_sum, (reduce(_sum, group) for _, group in groups))
    return [new[key] for key in keys]


def _sum(left: Node, right: Node) -> Node:
    return node("-", left, *right.operands) if right.op == "negative" else node("+", left, right)


def _cut(keys: list[Node], sides_of_name: Callable[[str], Side], whole: Side) -> Columns | None:
    """Replace each largest one-sided part by a name. Off the sides in `whole`, only variables."""
    sides: dict[Node, Side] = {}
    for part in (part for tree in keys for part in tree.parts):
        of_operands = reduce(and_, (sides[x] for x in part.operands), whole)
        sides[part] = sides_of_name(part.value) if part.op == "name" else of_operands
    if len(sides) > MOST_PARTS or any(part.op in SPECIAL for part in sides):
        return None

    parts: dict[Side, list[Node]] = {side: [] for side in Side}
    written: dict[Node, Node] = {}

    def operand(part: Node) -> Node:
        if part not in written:
            side = next(iter(sides[part]))
            written[part] = node("name", value=name_of(side, len(parts[side])))
            parts[side].append(part)
        return written[part]

    for part in (part for part, side in sides.items() if not side):
        written[part] = node(part.op, *map(operand, part.operands), value=part.value)
    return Columns(parts, [operand(key) for key in keys])


def _class_key(classes: Sequence[Node]) -> Node:
    tree = number(2 * len(classes))
    for i in reversed(range(len(classes))):
        tree = node("if", classes[i], number(2 * i), tree)
    return tree


def _sides(name: str, restless: frozenset[str]) -> Side:
    of_liver = name in ("year", "#date") or name.startswith("organ.")
    return Side.LIVER | Side.JOURNEY if of_liver else sides_of(name, restless)
